"""The guards that a campaign compares: the monitor, and a time-to-collision baseline."""

from __future__ import annotations

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from reach_monitor.arrays import Array
from reach_monitor.problem.definition import Problem
from reach_monitor.problem.plant import Plant
from reach_monitor.safety.clock import check_age
from reach_monitor.safety.cycle import Cycle
from reach_monitor.safety.listener import Listener
from reach_monitor.safety.monitor import Monitor
from reach_monitor.safety.obstacles.measurements import Scan
from reach_monitor.safety.obstacles.mount import planar_mount
from reach_monitor.safety.obstacles.surroundings import Surroundings
from reach_monitor.safety.policy import nominal_values
from reach_monitor.safety.settings import MonitorSettings
from reach_monitor.safety.verdict import CannotCertify, Reason, Verdict
from reach_monitor.simulation.ground_truth import GroundTruth, Points, Walls

_INSTANTS = 12


class ReusableMonitor(Monitor):
    """A monitor that serves many runs, since building its engines takes longer than a short run."""

    def enter(self, problem: Problem) -> None:
        self._surroundings = Surroundings(problem, self._settings)
        super().enter(problem)


@dataclass(frozen=True)
class TimeToCollisionSettings:
    seconds: float
    """How far ahead the path is extrapolated."""
    margin: float
    """The clearance that the path must keep, in metres."""


class TimeToCollision(Listener):
    """Stops the robot if its path at a constant velocity comes too close to an obstacle.

    It tries the measured velocity and the commanded one, follows arcs, lets the robot drive away
    from what is already near, and has the monitor's time-outs. It proves nothing.
    """

    def __init__(
        self, problem: Problem, walls: Walls | None, settings: TimeToCollisionSettings
    ) -> None:
        self._settings = MonitorSettings()
        super().__init__(problem, self._settings)
        self._truth = GroundTruth(problem, walls)
        self._plant = Plant(problem)
        self._margin = settings.margin
        self._times = np.linspace(0, settings.seconds, _INSTANTS)
        fields = self._robot.estimate
        commands = self._robot.command
        self._followers = {fields.index(f): k for k, f in enumerate(commands) if f in fields}
        self._asked = self._sent = np.zeros(len(commands))
        self._seen: dict[str, tuple[float, Points]] = {}

    def observe_command(self, command: Sequence[float], now: float) -> None:
        self._sent = np.array(command)

    def observe_policy_command(self, command: Sequence[float], now: float) -> None:
        self._asked = np.array(command)

    def awaits_verdict(self, command: Sequence[float]) -> bool:
        return False

    def observe_scan(self, scan: Scan, now: float, source: str = "scan") -> None:
        """Keeps the scan's points outside the robot, placed by the odometry nearest in time."""
        samples = self._localization.odometry.samples
        if not (samples and self._robot.footprint):
            return
        options = next(item for item in self._robot.sensors if item.name == source)
        base = self._localization.base_frame
        mount = planar_mount(options, scan.frame, base, self.transforms, scan.stamp)
        x, y, yaw = min(samples, key=lambda item: abs(item.stamp - scan.stamp)).reported
        beams = np.flatnonzero(np.isfinite(scan.ranges) & (scan.ranges > scan.range_min))
        angles = scan.angle_min + scan.angle_increment * beams
        angles = mount.yaw + (-angles if mount.is_upside_down else angles)
        points = complex(mount.x, mount.y) + scan.ranges[beams] * np.exp(1j * angles)
        points = points[np.abs(points) > self._robot.footprint.least_width / 2]
        self._seen[source] = scan.stamp, complex(x, y) + cmath.exp(1j * yaw) * points

    def cycle(self, now: float) -> Cycle:
        try:
            return Cycle(self._decide(now))
        except CannotCertify as refusal:
            return Cycle(Verdict(now, refusal.reason, refusal.text))

    def _decide(self, now: float) -> Verdict:
        state = self._localization.read(now).state
        for options in self._robot.sensors:
            if options.name not in self._seen:
                raise CannotCertify(Reason.NO_SCAN, f"No {options.title} has arrived.")
            limits = (self.period, options.timeout or self._settings.scan_timeout)
            stamp = self._seen[options.name][0]
            check_age(options.title, stamp, now, limits, Reason.NO_SCAN, heard_at=stamp)
        points = np.concatenate([seen for _, seen in self._seen.values()]) if self._seen else None
        commanded = state.copy()
        commanded[list(self._followers)] = self._asked[list(self._followers.values())]
        paths = [self._path(state, self._sent, now), self._path(commanded, self._asked, now)]
        clearances = self._truth.clearances(np.vstack(paths), points)
        least = float(clearances.min())
        if least < min(self._margin, clearances[0] - 1e-3):
            return Verdict(
                stamp=now,
                reason=Reason.LOOK_AHEAD,
                text="The time to collision is too short.",
                margin=least,
            )
        controls = self.problem.controls
        expiry = now + self._settings.verdict_periods * self.period
        lower, upper = (-math.inf,) * len(controls), (math.inf,) * len(controls)
        return Verdict(
            stamp=now,
            reason=Reason.SAFE,
            text="Safe.",
            margin=least,
            time_to_violation=math.inf,
            controls=controls,
            command_lower=lower,
            command_upper=upper,
            expiry=expiry,
        )

    def _path(self, state: Array, command: Array, now: float) -> Array:
        """The states along the arc that the present velocity gives, as [instant, state]."""
        rate = self._plant(state, command, nominal_values(self.problem, self._inputs.box(now)))
        if self.problem.is_discrete:
            rate = (rate - state) / self.period
        pose = self._robot.pose
        times = self._times
        if len(pose) < 3:
            return state + times[:, None] * rate
        east, north, turning = rate[pose].tolist()
        half = turning * times / 2
        chord = complex(east, north) * times * np.sinc(half / np.pi) * np.exp(1j * half)
        path = np.tile(state, (len(times), 1))
        path[:, pose] += np.array([chord.real, chord.imag, 2 * half]).T
        return path


AnyGuard = Monitor | TimeToCollision
