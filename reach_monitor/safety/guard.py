"""The monitor and the arbiter as one object, for a simulator or a training loop without ROS."""

from __future__ import annotations

import math
import os
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

from numpy.typing import ArrayLike

from reach_monitor.problem.definition import Problem, Range, robot_of
from reach_monitor.problem.errors import ProblemError, quote
from reach_monitor.problem.loader import load_problem
from reach_monitor.reach.tube import Tube
from reach_monitor.safety import guard_arguments as arguments
from reach_monitor.safety.arbiter import Arbiter, Cause, Decision
from reach_monitor.safety.cycle import Cycle
from reach_monitor.safety.listener import Listener
from reach_monitor.safety.monitor import Monitor
from reach_monitor.safety.obstacles.measurements import (
    Cloud,
    Cone,
    Measurement,
    Polygon,
    Scan,
    cloud_of,
)
from reach_monitor.safety.policy import PolicyRunner
from reach_monitor.safety.state.estimate import Estimate
from reach_monitor.safety.verdict import CannotCertify, Reason, Verdict

_MOST_WAITING = 1000
"""How many estimates, and how many messages of a sensor, are kept between two steps."""
_MOST_CLOUDS = 5


@dataclass(frozen=True)
class GuardDecision:
    """What `Guard.step` returns."""

    command: dict[str, float]
    """What to send to the robot, by control."""
    driver: str
    """"policy", "corrected" or "fallback"."""
    safe: bool
    """Whether the policy's own command is certified unchanged."""
    reason: str
    """The name of the verdict's reason, or of the arbiter's if that holds the robot back."""
    text: str
    margin: float
    """A lower bound on the clearance, or on a condition's margin. NaN if no proof was tried."""
    time_to_violation: float
    """Seconds to the first unproven moment, as in msg/Verdict.msg."""
    tube: Tube | None
    """The look-ahead, if there is a network. Its times are seconds from this step."""


class Guard:
    """Guards a robot by the same `Monitor` and `Arbiter` as the nodes. See docs/guard.md.

    `problem` is a `Problem` or the path of its file, and the keywords are the nodes' parameters.
    Times are seconds on any one clock. A bad argument raises `ProblemError`, and changes nothing.
    """

    def __init__(self, problem: Problem | str | os.PathLike[str], **parameters: Any) -> None:
        if isinstance(problem, str | os.PathLike):
            problem = load_problem(problem)
        if not isinstance(problem, Problem):
            kind = type(problem).__name__
            raise ProblemError(f"Guard: expected a Problem or a path, found {kind}.")
        self._settings, self._arbiter_settings = arguments.read_parameters(parameters)
        robot = robot_of(problem)
        if any(item.frame for item in (*robot.obstacles, robot.map) if item):
            raise problem.source.error(
                ("robot", "frames"), "a Guard has no tf", "Give all obstacles in robot.frame."
            )
        if robot.map and not robot.map.file:
            raise problem.source.error(
                ("robot", "map"), "a Guard has no map topic", "Name the map's 'file'."
            )
        if robot.costmaps:
            place = ("robot", "sources", robot.costmaps[0].name)
            raise problem.source.error(place, "a Guard has no costmap topic", "Remove this.")
        arguments.check_mounts(problem)
        self.problem = problem
        self.cycle = robot.cycle
        """Seconds between two steps."""
        self._robot = robot
        self._state_reader = arguments.StateReader(problem)
        # Any input may be observed, not only those that follow a topic.
        every_input = dict.fromkeys(problem.inputs, "")
        self._guarded = replace(problem, robot=replace(robot, inputs=every_input))
        self._monitor = Monitor(self._guarded, self._settings)
        self._policy: PolicyRunner | None = None
        if problem.policy.has_network:
            self._policy = PolicyRunner(self._guarded, self._settings)
        self.reset()

    def reset(self) -> None:
        """Forgets all that was observed, as for a new episode. Time may start again."""
        self._arbiter = Arbiter(self._guarded, self._arbiter_settings)
        self._listeners: list[Listener] = [self._monitor]
        if self._arbiter.needs_estimates:
            self._listeners.append(self._arbiter)
        if self._policy:
            self._listeners.append(self._policy)
        for listener in self._listeners:
            listener.forget()
            listener.forget_inputs()
        self._monitor.forget_keep_outs()
        self._inputs = dict(self.problem.inputs)
        self._inputs_at: float | None = None
        """The stamp of inputs that wait to be handed on."""
        self._estimates: deque[Estimate] = deque(maxlen=_MOST_WAITING)
        self._measurements: dict[str, deque[Measurement]] = {}
        self._polygons: dict[tuple[str, int], Polygon] = {}
        self._last_step = math.inf
        self._held_command: list[float] = []
        self._held_since = -math.inf

    def observe_state(
        self,
        t: float,
        state: Mapping[str, float],
        covariance: ArrayLike | Mapping[str, float] | None = None,
    ) -> None:
        """The estimate of every state at the time `t`. `covariance` is a matrix in the order of
        the states, or variances by state. Without it, the file's floors bound the error."""
        stamp = arguments.seconds(t)
        self._estimates.append(self._state_reader.estimate(stamp, state, covariance))

    def observe_scan(
        self,
        t: float,
        ranges: ArrayLike,
        *,
        angle_min: float,
        angle_increment: float,
        range_max: float,
        range_min: float = 0.0,
        time_increment: float = 0.0,
        scan_time: float = 0.0,
        source: str = "scan",
    ) -> None:
        """A LaserScan's fields, with `t` as its stamp. A range of NaN, of 0 or
        outside the two limits is unknown, and one of infinity is clear up to `range_max`."""
        if source == "scan" and not any(item.kind == "scan" for item in self._robot.sensors):
            raise self.problem.source.error(
                ("robot",), "a scan was given, but there is no 'scan'", "Add 'scan: {}'."
            )
        options = arguments.source_of(self._robot.sensors, source, "scan")
        values = arguments.numbers(ranges, "ranges")
        if values.ndim != 1:
            raise ProblemError(f"Guard: ranges has the shape {values.shape}. Give one per beam.")
        scan = Scan(
            stamp=arguments.seconds(t),
            frame=options.frame,
            angle_min=arguments.number(angle_min, "angle_min"),
            angle_increment=arguments.number(angle_increment, "angle_increment"),
            time_increment=arguments.number(time_increment, "time_increment"),
            range_max=arguments.number(range_max, "range_max"),
            ranges=values,
            range_min=arguments.number(range_min, "range_min"),
            scan_time=arguments.number(scan_time, "scan_time"),
        )
        self._keep(source, scan)

    def observe_points(self, t: float, points: ArrayLike, *, source: str) -> None:
        """A point cloud, as [..., 3] in the frame of the source's `mount`. NaN is no return."""
        options = arguments.source_of(self._robot.sensors, source, "pointcloud")
        self._keep(source, cloud_of(arguments.points(points), arguments.seconds(t), options.frame))

    def observe_range(
        self,
        t: float,
        distance: float,
        *,
        source: str,
        field_of_view: float,
        max_range: float,
        min_range: float = 0.0,
    ) -> None:
        """A Range's fields. Infinity is clear up to `max_range`, and its negative is too close."""
        options = arguments.source_of(self._robot.sensors, source, "range")
        cone = Cone(
            stamp=arguments.seconds(t),
            frame=options.frame,
            field_of_view=arguments.number(field_of_view, "field_of_view"),
            min_range=arguments.number(min_range, "min_range"),
            max_range=arguments.number(max_range, "max_range"),
            range=arguments.number(distance, "distance"),
        )
        self._keep(source, cone)

    def observe_polygon(self, t: float, corners: ArrayLike, *, source: str, id: int = 0) -> None:
        """A keep-out polygon, as [corner, x or y] in `robot.frame`. It replaces the one with the
        same `id`, and with no corners withdraws that."""
        arguments.source_of(self._robot.keep_outs, source, "polygon")
        if not isinstance(id, Integral):
            raise ProblemError(f"Guard: id is {quote(repr(id))}. Use a whole number.")
        stamp = arguments.seconds(t)
        polygon = Polygon(stamp, self._robot.frame, arguments.corners(corners), int(id))
        self._polygons[source, polygon.id] = polygon

    def _keep(self, source: str, measurement: Measurement) -> None:
        most = _MOST_CLOUDS if isinstance(measurement, Cloud) else _MOST_WAITING
        self._measurements.setdefault(source, deque(maxlen=most)).append(measurement)

    def observe_inputs(self, t: float, inputs: Mapping[str, float]) -> None:
        """New values for any of the problem's inputs. The others stay as they are."""
        stamp = arguments.seconds(t)
        given = arguments.by_name(inputs, list(self._inputs), "input", needs_all=False)
        self._inputs |= {name: Range(value, value) for name, value in given.items()}
        self._inputs_at = stamp

    def step(self, t: float, command: Mapping[str, float] | None = None) -> GuardDecision:
        """Judges the policy's command, or without one the network's. Call it once per
        `robot.cycle`, and send the decision's command at `t`."""
        now = arguments.seconds(t)
        controls = self.problem.controls
        asked = None
        if command is not None:
            asked = list(arguments.by_name(command, controls, "control").values())
        elif self._policy is None:
            raise ProblemError("Guard: the problem has no network, so step needs a command.")
        self._deliver(now)
        asked = asked or self._network_command(now)
        if asked:
            self._monitor.observe_policy_command(asked, now)
            self._arbiter.observe_command(asked, now)
        cycle = self._refuse_if_late(self._monitor.cycle(now), now)
        self._arbiter.observe_verdict(cycle.verdict, now)
        decision = self._arbiter.decide(now)
        self._monitor.observe_command(decision.command, now)
        return _summary(cycle, decision, controls)

    def _deliver(self, now: float) -> None:
        """Hands on what was observed since the last step. All of it arrives at `now`, so that an
        old stamp is not taken for a clock that has jumped back."""
        for listener in self._listeners:
            for estimate in self._estimates:
                listener.observe(estimate, now)
            if self._inputs_at is not None:
                listener.observe_input_ranges(list(self._inputs.values()), self._inputs_at)
        for source, measurements in self._measurements.items():
            for measurement in measurements:
                self._monitor.observe_source(source, measurement, now)
                if self._policy and source == "scan" and isinstance(measurement, Scan):
                    self._policy.observe_scan(measurement, now)
        for (source, _), polygon in self._polygons.items():
            self._monitor.observe_source(source, polygon, now)
        self._inputs_at = None
        self._estimates.clear()
        self._measurements.clear()
        self._polygons.clear()

    def _network_command(self, now: float) -> list[float] | None:
        """The network's command, held for `policy.period`. None without a usable estimate."""
        assert self._policy
        if not 0 <= now - self._held_since < self.problem.policy_period - self.cycle / 2:
            try:
                self._held_command = self._policy.command(now)
            except CannotCertify:  # The monitor meets the same fault, and reports it.
                return None
            self._held_since = now
        return self._held_command

    def _refuse_if_late(self, cycle: Cycle, now: float) -> Cycle:
        """Refuses a step that comes after the last verdict has expired. No arbiter runs between two
        steps, so the robot has kept its command for longer than the proof covers."""
        gap = now - self._last_step
        self._last_step = now
        if gap <= self._settings.verdict_periods * self.cycle * (1 + 1e-9):
            return cycle
        text = f"The last step was {gap:.3g} s ago. Call step every robot.cycle, {self.cycle:g} s."
        return Cycle(Verdict(now, Reason.DEADLINE_MISSED, text))


def _summary(cycle: Cycle, decision: Decision, controls: tuple[str, ...]) -> GuardDecision:
    """Joins the monitor's verdict and the arbiter's decision into what the caller gets."""
    verdict = cycle.verdict
    is_held_back = not decision.is_certified and decision.cause != Cause.VERDICT_UNSAFE
    return GuardDecision(
        command=dict(zip(controls, decision.command, strict=True)),
        driver=decision.driver.name.lower(),
        safe=verdict.safe and decision.cause != Cause.COMMAND_NOT_CERTIFIED,
        reason=decision.cause.name if is_held_back else verdict.reason.name,
        text=verdict.text if decision.cause == Cause.CERTIFIED else decision.text,
        margin=verdict.margin,
        time_to_violation=verdict.time_to_violation,
        tube=cycle.ahead.reach.tube if cycle.ahead else None,
    )
