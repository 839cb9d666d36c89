"""Follows a policy that sees or remembers, from its commands and from the scans that it is sent.

The look-ahead needs to know when the policy will run next, on which scan, and what it remembers.
Times are seconds on the monitor's clock, and boxes have the shape [row, lower or upper].
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from reach_monitor.arrays import Array
from reach_monitor.problem.definition import Problem, robot_of
from reach_monitor.reach.sampling import Controller, Memory
from reach_monitor.reach.seeing.policy_bounds import HUGE
from reach_monitor.safety.obstacles.measurements import Scan
from reach_monitor.safety.obstacles.readings import fan_of, readings
from reach_monitor.safety.obstacles.scan import scan_timing
from reach_monitor.safety.obstacles.scan_surfaces import ScanSurfaces
from reach_monitor.safety.obstacles.sensor import ScanInUse
from reach_monitor.safety.proof.seeing_ahead import Outlook, Scanning
from reach_monitor.safety.settings import MonitorSettings
from reach_monitor.safety.state.boxes import OUTWARD, contains, hull, point_box
from reach_monitor.safety.state.commands import with_slack
from reach_monitor.safety.state.history import RecentBoxes
from reach_monitor.safety.state.odometry import OdometryBuffer
from reach_monitor.safety.state.past_poses import top_rates
from reach_monitor.safety.state.perception import wrapped_states
from reach_monitor.safety.state.policy_memory import PolicyMemory, Values
from reach_monitor.safety.verdict import CannotCertify

_JITTER = 0.5
"""Two runs are one period apart if they are heard so, give or take this share of a period."""
_SILENCE = 1.0
"""Seconds without a command after which the monitor runs the policy itself, or two periods."""
_KEPT_SCANS = 8
_KEPT_RUNS = 200


class Perceived(NamedTuple):
    """What one cycle knows of all that the policy reads."""

    state: Array
    error: Array
    """With `state`, the estimate and the half-widths of its error, [state]."""
    nominal: dict[str, float]
    """The middle of each input and disturbance, by name."""
    in_use: ScanInUse | None
    """Of `robot.scan`, if the policy has beams."""


class _Arrival(NamedTuple):
    time: float
    scan: Scan


class _Run(NamedTuple):
    time: float
    command: Array
    scans: list[Scan]
    """Those that it may have read."""
    follows_on: bool
    """Whether it came one period after the run before it, so that none lies between."""


class PolicyWatch:
    """Call `command` and then `outlook` in each cycle."""

    def __init__(
        self,
        problem: Problem,
        settings: MonitorSettings,
        controller: Controller,
        output_range: Array,
    ) -> None:
        self._problem = problem
        self._period = problem.policy_period
        self._repeats_within = self._period - min(robot_of(problem).cycle, self._period) / 2
        self._settings = settings
        self._controller = controller
        self._memory = PolicyMemory(problem, output_range, HUGE)
        self._is_angle = np.isin([*problem.states, *problem.inputs], wrapped_states(problem))
        self._surfaces = ScanSurfaces()
        self.forget()

    def forget(self) -> None:
        self._scans: deque[_Arrival] = deque(maxlen=_KEPT_SCANS)
        self._heard_at = -math.inf
        self._forget_runs()

    def _forget_runs(self) -> None:
        self._last: _Run | None = None
        self._new_runs: deque[_Run] = deque(maxlen=_KEPT_RUNS)
        """Those that are not in the memory yet."""
        self._own_memory: Memory = {}
        self._expected = RecentBoxes()
        self._before: Array | None = None
        """A box around the estimate and the inputs of the last cycle."""
        self.is_surprising = False
        """Whether the newest command is one that no recent look-ahead foresaw."""

    def observe_scan(self, scan: Scan, now: float) -> None:
        self._scans.append(_Arrival(now, scan))

    def observe_command(self, command: Sequence[float], now: float) -> None:
        """Takes a command of the policy. One that is only sent again within a period is no run."""
        values = np.array(command, np.float64)
        if values.shape != (len(self._problem.controls),) or not (np.abs(values) < HUGE).all():
            self._forget_runs()
            return
        if not self._is_heard(now):
            self._forget_runs()  # They were the monitor's own.
        self._heard_at = now
        last = self._last
        if last and now - last.time < self._repeats_within and (values == last.command).all():
            return
        expected = self._expected.at(now)
        self.is_surprising = bool(expected) and not contains(with_slack(hull(*expected)), command)
        self._add_run(values, now)

    def expect(self, box: Array | None, now: float) -> None:
        """Takes a look-ahead's box around the policy's next command, if it has one."""
        self._expected.forget_before(now)
        if box is not None:
            self._expected.add(box, until=now + self._settings.estimate_timeout)

    def command(self, perceived: Perceived, now: float) -> Array:
        """The policy's newest command. While none is heard, the monitor runs the policy itself, and
        raises `CannotCertify` if the scan does not fit it."""
        last = self._last
        if last is None or not (self._is_heard(now) or now - last.time < self._repeats_within):
            others = dict(perceived.nominal)
            if perceived.in_use:
                beams = self._readings(self._scans[-1].scan, perceived.in_use).tolist()
                others |= zip(self._problem.policy.beam_names, beams, strict=True)
            self.is_surprising = False
            self._add_run(self._controller(perceived.state, others, self._own_memory), now)
        self._remember(perceived)
        assert self._last
        return self._last.command

    def outlook(
        self, perceived: Perceived, odometry: OdometryBuffer, stamp: float, now: float
    ) -> Outlook:
        """`stamp` is the estimate's."""
        assert self._last
        if now - self._last.time > (1 + _JITTER) * self._period:
            self._memory.forget()
        return Outlook(
            command=self._last.command,
            next_run=self._last.time + self._period - now,
            memory=self._memory.box,
            estimate_age=now - stamp,
            scanning=self._scanning(perceived.in_use, odometry, now),
        )

    def _is_heard(self, now: float) -> bool:
        return now - self._heard_at <= max(_SILENCE, 2 * self._period)

    def _add_run(self, command: Array, now: float) -> None:
        """A scan that has only just arrived may have come too late for this run."""
        scans = []
        for arrival in reversed(self._scans):
            scans.append(arrival.scan)
            if not 0 < now - arrival.time < self._settings.transport_delay:
                break
        gap = now - self._last.time if self._last else math.inf
        is_full = len(self._new_runs) == _KEPT_RUNS
        follows_on = abs(gap - self._period) < _JITTER * self._period and not is_full
        self._last = _Run(now, command, scans, follows_on)
        self._new_runs.append(self._last)

    def _remember(self, perceived: Perceived) -> None:
        """Moves the runs since the last cycle into the memory.

        The estimate that one read lies between those of the two cycles, give or take the error of
        each. If there were several runs, cycles have been missed, and nothing is said of it.
        """
        problem = self._problem
        inputs = [perceived.nominal[name] for name in problem.inputs]
        present = point_box([*perceived.state, *inputs])
        present[: len(perceived.error)] += 2 * perceived.error[:, None] * OUTWARD
        read: Values = {}
        if self._before is not None and len(self._new_runs) == 1:
            names = [*problem.states, *problem.inputs]
            turns = np.round((present - self._before).mean(axis=1) / math.tau) * self._is_angle
            before = self._before + math.tau * turns[:, None]  # Angles go the short way round.
            read = dict(zip(names, hull(before, present).tolist(), strict=True))
        self._before = present
        for run in self._new_runs if problem.policy.memory else ():
            if not run.follows_on:
                self._memory.forget()
            beams = self._beams_of(run, perceived.in_use)
            self._memory.add_run(with_slack(point_box(run.command)), {**read, **beams})
        self._new_runs.clear()

    def _beams_of(self, run: _Run, in_use: ScanInUse | None) -> Values:
        if not (in_use and run.scans):
            return {}
        try:
            box = hull(*(point_box(self._readings(scan, in_use)) for scan in run.scans))
        except CannotCertify:
            return {}
        return dict(zip(self._problem.policy.beam_names, box.tolist(), strict=True))

    def _readings(self, scan: Scan, in_use: ScanInUse) -> Array:
        return readings(fan_of(self._problem.policy.beams, scan, in_use.mount), scan)

    def _scanning(
        self, in_use: ScanInUse | None, odometry: OdometryBuffer, now: float
    ) -> Scanning | None:
        """None if the policy has no beams, or if they cannot be read from these scans."""
        if in_use is None:
            return None
        arrival, newest = self._scans[-1]
        options = in_use.space.options
        try:
            fan = fan_of(self._problem.policy.beams, in_use.scan, in_use.mount)
            latest = self._readings(newest, in_use)
            began, ended = scan_timing(newest, options).span(len(newest.ranges))
        except CannotCertify:
            return None
        gaps = np.diff([item.scan.stamp for item in self._scans])
        gaps = np.sort(gaps[gaps > 0])
        speed, turn_rate = top_rates(odometry, began, now)
        self._surfaces.load(in_use.scan, in_use.space, odometry, now)
        return Scanning(
            fan=fan,
            surfaces=self._surfaces,
            readings=latest,
            began=began - now,
            ended=min(ended, max(arrival, began)) - now,
            arrived=arrival - now,
            interval=float(gaps[len(gaps) // 2]) if len(gaps) else self._period,
            recent_speed=speed,
            recent_turn_rate=turn_rate,
        )
