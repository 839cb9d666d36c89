"""The look-ahead of a policy that sees or remembers: the closed loop, through the scanner.

The policy and the scanner are taken to keep their rhythm. So the tube is built from one run of the
policy to the next. On the way it notes the pose at which that run's scan is taken, and the beams
are bounded from there. docs/guarantee.md lists the assumptions. Times are seconds from now.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from reach_monitor.arithmetic.zonotope import Zonotope
from reach_monitor.arrays import Array
from reach_monitor.network.layers import Evaluable
from reach_monitor.problem.definition import Problem, robot_of
from reach_monitor.problem.expression import variables_of
from reach_monitor.problem.memory import is_of_outputs
from reach_monitor.reach.engine import POLICY_LOST
from reach_monitor.reach.probes import Probes
from reach_monitor.reach.seeing.fan import Fan
from reach_monitor.reach.seeing.policy_bounds import Run, Seen
from reach_monitor.reach.seeing.ranges import Blur, within
from reach_monitor.reach.seeing.stepper import NEWEST, Blend, Stepper
from reach_monitor.reach.tube import Reach
from reach_monitor.safety.obstacles.scan_surfaces import ScanSurfaces
from reach_monitor.safety.proof.stop import StopTubes
from reach_monitor.safety.state.boxes import clipped_to, hull, point_box
from reach_monitor.safety.state.commands import as_float32, with_slack
from reach_monitor.safety.state.model import Pose
from reach_monitor.safety.state.propagation import MAX_TUBE_STEPS, rates_of

_SOONEST = 1e-3
"""A run that is due now, or overdue, is taken to come after so many seconds."""
_SAME_TIME = 1e-6
_SCAN_LEEWAY = 0.1
"""A run gets a scan that is due up to this share of a period after it, as clocks jitter."""
_LINKED = 0.5
"""Two commands move together if they differ by at most this share of the box around both."""
_CONSTANT = 1e-6
"""A control whose whole range is narrower than this does not vary."""
_UNINFORMATIVE = 0.95
"""Once a control's bounds take this share of its range, the network is given up for the rest of the
tube. The poses spread too fast from then on for it to say more, so this saves time."""


@dataclass(frozen=True)
class Scanning:
    """What is known of the scans that the policy reads."""

    fan: Fan
    surfaces: ScanSurfaces
    readings: Array
    """The entries of `policy.beams` in the newest scan."""
    began: float
    ended: float
    arrived: float
    """With `began` and `ended`: when the newest scan was taken, and when it arrived."""
    interval: float
    """From one scan to the next."""
    recent_speed: float
    recent_turn_rate: float
    """With `recent_speed`, the most that odometry has shown since the newest scan began."""


@dataclass(frozen=True)
class Outlook:
    """How the policy stands now."""

    command: Array
    """Its newest."""
    next_run: float
    memory: Array
    """A box around what that run will remember."""
    estimate_age: float
    scanning: Scanning | None
    twist_rates: Array | None = None
    """With a filtered twist: bounds on how fast it changed in the newest estimate's window,
    [state]."""


class Foreseen(NamedTuple):
    reach: Reach
    next_command: Array | None
    """A box around the command of the policy's next run, if that is within the horizon."""


class _Command(NamedTuple):
    """A box of commands that may act from the time `since`, until the next one surely does."""

    since: float
    box: Array
    is_linked: bool = False
    """Whether the set's rows were given this very command, so that it is linked to the states."""


class _Noted(NamedTuple):
    """The scan that a run reads, counted from the newest, and when its pose was noted."""

    scan: int
    time: float


class SeeingAhead:
    """`problem` is that of a `Model`, and `poses` and `stop_tubes` are of the same model."""

    def __init__(
        self, problem: Problem, network: Evaluable, poses: tuple[Pose, ...], stop_tubes: StopTubes
    ) -> None:
        robot = robot_of(problem)
        self._problem = problem
        self._period = problem.policy_period
        self._latency = 0.0 if problem.is_discrete else robot.latency
        self._limits = with_slack(np.array(robot.limits))
        self._robot = robot
        is_timeless = all(item.start <= 0 and item.end >= problem.horizon for item in problem.safe)
        self._stop_tubes = stop_tubes if is_timeless and not problem.goal else None
        """None if its tubes would not check the look-ahead's conditions."""
        rows = len(problem.states) + len(problem.inputs)
        self._anchor = list(range(rows - 3, rows))
        rates = rates_of(problem, problem.dynamics, problem.states)
        self._stepper = Stepper(problem, network, MAX_TUBE_STEPS, Probes(poses, rates))
        self._stepper.short_step = robot.cycle / 4  # As in the look-ahead of `Prover`.
        self.output_range = self._stepper.policy.output_range
        longest = [item.longest for item in problem.policy.beams for _ in item.names]
        self._any_beams = Seen(within(np.outer(longest, [0.0, 1.0])), ())
        self._range: Array | None = None
        """A box around every command, if the action reads nothing but the outputs."""
        self.action_range: list[list[float]] = []
        """The same before `robot.limits` clip it, or empty."""
        self._warm_up(rows)

    def _warm_up(self, rows: int) -> None:
        """Compiles the kernels, and finds the range of the action."""
        stepper, problem = self._stepper, self._problem
        zeros = np.zeros(rows)
        stepper.begin(
            Zonotope(zeros, np.zeros((rows, 0)), np.zeros(1, np.int64), zeros, zeros), 1.0
        )
        run = stepper.policy.run_blind(stepper.states, zeros[:0], self._any_beams, None)
        if run and all(map(is_of_outputs, variables_of(problem.policy.action))):
            self.action_range = run.commands.tolist()
            self._range = clipped_to(run.commands, self._limits)
        stepper.policy.run(stepper.states, zeros[:0], self._any_beams, None)
        stepper.advance([(self._period, NEWEST)])

    def reach(self, start: Zonotope, error: Array, outlook: Outlook, earlier: Array) -> Foreseen:
        """The tube from the set `start`. The policy sees the states give or take `error`, [state].
        Until its newest command surely acts, those in the box `earlier` may."""
        stepper, horizon = self._stepper, self._problem.horizon
        stepper.begin(start, horizon)
        newest = clipped_to(as_float32(point_box(outlook.command)), self._limits)
        commands = [_Command(-math.inf, earlier), _Command(0.0, newest)]
        first = self._period if self._problem.is_discrete else max(outlook.next_run, _SOONEST)
        memory = outlook.memory
        next_command = None
        noted = _Noted(scan=0, time=0.0)
        for time in np.arange(first, horizon - _SAME_TIME, self._period).tolist():
            if any(unknown := self._unknown_controls(commands)):
                assert self._range is not None
                commands.append(_Command(time, self._range))
                if not all(unknown):  # What is known of the other controls lasts for this period.
                    self._advance(commands, time)
                self._finish_blind(commands)
                break
            if outlook.scanning:
                noted = self._note_scan(outlook.scanning, commands, time, noted)
            self._advance(commands, time)
            run = None if stepper.lost else self._run(outlook, noted, error, memory)
            if run is None:
                stepper.lost = stepper.lost or POLICY_LOST
                break
            stepper.states, memory = run.states, run.memory
            box = clipped_to(run.commands, self._limits)
            commands.append(_Command(time, box, is_linked=bool((box == run.commands).all())))
            next_command = run.commands if next_command is None else next_command
        self._advance(commands, horizon)
        return Foreseen(stepper.result(), next_command)

    def _unknown_controls(self, commands: list[_Command]) -> list[bool]:
        """For each control that can vary, whether the last run's bounds say next to nothing of it.
        The first two commands were heard, so they give an empty list."""
        if self._range is None or len(commands) < 3:
            return []
        pairs = zip(commands[-1].box.tolist(), self._range.tolist(), strict=True)
        return [
            upper - lower >= _UNINFORMATIVE * (most - least)
            for (lower, upper), (least, most) in pairs
            if most - least > _CONSTANT
        ]

    def _finish_blind(self, commands: list[_Command]) -> None:
        """Ends the tube by the planar method, if that applies. Under commands that may be anything
        in a box, it is both faster and tighter than zonotopes."""
        stepper = self._stepper
        if self._stop_tubes is None or stepper.lost:
            return
        ends = zip(commands, self._ends(commands), strict=True)
        box = hull(*(item.box for item, end in ends if end > stepper.time))
        seconds = self._problem.horizon - stepper.time
        if rest := self._stop_tubes.planar_hold(stepper.states, box, seconds):
            stepper.finish(rest)

    def _ends(self, commands: list[_Command]) -> list[float]:
        """Until when each may act: the next one begins to within the latency."""
        return [*(item.since + self._latency for item in commands[1:]), math.inf]

    def _advance(self, commands: list[_Command], until: float) -> None:
        """Goes on to that time, in spans during which the same commands may act."""
        stepper = self._stepper
        if stepper.lost or until - stepper.time < _SAME_TIME:
            return
        ends = self._ends(commands)
        changes = [*ends, *(item.since for item in commands)]
        if self._problem.is_discrete:
            changes = np.arange(0, until, self._period).tolist()
        spans: list[tuple[float, Blend]] = []
        start = stepper.time
        for end in [*sorted(t for t in changes if t < until - _SAME_TIME), until]:
            if end - start < _SAME_TIME:
                continue
            middle = (start + end) / 2
            acting = [c for c, last in zip(commands, ends, strict=True) if c.since < middle < last]
            spans.append((end, self._blend(acting, commands[-1])))
            start = end
        stepper.advance(spans)

    def _blend(self, acting: list[_Command], last: _Command) -> Blend:
        """Covers the commands that may act. It keeps their link to the states where that helps."""
        box = hull(*(item.box for item in acting))
        if acting[-1] is last and all(item.is_linked for item in acting):
            if len(acting) == 1:
                return NEWEST
            either = self._stepper.either()
            is_close = np.ptp(either.box, axis=1) <= _LINKED * np.ptp(box, axis=1) + 1e-9
            if len(acting) == 2 and is_close.all():
                return either
        return Blend(box=box)

    def _note_scan(
        self, scanning: Scanning, commands: list[_Command], run: float, noted: _Noted
    ) -> _Noted:
        """Finds the scan that the run at this time reads. If it is not the one already `noted`, the
        tube goes on to its middle, or as near to that as it can, and notes the pose there."""
        waited = run + _SCAN_LEEWAY * self._period - scanning.arrived
        scan = math.floor(waited / scanning.interval)
        if scan <= noted.scan:
            return noted
        middle = (scanning.began + scanning.ended) / 2 + scan * scanning.interval
        self._advance(commands, run if self._problem.is_discrete else min(middle, run))
        self._stepper.note_scan()
        return _Noted(scan, self._stepper.time)

    def _run(self, outlook: Outlook, noted: _Noted, error: Array, memory: Array) -> Run | None:
        """Bounds a run at the tube's end. Where that fails, the outputs may be anything."""
        stepper = self._stepper
        age = outlook.estimate_age
        if age > 0 and not self._problem.is_discrete:
            error = error + age * stepper.watched(stepper.time - age)
        if outlook.twist_rates is not None:
            error = error + self._twist_lag(outlook.twist_rates, age)
        seen = self._seen(outlook.scanning, noted) if outlook.scanning else self._any_beams
        stepper.keep_command()
        run = stepper.policy.run(stepper.states, error, seen, memory)
        return run or stepper.policy.run_blind(stepper.states, error, seen, memory)

    def _twist_lag(self, recent_rates: Array, age: float) -> Array:
        """What a filtered twist adds to the error of a run at the tube's end, [state].

        The mean of z over a window W is within W / 2 max |z'| of z at the window's end.
        """
        stepper, robot = self._stepper, self._robot
        rates = np.zeros_like(recent_rates)
        rates[robot.twist] = stepper.watched(stepper.time - age - robot.twist_window)[robot.twist]
        if stepper.time < robot.twist_window:
            rates = np.maximum(rates, recent_rates)
        if robot.error_is_bias:  # The set's bias includes the present lag, which does not last.
            rates = rates + recent_rates
        return robot.twist_window / 2 * rates

    def _seen(self, scanning: Scanning, noted: _Noted) -> Seen:
        if noted.scan == 0:
            return Seen(within(point_box(scanning.readings)), ())
        stepper = self._stepper
        began = scanning.began + noted.scan * scanning.interval
        ended = scanning.ended + noted.scan * scanning.interval
        # Each beam is measured at most `apart` seconds from the pose that was noted.
        apart = max(noted.time - began, ended - noted.time)
        rates = stepper.watched(min(began, noted.time))
        east, north, turn_rate = rates[self._robot.pose].tolist()
        speed = math.hypot(east, north)
        if began < 0:
            speed = max(speed, scanning.recent_speed)
            turn_rate = max(turn_rate, scanning.recent_turn_rate)
        blur = Blur(position=apart * speed, angle=apart * turn_rate)
        forms = scanning.surfaces.forms(scanning.fan, stepper.poses(self._anchor), blur, ended)
        return Seen(forms, [*stepper.scanned, *self._anchor])
