# An omnidirectional or legged robot whose base follows a twist in its own frame.
# Edit it to match your robot, then run `reach-monitor check` on it. docs/robot.md is the guide,
# and docs/problem-file.md explains every key. Units are metres, radians and seconds.
format: 1
states: [x, y, yaw, vx, vy, omega]
controls: [forward, sideways, turn]
constants:
  lag: 0.15             # s: the time constant with which the base follows a command
inputs: {goal_x: 4.0, goal_y: 0.0}   # the network's goal, until one arrives on goal_pose
# Bounds on all that the equations leave out. `reach-monitor calibrate` measures them.
# Each acts only while the robot moves or is told to, so nothing pushes it at rest.
disturbances:
  push_x: [-0.05, 0.05]   # unexplained acceleration: m/s^2 for each m/s of `pace`
  push_y: [-0.05, 0.05]
  twist: [-0.1, 0.1]      # the same for turning, in rad/s^2
definitions:
  real_pace: abs(vx) + abs(vy) + 0.2 * abs(omega)
  pace: real_pace + abs(forward) + abs(sideways) + 0.2 * abs(turn)
  # the goal as the robot sees it
  ahead: cos(yaw) * (goal_x - x) + sin(yaw) * (goal_y - y)
  left: cos(yaw) * (goal_y - y) - sin(yaw) * (goal_x - x)
dynamics:               # each state's rate of change
  x: vx * cos(yaw) - vy * sin(yaw)
  y: vx * sin(yaw) + vy * cos(yaw)
  yaw: omega
  vx: (forward - vx) / lag + push_x * pace
  vy: (sideways - vy) / lag + push_y * pace
  omega: (turn - omega) / lag + twist * pace
policy:
  # To guard your own controller, keep only `period` here. If it is a network of the state, you
  # may describe it instead, and the monitor will also predict where it drives.
  network: holonomic.onnx   # an example that heads for the goal, blind to obstacles
  period: 0.05          # s between the controller's commands
  observation: [ahead, left, vx, vy, omega]   # the network's inputs
  action:               # the command, from the network's outputs y0, y1, ...
    forward: 0.5 * y0
    sideways: 0.5 * y1
    turn: 1.0 * y2
initial: {x: [-0.1, 0.1], y: [-0.1, 0.1], yaw: [-0.1, 0.1], vx: 0, vy: 0, omega: 0}   # in simulation
horizon: 1.0            # s of look-ahead
robot:
  frame: odom           # with AMCL or slam_toolbox: map, as docs/frames.md explains
  # Where each state is found in the odometry message.
  estimate:
    {x: position.x, y: position.y, yaw: orientation.yaw, vx: linear.x, vy: linear.y, omega: angular.z}
  uncertainty:          # how wrong the estimate may be
    sigmas: 3           # standard deviations of its covariance, but never less than the floor
    floor: {x: 0.02, y: 0.02, yaw: 0.01, vx: 0.02, vy: 0.02, omega: 0.02}
  command: {forward: linear.x, sideways: linear.y, turn: angular.z}   # fields of cmd_vel
  inputs: {goal_x: pose.position.x, goal_y: pose.position.y}   # fields of goal_pose
  fallback: {forward: 0, sideways: 0, turn: 0}   # the command that stops the robot
  # The controller cannot get a command beyond these through the guard.
  limits: {forward: [-0.5, 0.5], sideways: [-0.5, 0.5], turn: [-1, 1]}
  intervention: steer   # if a command is unsafe: steer round, slow down on its arc, or stop
  cycle: 0.05           # s between the monitor's checks, however slow the controller is
  latency: 0.05         # s, at most, from cmd_vel to the wheels
  footprint: [[0.2, 0.2], [-0.2, 0.2], [-0.2, -0.2], [0.2, -0.2]]   # or a radius
  obstacles:            # examples: replace them with your own, a map or a scan
    room: {polygon: [[-2, -3], [6, -3], [6, 3], [-2, 3]], keep: in}
    pillar: {center: [2.5, 0], radius: 0.4}
  # map: {}                      # the map topic; or {file: map.yaml}
  # scan: {inf_is_valid: true}   # the scan topic, from a scanner that tf places. Write false if its
  #                                driver sends inf for a failed reading, as rplidar's does.
