# Calibrated by reach-monitor.
# These values are empirical. They describe what the recordings showed, with a safety factor,
# and prove nothing about other floors, loads, speeds or commands.
# For the back end mujoco_car, by tools/calibrate_mujoco.py. It started as:
# A small car, as a kinematic bicycle whose base follows a speed and a steering angle.
# Edit it to match your robot, then run `reach-monitor check` on it. docs/robot.md is the guide,
# and docs/problem-file.md explains every key. Units are metres, radians and seconds.
format: 1
states: [x, y, yaw, v]
controls: [speed, steer]
constants:
  front: 0.163          # m from the base's origin to each axle
  rear: 0.155
  speed_lag: 0.185      # s: the time constant with which the base follows a command
  speed_gain: 0.954
inputs: {goal_x: 4.0, goal_y: 0.0}   # the network's goal, until one arrives on goal_pose
# Bounds on all that the equations leave out. `reach-monitor calibrate` measures them.
# Each acts only while the robot moves or is told to, so nothing pushes it at rest.
disturbances:
  push: [-0.166, 0.166] # unexplained acceleration: m/s^2 for each m/s of `pace`
  play: [-0.00629, 0.00629] # error of the steering angle
  strain: [-0.0576, 0.0576]
  spin: [0.0, 0.0]
definitions:
  pace: abs(v) + abs(speed)   # motion, real plus commanded
  slip: atan(rear / (front + rear) * tan(steer + play))
  ahead: cos(yaw) * (goal_x - x) + sin(yaw) * (goal_y - y)   # the goal as the car sees it
  left: cos(yaw) * (goal_y - y) - sin(yaw) * (goal_x - x)
  shortfall: (speed_gain + spin) * speed - v
dynamics:               # each state's rate of change
  x: v * cos(yaw + slip)
  y: v * sin(yaw + slip)
  yaw: v / rear * sin(slip)
  v: (1 + strain) * shortfall / speed_lag + push * pace
policy:
  # To guard your own controller, keep only `period` here. If it is a network of the state, you
  # may describe it instead, and the monitor will also predict where it drives.
  network: ackermann.onnx                                    # an example that heads for the goal, blind to obstacles
  period: 0.05          # s between the controller's commands
  observation: [ahead, left, v]   # the network's inputs
  action:               # the command, from the network's outputs y0, y1, ...
    speed: 1.0 * y0
    steer: 0.4 * y1
initial: {x: [-0.1, 0.1], y: [-0.1, 0.1], yaw: [-0.1, 0.1], v: 0}   # in simulation
horizon: 1.0            # s of look-ahead
robot:
  frame: odom           # with AMCL or slam_toolbox: map, as docs/frames.md explains
  # Where each state is found in the odometry message.
  estimate: {x: position.x, y: position.y, yaw: orientation.yaw, v: linear.x}
  uncertainty:          # how wrong the estimate may be
    sigmas: 3           # standard deviations of its covariance, but never less than the floor
    floor: {x: 0.0116, y: 0.0095, yaw: 0.00568, v: 0.0225}
  # Here angular.z carries the steering angle, not a rate of turn. With the parameter
  # command_type: ackermann_msgs/msg/AckermannDriveStamped, use drive.speed and drive.steering_angle.
  command: {speed: linear.x, steer: angular.z}
  inputs: {goal_x: pose.position.x, goal_y: pose.position.y}   # fields of goal_pose
  fallback: {speed: 0, steer: 0}   # the command that stops the robot
  # The controller cannot get a command beyond these through the guard.
  limits: {speed: [-1, 1], steer: [-0.4, 0.4]}
  intervention: steer   # if a command is unsafe: steer round, slow down on its arc, or stop
  cycle: 0.05           # s between the monitor's checks, however slow the controller is
  latency: 0.0875       # s, at most, from cmd_vel to the wheels
  footprint: [[0.25, 0.15], [-0.25, 0.15], [-0.25, -0.15], [0.25, -0.15]]   # or a radius
  obstacles:            # examples: replace them with your own, a map or a scan
    room: {polygon: [[-2, -3], [6, -3], [6, 3], [-2, 3]], keep: in}
    pillar: {center: [2.5, 0], radius: 0.4}
  scan: {mount: [0.1, 0, 0], range_error: 0.015, sweep: 0}
  # map: {}                      # the map topic; or {file: map.yaml}
  # scan: {mount: [0.1, 0, 0]}   # the scan topic, from a scanner at this x, y and yaw
