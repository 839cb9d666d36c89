# Calibrated by reach-monitor.
# These values are empirical. They describe what the recordings showed, with a safety factor,
# and prove nothing about other floors, loads, speeds or commands.
# For the back end mujoco, by tools/calibrate_mujoco.py. It started as:
# A differential-drive robot whose base follows a speed and a rate of turn.
# Edit the numbers, name your own network or none, and run `reach-monitor check` on this file.
format: 1
states: [x, y, yaw, v, omega]
controls: [speed, turn]
constants:
  speed_lag: 0.108      # s to follow a command
  turn_lag: 0.117
  speed_gain: 0.974     # what the base makes of a command
  turn_gain: 0.973
  top_speed: 1.0        # m/s of a wheel; the base scales a faster command down
  track: 0.3            # m between the wheels
inputs: {goal_x: 4.0, goal_y: 0.0}   # until a goal arrives on goal_pose
disturbances:           # all that the model leaves out; on a level floor it vanishes at rest
  push: [-0.196, 0.196] # m/s^2, for each m/s of pace
  twist: [-0.0211, 0.0211] # rad/s^2, likewise
  slip: [-0.000417, 0.000417] # shares of the command
  skid: [-0.0236, 0.0236]
  strain: [0.0, 0.0]
  pull: [-0.941, 0.941]
definitions:
  scale: 1 / max(1, (abs(speed) + abs(turn) * track / 2) / top_speed)
  pace: abs(v) + abs(speed) + (abs(omega) + abs(turn)) * track / 2   # real and commanded
  # the goal as the robot sees it
  ahead: cos(yaw) * (goal_x - x) + sin(yaw) * (goal_y - y)
  left: cos(yaw) * (goal_y - y) - sin(yaw) * (goal_x - x)
  shortfall: (speed_gain + slip) * scale * speed - v
dynamics:
  x: v * cos(yaw)
  y: v * sin(yaw)
  yaw: omega
  v: (1 + strain) * shortfall / speed_lag + push * pace
  omega: ((turn_gain + skid) * scale * turn - omega + pull * shortfall) / turn_lag + twist * pace
policy:
  # To guard any other controller, keep only `period` here: a network adds the look-ahead.
  network: goal_seeker.onnx                                    # an example that heads for the goal, blind to obstacles
  period: 0.05
  observation: [ahead, left, v, omega]
  action:
    speed: 0.6 * y0
    turn: 1.2 * y1
initial: {x: [-0.1, 0.1], y: [-0.1, 0.1], yaw: [-0.1, 0.1], v: 0, omega: 0}   # offline only
horizon: 1.0            # s of look-ahead
robot:
  frame: odom           # with AMCL: map, and the parameter estimate_type: pose
  estimate: {x: position.x, y: position.y, yaw: orientation.yaw, v: linear.x, omega: angular.z}
  uncertainty:
    sigmas: 3
    floor: {x: 0.0118, y: 0.0123, yaw: 0.00206, v: 0.0172, omega: 0.0576} # least half-widths
  command: {speed: linear.x, turn: angular.z}
  inputs: {goal_x: pose.position.x, goal_y: pose.position.y}
  fallback: {speed: 0, turn: 0}
  limits: {speed: [-0.6, 0.6], turn: [-1.2, 1.2]}
  intervention: steer   # round obstacles; or slow, along the same arc; or stop
  cycle: 0.05           # s between verdicts, however slow the policy is
  latency: 0.0563       # s, at most, from cmd_vel to the wheels
  footprint: 0.2        # a radius, or [[x, y], ...]
  obstacles:
    room: {polygon: [[-2, -3], [6, -3], [6, 3], [-2, 3]], keep: in}
    pillar: {center: [2.5, 0], radius: 0.4}
  scan: {mount: [0.1, 0, 0]}
  # map: {}                      # the map topic; or {file: map.yaml}
  # scan: {mount: [0.1, 0, 0]}   # the scan topic, from a scanner at this x, y and yaw
