# The robot and the blind policy of demo.yaml, with a guard that steers: see the last two lines.
format: 1
states: [x, y, yaw, v, omega]
controls: [speed, turn]
constants:
  lag: 0.15
  robot_radius: 0.2
  pillar_x: 2.0
  pillar_y: 0.0
  pillar_radius: 0.4
inputs: {goal_x: 4.0, goal_y: 0.0}
disturbances:
  push: [-0.05, 0.05]   # m/s^2
  twist: [-0.1, 0.1]    # rad/s^2
definitions:
  ahead: cos(yaw) * (goal_x - x) + sin(yaw) * (goal_y - y)
  left: cos(yaw) * (goal_y - y) - sin(yaw) * (goal_x - x)
dynamics:
  x: v * cos(yaw)
  y: v * sin(yaw)
  yaw: omega
  v: (speed - v) / lag + push
  omega: (turn - omega) / lag + twist
policy:
  network: goal_seeker.onnx
  period: 0.05
  observation: [ahead, left, v, omega]
  action:
    speed: 0.6 * y0
    turn: 1.2 * y1
initial:
  x: [-0.05, 0.05]
  y: [0.05, 0.15]
  yaw: [-0.05, 0.05]
  v: 0
  omega: 0
horizon: 1.0
safe:
  - sqrt((x - pillar_x)**2 + (y - pillar_y)**2) >= pillar_radius + robot_radius
  - -1 + robot_radius <= x <= 5 - robot_radius
  - -1 + robot_radius <= y <= 3.2 - robot_radius
robot:
  frame: odom
  estimate:
    x: position.x
    y: position.y
    yaw: orientation.yaw
    v: linear.x
    omega: angular.z
  uncertainty:
    sigmas: 3
    floor: {x: 0.02, y: 0.02, yaw: 0.01, v: 0.02, omega: 0.02}
  command: {speed: linear.x, turn: angular.z}
  fallback: {speed: 0, turn: 0}
  latency: 0.05
  limits: {speed: [-0.6, 0.6], turn: [-1.2, 1.2]}
  intervention: steer
