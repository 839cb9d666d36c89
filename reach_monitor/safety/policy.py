"""Runs the problem's policy on the newest estimate and scan."""

from __future__ import annotations

import math

from reach_monitor.arrays import Array
from reach_monitor.network.loading import load_with_original
from reach_monitor.problem.definition import Problem
from reach_monitor.reach.sampling import Controller, Memory
from reach_monitor.safety.clock import check_age
from reach_monitor.safety.listener import Listener
from reach_monitor.safety.obstacles.measurements import Scan
from reach_monitor.safety.obstacles.mount import planar_mount
from reach_monitor.safety.obstacles.readings import fan_of, readings
from reach_monitor.safety.settings import Settings
from reach_monitor.safety.verdict import CannotCertify, Reason


def nominal_values(problem: Problem, inputs: Array) -> dict[str, float]:
    """The middle of each input, from the box `inputs`, and of each disturbance, by name."""
    values = {name: value.middle for name, value in problem.disturbances.items()}
    for name, (low, high) in zip(problem.inputs, inputs.tolist(), strict=True):
        values[name] = low / 2 + high / 2
    return values


class PolicyRunner(Listener):
    """Drives with the problem's network, for the `policy` node, `Guard` and simulations."""

    _places_obstacles = False

    def __init__(self, problem: Problem, settings: Settings) -> None:
        super().__init__(problem, settings)
        loaded = load_with_original(problem)
        self._controller = Controller(problem, loaded.network, loaded.original)
        self._scan_timeout = settings.scan_timeout
        self._beam_names = problem.policy.beam_names
        self.forget()

    @property
    def needs_tf(self) -> bool:
        return super().needs_tf or bool(self._beam_names)

    def forget(self) -> None:
        super().forget()
        self._scan: Scan | None = None
        self._scan_heard_at = -math.inf
        self._memory: Memory = {}

    def observe_scan(self, scan: Scan, now: float) -> None:
        """Takes a scan of `robot.scan`."""
        self._notice(now)
        self._scan_heard_at = now
        self._scan = scan

    def command(self, now: float) -> list[float]:
        """One value per control. Raises `CannotCertify` without a usable estimate or scan.

        Call it once per `policy.period`: each call is one period to `previous`.
        """
        self._notice(now)
        reading = self._localization.read(now)
        others = nominal_values(self.problem, self._inputs.box(now, self._frames_at(reading)))
        if self._beam_names:
            others |= zip(self._beam_names, self._readings(now).tolist(), strict=True)
        command = self._controller(reading.state, others, self._memory)
        if not all(map(math.isfinite, self._memory.values())):
            self._memory.clear()  # A remembered NaN would spoil every later command.
        return command.tolist()

    def _readings(self, now: float) -> Array:
        scan, options = self._scan, self._robot.scan
        assert options
        if scan is None:
            raise CannotCertify(Reason.NO_SCAN, "No scan has arrived. Check the scan topic.")
        limits = (self.period, self._scan_timeout)
        check_age("scan", scan.stamp, now, limits, Reason.NO_SCAN, self._scan_heard_at)
        base = self._localization.base_frame
        mount = planar_mount(options, scan.frame, base, self.transforms, scan.stamp)
        return readings(fan_of(self.problem.policy.beams, scan, mount), scan)
