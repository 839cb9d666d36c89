# The diff_drive template, among things that only its scanner shows.
format: 1
states: [x, y, yaw, v, omega]
controls: [speed, turn]
constants: {lag: 0.15, track: 0.3}
disturbances: {push: [-0.05, 0.05], twist: [-0.1, 0.1], slip: [-0.02, 0.02], skid: [-0.02, 0.02]}
definitions:
  pace: abs(v) + abs(speed) + (abs(omega) + abs(turn)) * track / 2
  ahead: cos(yaw) * (goal_x - x) + sin(yaw) * (goal_y - y)
  left: cos(yaw) * (goal_y - y) - sin(yaw) * (goal_x - x)
dynamics:
  x: v * cos(yaw)
  y: v * sin(yaw)
  yaw: omega
  v: ((1 + slip) * speed - v) / lag + push * pace
  omega: ((1 + skid) * turn - omega) / lag + twist * pace
inputs: {goal_x: 4.0, goal_y: 0.0}
policy:
  network: ../reach_monitor/data/goal_seeker.onnx
  period: 0.05
  observation: [ahead, left, v, omega]
  action: {speed: 0.6 * y0, turn: 1.2 * y1}
initial: {x: [-0.1, 0.1], y: [-0.1, 0.1], yaw: [-0.1, 0.1], v: 0, omega: 0}
horizon: 1.0
robot:
  frame: odom
  estimate: {x: position.x, y: position.y, yaw: orientation.yaw, v: linear.x, omega: angular.z}
  uncertainty:
    floor: {x: 0.02, y: 0.02, yaw: 0.01, v: 0.02, omega: 0.02}
  command: {speed: linear.x, turn: angular.z}
  inputs: {goal_x: pose.position.x, goal_y: pose.position.y}
  fallback: {speed: 0, turn: 0}
  limits: {speed: [-0.6, 0.6], turn: [-1.2, 1.2]}
  intervention: steer
  cycle: 0.05
  latency: 0.05
  footprint: 0.2
  obstacles:
    room: {polygon: [[-2, -3], [6, -3], [6, 3], [-2, 3]], keep: in}
    post: {center: [1.5, 1.5], radius: 0.05}
    crate: {polygon: [[2.2, -2], [2.8, -2], [2.8, -1.4], [2.2, -1.4]]}
  scan: {}
