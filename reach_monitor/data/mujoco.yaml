# Calibrated by reach-monitor.
# These values are empirical. They describe what the recordings showed, with a safety factor,
# and prove nothing about other floors, loads, speeds or commands.
# For the back end mujoco, by tools/calibrate_mujoco.py. It started as:
# A differential-drive robot whose base follows a speed and a rate of turn.
# Edit it to match your robot, then run `reach-monitor check` on it. docs/robot.md is the guide,
# and docs/problem-file.md explains every key. Units are metres, radians and seconds.
format: 1
states: [x, y, yaw, v, omega]
controls: [speed, turn]
constants:
  speed_lag: 0.108      # s: the time constant with which the base follows a command
  turn_lag: 0.117
  speed_gain: 0.974     # the speed reached, over the speed commanded
  turn_gain: 0.973
  top_speed: 1.0        # m/s: a wheel's limit. The base scales a faster command down.
  track: 0.3            # m between the wheels
inputs: {goal_x: 4.0, goal_y: 0.0}   # the network's goal, until one arrives on goal_pose
# Bounds on all that the equations leave out. `reach-monitor calibrate` measures them.
# Each acts only while the robot moves or is told to, so nothing pushes it at rest.
disturbances:
  push: [-0.196, 0.196] # unexplained acceleration: m/s^2 for each m/s of `pace`
  twist: [-0.0211, 0.0211] # the same for turning, in rad/s^2
  slip: [-0.000417, 0.000417] # the speed may be off by this share of its command
  skid: [-0.0236, 0.0236]   # and the rate of turn by this share
  strain: [0.0, 0.0]
  pull: [-0.941, 0.941]
definitions:
  scale: 1 / max(1, (abs(speed) + abs(turn) * track / 2) / top_speed)
  pace: abs(v) + abs(speed) + (abs(omega) + abs(turn)) * track / 2   # motion, real plus commanded
  # the goal as the robot sees it
  ahead: cos(yaw) * (goal_x - x) + sin(yaw) * (goal_y - y)
  left: cos(yaw) * (goal_y - y) - sin(yaw) * (goal_x - x)
  shortfall: (speed_gain + slip) * scale * speed - v
dynamics:               # each state's rate of change
  x: v * cos(yaw)
  y: v * sin(yaw)
  yaw: omega
  v: (1 + strain) * shortfall / speed_lag + push * pace
  omega: ((turn_gain + skid) * scale * turn - omega + pull * shortfall) / turn_lag + twist * pace
policy:
  # To guard your own controller, keep only `period` here. If it is a network of the state, you
  # may describe it instead, and the monitor will also predict where it drives.
  network: goal_seeker.onnx                                    # an example that heads for the goal, blind to obstacles
  period: 0.05          # s between the controller's commands
  observation: [ahead, left, v, omega]   # the network's inputs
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
    floor: {x: 0.0118, y: 0.0123, yaw: 0.00206, v: 0.0172, omega: 0.0576}
  command: {speed: linear.x, turn: angular.z}   # fields of cmd_vel
  inputs: {goal_x: pose.position.x, goal_y: pose.position.y}   # fields of goal_pose
  fallback: {speed: 0, turn: 0}   # the command that stops the robot
  # The controller cannot get a command beyond these through the guard.
  limits: {speed: [-0.6, 0.6], turn: [-1.2, 1.2]}
  intervention: steer   # if a command is unsafe: steer round, slow down on its arc, or stop
  cycle: 0.05           # s between the monitor's checks, however slow the controller is
  latency: 0.0563       # s, at most, from cmd_vel to the wheels
  footprint: 0.2        # a radius, or [[x, y], ...]
  obstacles:            # examples: replace them with your own, a map or a scan
    room: {polygon: [[-2, -3], [6, -3], [6, 3], [-2, 3]], keep: in}
    pillar: {center: [2.5, 0], radius: 0.4}
  scan: {mount: [0.1, 0, 0], range_error: 0.015, sweep: 0}
  # map: {}                      # the map topic; or {file: map.yaml}
  # scan: {mount: [0.1, 0, 0]}   # the scan topic, from a scanner at this x, y and yaw
