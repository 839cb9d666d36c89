# gazebo.yaml with the policy of lidar.yaml, which sees the pillar and drives round it.
format: 1
states: [x, y, yaw, v, omega]
controls: [speed, turn]
constants:
  # Gazebo's DiffDrive ramps to a command. tanh and the lags round off the ramp's end.
  acceleration: 2.0
  turn_acceleration: 6.0
  speed_lag: 0.1
  turn_lag: 0.1
inputs: {goal_x: 3.5, goal_y: 0.5}   # until a goal arrives on goal_pose
disturbances:
  push: [-0.1, 0.1]     # m/s^2
  twist: [-0.3, 0.3]    # rad/s^2
definitions:
  distance: sqrt((goal_x - x)^2 + (goal_y - y)^2)
  bearing: wrap(atan2(goal_y - y, goal_x - x) - yaw)
dynamics:
  x: v * cos(yaw)
  y: v * sin(yaw)
  yaw: omega
  v: acceleration * tanh((speed - v) / (acceleration * speed_lag)) + push
  omega: turn_acceleration * tanh((turn - omega) / (turn_acceleration * turn_lag)) + twist
policy:
  network: lidar.onnx
  period: 0.1
  beams:
    lidar: {from: -pi / 2, to: pi / 2, count: 15, max: 1.5, invalid: 1.5}
  observation:
    - 1 - lidar / 1.5
    - min(distance, 1)
    - bearing * min(distance, 1)
    - previous(y0)
    - previous(y1)
  action:
    speed: 0.6 * y0
    turn: 1.2 * y1
initial: {x: 0, y: 0, yaw: 0, v: 0, omega: 0}
horizon: 1.0
robot:
  frame: odom
  estimate: {x: position.x, y: position.y, yaw: orientation.yaw, v: linear.x, omega: angular.z}
  uncertainty:
    sigmas: 3
    # Those of v and omega cover the gap between a ramp and its rounded end.
    floor: {x: 0.02, y: 0.02, yaw: 0.01, v: 0.1, omega: 0.3}
  command: {speed: linear.x, turn: angular.z}
  inputs: {goal_x: pose.position.x, goal_y: pose.position.y}
  fallback: {speed: 0, turn: 0}
  limits: {speed: [-0.6, 0.6], turn: [-1.2, 1.2]}
  intervention: steer
  cycle: 0.05
  latency: 0.05
  rest: {speed: 0.2, hold: 1}   # on a level floor, nothing pushes the resting robot
  footprint: 0.2
  scan: {mount: [0.1, 0, 0]}
