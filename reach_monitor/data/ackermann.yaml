# A small car, as a kinematic bicycle whose base follows a speed and a steering angle.
# Edit the numbers, name your own network or none, and run `reach-monitor check` on this file.
format: 1
states: [x, y, yaw, v]
controls: [speed, steer]
constants:
  front: 0.16           # m from the base's origin to each axle
  rear: 0.16
  speed_lag: 0.2        # s to follow a command
inputs: {goal_x: 4.0, goal_y: 0.0}   # until a goal arrives on goal_pose
disturbances:           # all that the model leaves out; on a level floor it vanishes at rest
  push: [-0.03, 0.03]   # m/s^2, for each m/s of pace
  play: [-0.01, 0.01]   # rad of steering
definitions:
  pace: abs(v) + abs(speed)   # real and commanded
  slip: atan(rear / (front + rear) * tan(steer + play))
  ahead: cos(yaw) * (goal_x - x) + sin(yaw) * (goal_y - y)   # the goal as the car sees it
  left: cos(yaw) * (goal_y - y) - sin(yaw) * (goal_x - x)
dynamics:
  x: v * cos(yaw + slip)
  y: v * sin(yaw + slip)
  yaw: v / rear * sin(slip)
  v: (speed - v) / speed_lag + push * pace
policy:
  # To guard any other controller, keep only `period` here: a network adds the look-ahead.
  network: ackermann.onnx   # an example that heads for the goal, blind to obstacles
  period: 0.05
  observation: [ahead, left, v]
  action:
    speed: 1.0 * y0
    steer: 0.4 * y1
initial: {x: [-0.1, 0.1], y: [-0.1, 0.1], yaw: [-0.1, 0.1], v: 0}   # offline only
horizon: 1.0            # s of look-ahead
robot:
  frame: odom           # with AMCL: map, and the parameter estimate_type: pose
  estimate: {x: position.x, y: position.y, yaw: orientation.yaw, v: linear.x}
  uncertainty:
    sigmas: 3
    floor: {x: 0.02, y: 0.02, yaw: 0.01, v: 0.02}   # least half-widths
  # Here angular.z carries the steering angle, not a rate of turn. With the parameter
  # command_type: ackermann_msgs/msg/AckermannDriveStamped, use drive.speed and drive.steering_angle.
  command: {speed: linear.x, steer: angular.z}
  inputs: {goal_x: pose.position.x, goal_y: pose.position.y}
  fallback: {speed: 0, steer: 0}
  limits: {speed: [-1, 1], steer: [-0.4, 0.4]}
  intervention: steer   # round obstacles; or slow, along the same arc; or stop
  cycle: 0.05           # s between verdicts, however slow the policy is
  latency: 0.05         # s, at most, from cmd_vel to the wheels
  footprint: [[0.25, 0.15], [-0.25, 0.15], [-0.25, -0.15], [0.25, -0.15]]   # or a radius
  obstacles:
    room: {polygon: [[-2, -3], [6, -3], [6, 3], [-2, 3]], keep: in}
    pillar: {center: [2.5, 0], radius: 0.4}
  # map: {}                      # the map topic; or {file: map.yaml}
  # scan: {mount: [0.1, 0, 0]}   # the scan topic, from a scanner at this x, y and yaw
