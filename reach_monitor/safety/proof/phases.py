"""The stop of any model, by the zonotope engine.

The tube is computed in phases, each one call of the engine that starts from the set in which the
last one ended. How long braking takes is not known in advance, so phases are added until rest is
proven, or until `rest.within` has passed. Times are seconds from now.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from reach_monitor.arithmetic.zonotope import Zonotope
from reach_monitor.arrays import Array
from reach_monitor.problem.definition import Problem, robot_of
from reach_monitor.reach.affine.engine import AffineEngine
from reach_monitor.reach.merging import followed_by
from reach_monitor.reach.open_loop import IDLE_NETWORK
from reach_monitor.reach.probes import Probes
from reach_monitor.reach.tube import Reach
from reach_monitor.safety.proof.feedback import Feedback, Phase
from reach_monitor.safety.proof.rest import RestCheck, Stop, just_before
from reach_monitor.safety.proof.situation import EstimateQuality
from reach_monitor.safety.proof.stillness import Stillness, prove_stillness
from reach_monitor.safety.state.boxes import hull, hull_over_steps, point_box
from reach_monitor.safety.state.commands import PendingCommands
from reach_monitor.safety.state.propagation import MAX_TUBE_STEPS

# These trade time against tightness. Any values are sound. A span is a part of a phase with one
# box of commands, and the engine takes at least one step in each.
_FIRST_BRAKING = 1.0
"""Seconds of a constant fallback that the first phase follows before the hold."""
_SPAN = 0.2
"""The usual seconds per span, and the least of a phase after the commands have ended."""
_ACTING_PHASE = 0.07
"""The most seconds per phase while commands act beside a fallback that reads the state."""
_HOLD_SPANS = (0.3, 0.05)
"""Seconds per span of the hold: at the first try, and if that does not show rest."""
_FINE_SPANS = 32
"""How many spans a fine stop has for acting, and again for braking."""
_MOST_ACTING_SPANS = 8
"""How many spans an ordinary stop may have for acting, so that old commands can drop out."""
_INSTANT = 1e-4


class StopInPhases:
    """Follows `loop`, the `stopping_loop` of a problem without a policy. A start set has a row for
    each of its variables. `constant_fallback` is a box around all that the fallback may command."""

    def __init__(
        self, problem: Problem, loop: Problem, probes: Probes, constant_fallback: Array
    ) -> None:
        robot = robot_of(problem)
        self._rest = RestCheck(problem)
        self._period = robot.cycle
        self._is_discrete = problem.is_discrete
        self._signals = len(loop.controls)
        self._engine = AffineEngine(loop, IDLE_NETWORK, MAX_TUBE_STEPS, probes, is_open=True)
        self._engine.warm_up()
        self._constant_fallback = constant_fallback
        self._feedback: Feedback | None = None
        self._stillness: Stillness | None = None
        if robot.fallback.states:
            self._feedback = Feedback(problem, loop, self._follow)
        elif not problem.is_discrete:
            self._stillness = prove_stillness(problem, constant_fallback)

    @property
    def may_creep(self) -> bool:
        """Whether a stop has to allow for motion after the robot has come to rest."""
        return self._stillness is None

    def hold(self, start: Zonotope, command: Array, seconds: float) -> Reach:
        """The tube under one command, [control], with no fallback."""
        signals = np.zeros((self._signals, 2))
        signals[: len(command)] = point_box(command)
        spans = _split(seconds, _SPAN)
        return self._follow(start, spans, [signals] * len(spans)).reach

    def stop(
        self,
        start: Zonotope,
        commands: Sequence[PendingCommands],
        acting_time: float,
        quality: EstimateQuality,
        is_fine: bool,
    ) -> Stop:
        """As `StopTubes.stop`."""
        if self._feedback:
            length = _acting_phase(acting_time)
            so_far = self._feedback.phase(start, _lasting(commands, 0.0), length, quality)
        else:
            spans = _FINE_SPANS if is_fine and not self._is_discrete else 1
            so_far = self._first_constant_phase(start, commands, acting_time, spans)
        while not isinstance(outcome := self._rest.outcome(so_far.reach, acting_time), Stop):
            length = outcome + _SPAN
            if self._feedback:
                # Its guesses hold for a whole phase, so phases stay short until the robot rests.
                length = min(length, max(_SPAN, self._rest.hold_seconds - outcome))
                phase = self._next_feedback_phase(so_far, length, commands, acting_time, quality)
            else:
                phase = self._next_constant_phase(so_far, length)
            so_far = Phase(_joined(so_far.reach, phase.reach), phase.end)
        return outcome

    def _next_feedback_phase(
        self,
        so_far: Phase,
        length: float,
        commands: Sequence[PendingCommands],
        acting_time: float,
        quality: EstimateQuality,
    ) -> Phase:
        """Goes on under a fallback that reads the state. What it reads is `quality.delay` old, so
        it comes from the end of the tube so far, and at first from before the tube."""
        assert self._feedback
        times = so_far.reach.tube.times
        end = float(times[-1])
        is_recent = times[1:] >= end - quality.delay
        recent = hull_over_steps(so_far.reach.ranges[is_recent, self._feedback.read_rows])
        if end < quality.delay:
            recent = hull(recent, quality.recent)
        lasting = None
        if end < just_before(acting_time):
            lasting = _lasting(commands, end)
            length = _acting_phase(acting_time)
        return self._feedback.phase(so_far.end, lasting, length, replace(quality, recent=recent))

    def _first_constant_phase(
        self, start: Zonotope, commands: Sequence[PendingCommands], acting_time: float, spans: int
    ) -> Phase:
        """Acting, braking and holding in one call, which is all that most stops need. The first
        two have at least so many `spans` each."""
        count = spans
        if len(commands) > 1 and self._is_discrete:
            count = math.ceil(acting_time / self._period - 1e-9)
            acting_time = count * self._period
        elif len(commands) > 1:
            count = max(spans, min(round(acting_time / self._period), _MOST_ACTING_SPANS))
        fallback = self._constant_fallback
        lasting = (_lasting(commands, k * acting_time / count) for k in range(count))
        acting = [fallback if box is None else hull(box, fallback) for box in lasting]
        until_hold = [acting_time / count] * count + [_FIRST_BRAKING / spans] * spans
        for longest in _HOLD_SPANS:
            hold = [] if self._stillness else _split(max(self._rest.hold_seconds, _SPAN), longest)
            boxes = acting + [fallback] * (spans + len(hold))
            phase = self._follow(start, until_hold + hold, boxes)
            if phase.reach.lost or not hold or self._rest.is_slow_in(phase.reach, -1):
                break
        return phase

    def _next_constant_phase(self, so_far: Phase, length: float) -> Phase:
        """Goes on under a constant fallback, for at most `length` seconds."""
        if still := self._still_phase(so_far.end, length):
            return still
        if self._stillness:  # The robot may soon be slow enough for that proof.
            end = float(so_far.reach.tube.times[-1])
            length = min(length, max(_FIRST_BRAKING / 2, end / 2))
        spans = _split(length, _SPAN)
        return self._follow(so_far.end, spans, [self._constant_fallback] * len(spans))

    def _still_phase(self, start: Zonotope, length: float) -> Phase | None:
        """One step of any length, for a robot that provably stays in one set.

        The engine's first sweep from that set contains the set. So that sweep's margins, outlines
        and rates hold throughout.
        """
        enclosure = self._stillness.enclosure(start, length) if self._stillness else None
        if enclosure is None:
            return None
        reach = self._engine.follow(enclosure, np.array([_INSTANT]), self._constant_fallback[None])
        if not (reach.is_proven and len(reach.ranges) == 1):
            return None
        if not self._rest.is_slow_in(reach, 0):
            return None
        tube = replace(
            reach.tube,
            times=np.array([0.0, length]),
            lower=reach.tube.lower[[0, 0]],
            upper=reach.tube.upper[[0, 0]],
        )
        return Phase(replace(reach, tube=tube), enclosure)

    def _follow(self, start: Zonotope, spans: Sequence[float], boxes: Sequence[Array]) -> Phase:
        """One call of the engine: the signals lie in boxes[k] for spans[k] seconds."""
        lengths = np.array(spans)
        signals = np.array(boxes)
        if self._is_discrete:  # Each span is rounded up to whole periods.
            counts = np.ceil(lengths / self._period - 1e-9).astype(int)
            lengths = np.full(counts.sum(), self._period)
            signals = np.repeat(signals, counts, axis=0)
        reach = self._engine.follow(start, lengths, signals)
        return Phase(reach, self._engine.final_set())


def _acting_phase(acting_time: float) -> float:
    """The seconds per phase that divide `acting_time` evenly."""
    return acting_time / math.ceil(acting_time / _ACTING_PHASE)


def _lasting(commands: Sequence[PendingCommands], time: float) -> Array | None:
    """A box around the commands that may still act after this time, if any do."""
    boxes = [item.box for item in commands if item.seconds > time + 1e-12]
    return hull(*boxes) if boxes else None


def _split(seconds: float, longest: float) -> list[float]:
    """Up to 100 equal spans that cover the time. Over one long step, the bound on a resting
    robot's speed would be far above the truth."""
    count = min(math.ceil(seconds / longest), 100)
    return [seconds / count * (1 + 1e-9)] * count


def _joined(first: Reach, second: Reach) -> Reach:
    """One tube from two, where `second` counts its time from the end of `first`."""
    shift = float(first.tube.times[-1])
    findings = tuple(
        item
        if item.unproven_from is None
        else replace(item, unproven_from=item.unproven_from + shift)
        for item in second.findings
    )
    tube = replace(second.tube, times=second.tube.times + shift)
    return replace(
        followed_by(first, replace(second, tube=tube, findings=findings)),
        outlines=np.concatenate([first.outlines, second.outlines]),
        ranges=np.concatenate([first.ranges, second.ranges]),
    )
