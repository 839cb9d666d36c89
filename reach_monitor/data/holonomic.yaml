# An omnidirectional or legged robot whose base follows a twist in its own frame.
# Edit the numbers, name your own network or none, and run `reach-monitor check` on this file.
format: 1
states: [x, y, yaw, vx, vy, omega]
controls: [forward, sideways, turn]
constants:
  lag: 0.15             # s to follow a command
inputs: {goal_x: 4.0, goal_y: 0.0}   # until a goal arrives on goal_pose
disturbances:           # all that the model leaves out; on a level floor it vanishes at rest
  push_x: [-0.05, 0.05]   # m/s^2, for each m/s of pace
  push_y: [-0.05, 0.05]
  twist: [-0.1, 0.1]      # rad/s^2, likewise
definitions:
  real_pace: abs(vx) + abs(vy) + 0.2 * abs(omega)
  pace: real_pace + abs(forward) + abs(sideways) + 0.2 * abs(turn)
  # the goal as the robot sees it
  ahead: cos(yaw) * (goal_x - x) + sin(yaw) * (goal_y - y)
  left: cos(yaw) * (goal_y - y) - sin(yaw) * (goal_x - x)
dynamics:
  x: vx * cos(yaw) - vy * sin(yaw)
  y: vx * sin(yaw) + vy * cos(yaw)
  yaw: omega
  vx: (forward - vx) / lag + push_x * pace
  vy: (sideways - vy) / lag + push_y * pace
  omega: (turn - omega) / lag + twist * pace
policy:
  # To guard any other controller, keep only `period` here: a network adds the look-ahead.
  network: holonomic.onnx   # an example that heads for the goal, blind to obstacles
  period: 0.05
  observation: [ahead, left, vx, vy, omega]
  action:
    forward: 0.5 * y0
    sideways: 0.5 * y1
    turn: 1.0 * y2
initial: {x: [-0.1, 0.1], y: [-0.1, 0.1], yaw: [-0.1, 0.1], vx: 0, vy: 0, omega: 0}   # offline only
horizon: 1.0            # s of look-ahead
robot:
  frame: odom           # with AMCL: map, and the parameter estimate_type: pose
  estimate:
    {x: position.x, y: position.y, yaw: orientation.yaw, vx: linear.x, vy: linear.y, omega: angular.z}
  uncertainty:
    sigmas: 3
    floor: {x: 0.02, y: 0.02, yaw: 0.01, vx: 0.02, vy: 0.02, omega: 0.02}   # least half-widths
  command: {forward: linear.x, sideways: linear.y, turn: angular.z}
  inputs: {goal_x: pose.position.x, goal_y: pose.position.y}
  fallback: {forward: 0, sideways: 0, turn: 0}
  limits: {forward: [-0.5, 0.5], sideways: [-0.5, 0.5], turn: [-1, 1]}
  intervention: steer   # round obstacles; or slow, along the same arc; or stop
  cycle: 0.05           # s between verdicts, however slow the policy is
  latency: 0.05         # s, at most, from cmd_vel to the wheels
  footprint: [[0.2, 0.2], [-0.2, 0.2], [-0.2, -0.2], [0.2, -0.2]]   # or a radius
  obstacles:
    room: {polygon: [[-2, -3], [6, -3], [6, 3], [-2, 3]], keep: in}
    pillar: {center: [2.5, 0], radius: 0.4}
  # map: {}                      # the map topic; or {file: map.yaml}
  # scan: {mount: [0.1, 0, 0]}   # the scan topic, from a scanner at this x, y and yaw
