# A TurtleBot3 Burger. No network: the guard takes any controller.
format: 1
states: [x, y, yaw, v, omega]
controls: [speed, turn]
constants:
  lag: 0.1              # s to follow a command
  most: 1               # m/s^2 of a wheel
  track: 0.16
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
dynamics:
  x: v * cos(yaw)
  y: v * sin(yaw)
  yaw: omega
  v: clip(drive, -most_drive, most_drive)
  omega: clip(swing, -most_swing, most_swing) * 2 / track
policy:
  period: 0.2
robot:
  estimate: {x: position.x, y: position.y, yaw: orientation.yaw, v: linear.x, omega: angular.z}
  uncertainty:
    floor: {x: 0.02, y: 0.02, yaw: 0.012, v: 0.02, omega: 0.04}
  command: {speed: linear.x, turn: angular.z}
  fallback: {speed: 0, turn: 0}
  limits: {speed: [-0.22, 0.22], turn: [-2, 2]}
  intervention: steer
  cycle: 0.05
  latency: 0.05
  footprint: 0.105
  scan: {mount: [-0.032, 0, 0]}
