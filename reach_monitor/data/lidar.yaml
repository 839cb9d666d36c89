# A differential-drive robot with a lidar, and a network that steers by it.
# Edit it to match your robot, then run `reach-monitor check` on it. docs/robot.md is the guide,
# and docs/problem-file.md explains every key. Units are metres, radians and seconds.
format: 1
states: [x, y, yaw, v, omega]
controls: [speed, turn]
constants:
  speed_lag: 0.15       # s: the time constant with which the base follows a command
  turn_lag: 0.15
  speed_gain: 1.0       # the speed reached, over the speed commanded
  turn_gain: 1.0
  top_speed: 1.0        # m/s: a wheel's limit. The base scales a faster command down.
  track: 0.3            # m between the wheels
inputs: {goal_x: 4.0, goal_y: 0.0}   # the network's goal, until one arrives on goal_pose
# Bounds on all that the equations leave out. `reach-monitor calibrate` measures them.
# Each acts only while the robot moves or is told to, so nothing pushes it at rest.
disturbances:
  push: [-0.05, 0.05]   # unexplained acceleration: m/s^2 for each m/s of `pace`
  twist: [-0.1, 0.1]    # the same for turning, in rad/s^2
  slip: [-0.02, 0.02]   # the speed may be off by this share of its command
  skid: [-0.02, 0.02]   # and the rate of turn by this share
definitions:
  scale: 1 / max(1, (abs(speed) + abs(turn) * track / 2) / top_speed)
  pace: abs(v) + abs(speed) + (abs(omega) + abs(turn)) * track / 2   # motion, real plus commanded
  # The goal as the robot sees it. wrap brings an angle into [-pi, pi].
  distance: sqrt((goal_x - x)^2 + (goal_y - y)^2)
  bearing: wrap(atan2(goal_y - y, goal_x - x) - yaw)
dynamics:               # each state's rate of change
  x: v * cos(yaw)
  y: v * sin(yaw)
  yaw: omega
  v: ((speed_gain + slip) * scale * speed - v) / speed_lag + push * pace
  omega: ((turn_gain + skid) * scale * turn - omega) / turn_lag + twist * pace
policy:
  # Describe your own network here, exactly as your node feeds it, and the monitor will also predict
  # what it sees and where it drives. For any other controller, keep only `period`.
  network: lidar.onnx   # an example that heads for the goal, round what it sees
  period: 0.1           # s between the controller's commands
  beams:                # vectors of ranges from the scan, by angle from the robot's heading
    # 15 beams, from right to left. With `reduce: min` they would be the least of 15 sectors.
    # A longer range reads `max`, and a failed beam reads `invalid`.
    lidar: {from: -pi / 2, to: pi / 2, count: 15, max: 1.5, invalid: 1.5}
  observation:          # the network's inputs
    - 1 - lidar / 1.5   # a vector gives one input for each entry
    - min(distance, 1)
    - bearing * min(distance, 1)   # it fades at the goal, where it has no meaning
    - previous(y0)      # the network's own outputs, one period ago
    - previous(y1)
  action:               # the command, from the network's outputs y0, y1, ...
    speed: 0.6 * y0
    turn: 1.2 * y1
initial: {x: [-0.1, 0.1], y: [-0.1, 0.1], yaw: [-0.1, 0.1], v: 0, omega: 0}   # in simulation
horizon: 1.0            # s of look-ahead
robot:
  frame: odom           # with AMCL or slam_toolbox: map, as docs/frames.md explains
  # Where each state is found in the odometry message.
  estimate: {x: position.x, y: position.y, yaw: orientation.yaw, v: linear.x, omega: angular.z}
  uncertainty:          # how wrong the estimate may be
    sigmas: 3           # standard deviations of its covariance, but never less than the floor
    floor: {x: 0.02, y: 0.02, yaw: 0.01, v: 0.02, omega: 0.02}
  command: {speed: linear.x, turn: angular.z}   # fields of cmd_vel
  inputs: {goal_x: pose.position.x, goal_y: pose.position.y}   # fields of goal_pose
  fallback: {speed: 0, turn: 0}   # the command that stops the robot
  # The controller cannot get a command beyond these through the guard.
  limits: {speed: [-0.6, 0.6], turn: [-1.2, 1.2]}
  intervention: steer   # if a command is unsafe: steer round, slow down on its arc, or stop
  cycle: 0.05           # s between the monitor's checks, however slow the controller is
  latency: 0.05         # s, at most, from cmd_vel to the wheels
  footprint: 0.2        # a radius, or [[x, y], ...]
  # The scan topic, from a scanner that tf places. Write false if its driver sends inf for a failed
  # reading, as rplidar's does.
  scan: {inf_is_valid: true}
  obstacles:            # for the beams to meet in `simulate` and `verify`. Delete them on a robot.
    room: {polygon: [[-2, -3], [6, -3], [6, 3], [-2, 3]], keep: in}
    pillar: {center: [2.5, 0], radius: 0.4}
    post: {center: [1.2, -0.8], radius: 0.2}
  # map: {}             # the map topic; or {file: map.yaml}
