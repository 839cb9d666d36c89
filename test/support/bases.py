"""Differential-drive bases with the habits of real ones. They share no equation with the package.

A base is a controller in front of two motors. It is stepped every 2 ms, and reports odometry from
its encoders.
"""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from reach_monitor import load_problem
from reach_monitor.bags.writer import writing_bag
from reach_monitor.problem.templates import DATA
from reach_monitor.safety.state.estimate import Estimate

STEP = 0.002
EPOCH = 1.7e9


@dataclass(frozen=True)
class Base:
    track: float = 0.3
    dead_time: float = 0.02
    jitter: float = 0.0  # s by which a command may be later still
    timeout: float = math.inf
    caps: tuple = (math.inf, math.inf)  # of the speed and the rate of turn
    ramps: tuple = (math.inf, math.inf)  # the controller's limits on their change
    braking: float | None = None  # its limit on slowing down, if that differs
    top_wheel: float = math.inf  # faster commands are scaled down
    wheel_ramp: float = math.inf
    friction: tuple = ()  # (m/s^2, 1/s): all that slows a wheel whose motor is not reversed
    motor_lag: float = 0.08
    ringing: float = 0.0  # s: the lag of a motor's torque, which makes it overshoot
    turn_share: float = 1.0  # a skid-steer base turns less than its wheels say
    pivot: float = 0.0  # and its origin is this far ahead of the point that it turns about
    rate: float = 50.0  # of odometry
    mean_of: int = 0  # messages over which the twist is averaged; with 0 it is instantaneous
    twist_noise: float = 0.0
    stamp_noise: float = 0.0
    variances: tuple = (0.0,) * 12
    bumps: tuple = ()  # (start, end): the robot is held
    slips: tuple = ()  # (start, end): the robot is held, the wheels spin on, and the pose knows
    carries: tuple = ()  # (start, end): it is moved at 0.5 m/s


HEAVY = Base(
    track=0.55,
    dead_time=0.06,
    timeout=0.5,
    caps=(1.0, 2.0),
    ramps=(0.6, 1.2),
    motor_lag=0.1,
    turn_share=0.75,
    rate=25,
    twist_noise=0.006,
)
SLOW = Base(
    track=0.25,
    dead_time=0.2,
    jitter=0.1,
    top_wheel=0.3,
    motor_lag=0.1,
    rate=5,
    mean_of=1,
    stamp_noise=0.01,
    variances=(1e-3,) * 5 + (1e-2,) + (1e-3,) * 5 + (1e-2,),
)
ROLLING = Base(mean_of=10, timeout=0.5, twist_noise=0.002)


def _during(spans, time):
    return any(start <= time < end for start, end in spans)


class Robot:
    def __init__(self, base, seed=0):
        self.base = base
        self.random = np.random.default_rng(seed)
        self.time = 0.0
        self.x = self.y = self.yaw = self.v = self.omega = 0.0
        self._queue = deque()
        self._command, self._heard_at = (0.0, 0.0), 0.0
        self._reference = [0.0, 0.0]
        self._wheels, self._torques = [0.0, 0.0], [0.0, 0.0]
        self._twist = (0.0, 0.0)
        self._sums = np.zeros(2)
        self._past = deque([(-1 / base.rate, 0.0, 0.0)], maxlen=base.mean_of + 1)

    @property
    def state(self):
        return np.array([self.x, self.y, self.yaw, self.v, self.omega])

    def send(self, command):
        late = self.base.dead_time + self.base.jitter * self.random.random()
        self._queue.append((self.time + late, command))

    def advance(self, until):
        while self.time < until - 1e-9:
            self._control()
            self._move()
            self.time += STEP

    def _control(self):
        base = self.base
        while self._queue and self._queue[0][0] <= self.time:
            self._heard_at, self._command = self._queue.popleft()
        is_stale = self.time - self._heard_at > base.timeout
        for k, asked in enumerate((0.0, 0.0) if is_stale else self._command):
            change = max(-base.caps[k], min(asked, base.caps[k])) - self._reference[k]
            is_braking = k == 0 and base.braking and change * self._reference[k] < 0
            most = STEP * (base.braking if is_braking else base.ramps[k])
            self._reference[k] += max(-most, min(change, most))
        speed, turn = self._reference
        targets = [speed - turn * base.track / 2, speed + turn * base.track / 2]
        excess = max(1.0, max(map(abs, targets)) / base.top_wheel)
        for k, target in enumerate(targets):
            wanted = (target / excess - self._wheels[k]) / base.motor_lag
            wanted = max(-base.wheel_ramp, min(wanted, base.wheel_ramp))
            wheel = self._wheels[k]
            if base.friction and wanted * wheel < 0 <= target * wheel:
                most = base.friction[0] + base.friction[1] * abs(wheel)
                wanted = max(-most, min(wanted, most))
            self._torques[k] += (wanted - self._torques[k]) * STEP / max(base.ringing, STEP)
            self._wheels[k] += STEP * self._torques[k]

    def _move(self):
        base = self.base
        if _during(base.bumps, self.time):
            self._wheels = [0.0, 0.0]
        left, right = self._wheels
        self.v, self.omega = (left + right) / 2, base.turn_share * (right - left) / base.track
        if _during(base.carries, self.time):
            self.v, self.omega = 0.5, 0.4
        self._twist = self.v, self.omega
        self._sums += np.multiply(self._twist, STEP)
        if _during(base.slips, self.time):
            self.v = self.omega = 0.0
        self.x += STEP * self.v * math.cos(self.yaw)
        self.y += STEP * self.v * math.sin(self.yaw)
        before, self.yaw = self.yaw, self.yaw + STEP * self.omega
        self.x += base.pivot * (math.cos(self.yaw) - math.cos(before))
        self.y += base.pivot * (math.sin(self.yaw) - math.sin(before))

    def odometry(self):
        base = self.base
        stamp = self.time + base.stamp_noise * self.random.uniform(-1, 1)
        self._past.append((stamp, *self._sums))
        twist = np.array(self._twist)
        if base.mean_of:
            change = np.subtract(self._past[-1], self._past[0])
            twist = change[1:] / change[0]
        twist += base.twist_noise * self.random.standard_normal(2) * (1, 2)
        values = np.zeros(12)
        values[[0, 1, 5, 6, 11]] = self.x, self.y, math.remainder(self.yaw, math.tau), *twist
        return Estimate(EPOCH + stamp, "odom", values, np.diag(base.variances))


def by_hand(seed, speeds=(-0.4, 0.6), turn=1.2, hold=(1.0, 2.5), silent=False):
    """A driver who holds a command for a while, and often stops. A silent one stops by sending
    nothing, as a joystick's node does."""
    random = np.random.default_rng(seed)
    times = 0.5 + np.append(0, np.cumsum(random.uniform(*hold, 999)))
    commands = []
    for k in range(len(times)):
        speed = speeds[1] if k % 6 == 0 else random.uniform(*speeds) * (random.random() > 0.2)
        rate = random.uniform(-1.5, 1.5) * turn * (random.random() > 0.3)
        stop = None if silent else (0.0, 0.0)
        commands.append(stop if k % 3 == 1 else (speed, max(-turn, min(rate, turn))))
    return lambda time: commands[np.searchsorted(times, time) - 1] if time > times[0] else (0, 0)


def ticks(robot, driver, seconds, command_rate=20):
    """Drives the robot. Every 10 ms, it yields the time and any new odometry and command."""
    for k in range(round(seconds * 100)):
        robot.advance(k / 100)
        odometry = robot.odometry() if k % round(100 / robot.base.rate) == 0 else None
        command = driver(k / 100) if k % round(100 / command_rate) == 0 else None
        if command is not None:
            robot.send(command)
        yield EPOCH + k / 100, odometry, command


def record(folder, base, driver, seconds, command_rate=20, seed=0):
    with writing_bag(folder, load_problem(DATA / "diff_drive.yaml")) as bag:
        for now, odometry, command in ticks(Robot(base, seed), driver, seconds, command_rate):
            if odometry:
                bag.estimate(odometry, now)
            if command is not None:
                bag.command(command, now + 1e-4)
    return folder
