"""Plays a problem's plant, with its latency, its disturbances and noisy localization."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from reach_monitor.arrays import Array
from reach_monitor.problem.definition import Problem, robot_of
from reach_monitor.problem.plant import Plant, runge_kutta
from reach_monitor.problem.robot_definition import ESTIMATE_FIELDS
from reach_monitor.safety.obstacles.measurements import Scan
from reach_monitor.safety.settings import setting
from reach_monitor.safety.state.estimate import Estimate, euler_angles, quaternion
from reach_monitor.safety.state.transforms import Transform
from reach_monitor.simulation import rays, walkers
from reach_monitor.simulation.ground_truth import Points
from reach_monitor.simulation.lidar import Lidar, base_frame, plain_lidar
from reach_monitor.simulation.scene import starts_of

BACKENDS = ("model", "mujoco", "mujoco_car")
TICKS_PER_SCAN = 4
_GUST = 0.5
"""Seconds for which a disturbance keeps its value."""
_FIRST_TWIST_FIELD = 6
_LONGEST_SWEEP = 0.25
"""Seconds, of a scanner whose sweep the file does not state."""


@dataclass(frozen=True)
class SimulatorSettings:
    backend: str = setting(
        "model", "The problem's own equations, or a robot in MuJoCo.", choices=BACKENDS
    )
    seed: float = setting(0, "Seeds the disturbances and the noise.", may_be_zero=True)
    max_step: float = setting(0.005, "Longest integration step, in seconds.")
    noise: float = setting(
        1.0, "Localization noise, as a multiple of robot.uncertainty.floor.", may_be_zero=True
    )
    degraded_from: float = setting(
        0.0, "Seconds after the first non-zero command.", may_be_zero=True
    )
    degraded_for: float = setting(0.0, "Seconds for which the pose is degraded.", may_be_zero=True)
    degraded_factor: float = setting(40.0, "How much the pose's noise grows while degraded.")


class SimulatedRobot:
    """A robot that follows the problem's own equations.

    Other back ends replace `_delay`, `_disturb`, `_move`, `_error` and `_to_obstacles`.
    """

    has_collided = False
    """Only a physics engine knows. The model passes through obstacles."""

    def __init__(
        self, problem: Problem, settings: SimulatorSettings, start: Sequence[float], now: float
    ) -> None:
        """An empty `start` means the middle of the initial set."""
        self._robot = robot_of(problem)
        period = self._robot.cycle
        self.state: Array = np.array(start or [item.middle for item in starts_of(problem)])
        self._problem = problem
        self._settings = settings
        self._plant = Plant(problem)
        self._step = period if problem.is_discrete else min(settings.max_step, period / 10)
        self._random = np.random.default_rng(int(settings.seed))
        self._names = self._robot.estimate if self._robot.has_named_states else ESTIMATE_FIELDS
        self._fields = [self._names.index(name) for name in self._robot.estimate]
        self._time = self._next_gust = now
        self._others = {name: value.middle for name, value in problem.inputs.items()}
        self._control = np.zeros(len(problem.controls))
        self._pending: deque[tuple[float, Array]] = deque()
        self._first_motion = math.inf
        self._noise: Array | None = None
        self.crowd: walkers.Crowd | None = None
        self._past: deque[tuple[float, Array, Points | None]] = deque()
        """The time, the state and the walkers' positions before each step of the last sweep."""
        sweeps = [max(item.sweep or 0.0, _LONGEST_SWEEP) for item in self._robot.sensors]
        self._remembered = max(sweeps) + period if sweeps else 0.0

    @property
    def time(self) -> float:
        """That of `state`."""
        return self._time

    def command(self, values: Sequence[float], now: float) -> None:
        if all(map(math.isfinite, values)):
            self._pending.append((now + self._delay(), np.array(values)))
            if any(values):
                self._first_motion = min(self._first_motion, now)

    def _delay(self) -> float:
        """The latency in seconds, rounded down to whole steps so that stepping adds nothing."""
        latency = self._robot.latency
        step = self._step
        return latency if self._problem.is_discrete else math.floor(latency / step + 1e-9) * step

    def advance(self, now: float) -> list[Array]:
        """Takes whole steps, up to the last that ends by `now`. Returns the state after each."""
        if not -1 < now - self._time < 10:  # The clock has jumped, or has only just started.
            self._time = self._next_gust = now
            self._pending.clear()
            self._past.clear()
        states = []
        while self._time + self._step <= now + 1e-9:
            while self._pending and self._pending[0][0] <= self._time + 1e-9:
                _, self._control = self._pending.popleft()
            if self._time >= self._next_gust:
                self._next_gust = self._time + self._disturb()
            before = self.state
            if self._remembered:
                self._remember()
            self.state = self._move()
            if self.crowd:
                self.crowd.advance(before, self.state, self._step)
            self._time += self._step
            states.append(self.state)
        return states

    def _present(self) -> tuple[float, Array, Points | None]:
        return self._time, self.state, self.crowd.positions if self.crowd else None

    def _remember(self) -> None:
        self._past.append(self._present())
        while len(self._past) > 1 and self._past[1][0] < self._time - self._remembered:
            self._past.popleft()

    def _disturb(self) -> float:
        """Draws the disturbances, and returns the seconds for which they stay."""
        for name, (low, high) in self._problem.disturbances.items():
            self._others[name] = self._random.uniform(low, high)
        return _GUST

    def _move(self) -> Array:
        if self._problem.is_discrete:
            return self._rate(self.state)
        return runge_kutta(self._rate, self.state, self._step)

    def _rate(self, state: Array) -> Array:
        return self._plant(state, self._control, self._others)

    def plain_lidars(self) -> dict[str, Lidar]:
        """A perfect one for each of the robot's scanners, by name."""
        robot = self._robot
        period = TICKS_PER_SCAN * robot.cycle / 2
        scanners = (options for options in robot.sensors if options.kind == "scan")
        return {options.name: plain_lidar(robot, options, period) for options in scanners}

    def world_transforms(self) -> list[Transform]:
        """Static ones, which put each of `robot.frames` exactly on `robot.frame`."""
        same = (0.0, 0.0, 0.0), (0.0, 0.0, 0.0, 1.0)
        return [Transform(0.0, self._robot.frame, name, *same) for name in self._robot.frames]

    def scan(self, name: str = "scan") -> Scan:
        """The scan of a perfect scanner, whose sweep ends now."""
        return self.plain_lidars()[name].scan(self, self._time, self._random)

    def poses_at(self, times: Array) -> tuple[Points, Array]:
        """The true position and yaw at times within the last sweep."""
        stamps, states, _ = zip(*self._past, self._present(), strict=True)
        x, y, yaws = (np.interp(times, stamps, row) for row in np.array(states).T[self._robot.pose])
        return x + 1j * y, yaws

    def cast(self, origins: Points, directions: Points, times: Array) -> Array:
        """The metres along each ray to the first shape, or to a walker where it then was."""
        ranges = self._to_obstacles(origins, directions)
        if not self.crowd:
            return ranges
        stamps, _, positions = zip(*self._past, self._present(), strict=True)
        centers = np.array([np.interp(times, stamps, path) for path in np.array(positions).T])
        return np.minimum(ranges, rays.to_circles(centers, walkers.RADIUS, origins, directions))

    def _to_obstacles(self, origins: Points, directions: Points) -> Array:
        return rays.to_obstacles(self._robot.obstacles, origins, directions)

    def truth(self) -> Estimate:
        return self._report(self.state, np.zeros_like(self.state))

    def estimate(self) -> Estimate:
        """The true state with noise, and a covariance that describes that noise."""
        settings = self._settings
        deviation, noise = self._error()
        deviation = settings.noise * deviation
        if 0 <= self._time - self._first_motion - settings.degraded_from < settings.degraded_for:
            deviation[np.less(self._fields, _FIRST_TWIST_FIELD)] *= settings.degraded_factor
        return self._report(self.state + deviation * noise, deviation)

    def _error(self) -> tuple[Array, Array]:
        """Standard deviations, and the error in units of them: Gaussian, cut off at `sigmas`."""
        sigmas = self._robot.sigmas
        if self._noise is None or not self._robot.error_is_bias:
            self._noise = self._random.standard_normal(len(self.state)).clip(-sigmas, sigmas)
        return np.array(self._robot.floor) / sigmas, self._noise

    def _report(self, state: Array, deviation: Array) -> Estimate:
        values, variances = np.zeros((2, len(self._names)))
        values[self._fields] = state
        variances[self._fields] = deviation**2
        if np.isfinite(values).all() and not self._robot.has_named_states:
            values[3:6] = euler_angles(*quaternion(*values[3:6]))
        return Estimate(
            stamp=self._time,
            frame=self._robot.frame,
            values=values,
            covariance=np.diag(variances),
            names=self._names,
            child_frame="" if self._robot.has_named_states else base_frame(self._robot),
        )
