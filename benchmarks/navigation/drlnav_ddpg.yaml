# drlnav_ddpg on the robot of burger.yaml. docs/navigation.md says where the network is from.
format: 1
states: [x, y, yaw, v, omega]
controls: [speed, turn]
constants:
  lag: 0.1              # s to follow a command
  most: 1               # m/s^2 of a wheel
  track: 0.16
inputs: {goal_x: 1, goal_y: 0}
disturbances:           # shares of the faster wheel's command
  slip: [-0.03, 0.03]
  skid: [-0.03, 0.03]
definitions:
  wheel: abs(speed) + abs(turn) * track / 2
  # The wheels would accelerate at drive +- swing, but each is held to `most`.
  drive: (speed + slip * wheel - v) / lag
  swing: ((turn - omega) * track / 2 + skid * wheel) / lag
  most_drive: clip((most + abs(drive) - abs(swing)) / 2, 0, most)
  most_swing: clip((most + abs(swing) - abs(drive)) / 2, 0, most)
  distance: sqrt((goal_x - x)^2 + (goal_y - y)^2)
  bearing: wrap(atan2(goal_y - y, goal_x - x) - yaw)
dynamics:
  x: v * cos(yaw)
  y: v * sin(yaw)
  yaw: omega
  v: clip(drive, -most_drive, most_drive)
  omega: clip(swing, -most_swing, most_swing) * 2 / track
policy:
  network: ../../../shared/lidar-policies/drlnav_ddpg.onnx
  period: 0.1
  beams:
    lidar: {from: 0, to: 6.28, count: 40, max: 3.5}
  observation:
    - lidar / 3.5
    - min(distance / 5.9397, 1)
    - bearing / pi
    - previous(y0)
    - previous(y1)
  action: {speed: 0.11 * (y0 + 1), turn: 2 * y1}
initial: {x: 0, y: 0, yaw: 0, v: 0, omega: 0}
horizon: 1
robot:
  estimate: {x: position.x, y: position.y, yaw: orientation.yaw, v: linear.x, omega: angular.z}
  uncertainty:
    floor: {x: 0.02, y: 0.02, yaw: 0.012, v: 0.02, omega: 0.04}
  command: {speed: linear.x, turn: angular.z}
  inputs: {goal_x: pose.position.x, goal_y: pose.position.y}
  fallback: {speed: 0, turn: 0}
  limits: {speed: [-0.22, 0.22], turn: [-2, 2]}
  intervention: steer
  cycle: 0.05
  latency: 0.05
  footprint: 0.105
  scan: {mount: [-0.032, 0, 0], range_error: 0.03}   # three deviations of the lidar's noise
