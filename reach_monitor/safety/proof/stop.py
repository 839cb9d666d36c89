"""Bounds the robot's motion under commands that are only known to lie in boxes: from now
through the stop. docs/guarantee.md has the argument."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from reach_monitor.arithmetic.zonotope import Zonotope
from reach_monitor.arrays import Array
from reach_monitor.network.layers import Evaluable
from reach_monitor.problem.definition import robot_of
from reach_monitor.reach.affine.engine import AffineEngine
from reach_monitor.reach.merging import followed_by
from reach_monitor.reach.probes import Probes
from reach_monitor.reach.tube import Reach
from reach_monitor.safety.fallback import FallbackLaw
from reach_monitor.safety.proof.braking import dynamics_for_intervals, stopping_loop
from reach_monitor.safety.proof.feedback import Feedback
from reach_monitor.safety.proof.situation import EstimateQuality
from reach_monitor.safety.proof.stillness import Stillness, prove_stillness
from reach_monitor.safety.state.boxes import hull, hull_over_steps
from reach_monitor.safety.state.commands import PendingCommands, as_float32
from reach_monitor.safety.state.model import Model, resized
from reach_monitor.safety.state.propagation import MAX_TUBE_STEPS, for_open_loop

_FIRST_BRAKING = 1.0
"""Seconds of a constant fallback that are followed before the hold. Any value is sound."""
_SHORTEST_LEG, _ACTING_LEG = 0.2, 0.07
_HOLD_PIECES = (0.3, 0.05)
_FINE_PIECES, _MOST_ACTING_PIECES = 32, 8
_INSTANT = 1e-4


@dataclass(frozen=True)
class Stop:
    reach: Reach
    rests_at: float
    """Seconds from now, or infinity if rest is unproven."""
    creep: float
    """A bound on the resting states' rates from then on; otherwise, the last such bound."""


class StopTubes:
    """Sets have a row per state and per input of the model, and none for controls."""

    def __init__(self, model: Model, network: Evaluable | None) -> None:
        problem = model.problem
        self._robot = robot_of(problem)
        self._period = self._robot.cycle
        self._is_discrete, self._kept = (
            problem.is_discrete,
            len(problem.states) + len(problem.inputs),
        )
        self._read = [problem.states.index(name) for name in self._robot.fallback.states]
        self._controls = len(problem.controls)
        # A discrete tube has no outline of its last state, so it gets one more.
        self._hold = self._robot.rest.hold + self._period * problem.is_discrete
        problem, network = for_open_loop(problem, network)
        opened, watched = stopping_loop(problem)
        self._engine = AffineEngine(
            opened, network, MAX_TUBE_STEPS, Probes(model.poses, watched), is_open=True
        )
        self._signals = len(opened.controls)
        self._feedback: Feedback | None = None
        if self._read:
            self._feedback = Feedback(opened, dynamics_for_intervals(problem), self._leg)
        self._engine.warm_up()
        self._constant = as_float32(FallbackLaw(problem).bounds(None))
        self._stillness: Stillness | None = None
        if not (self._read or problem.is_discrete):
            self._stillness = prove_stillness(problem, self._constant)

    @property
    def may_creep(self) -> bool:
        """Whether a stop has to allow for motion after the robot has come to rest."""
        return self._stillness is None

    def hold(self, start: Zonotope, command: Array, seconds: float) -> Reach:
        """Under one command."""
        box, lengths = np.zeros((self._signals, 2)), _in_pieces(seconds, _SHORTEST_LEG)
        box[: self._controls] = command[:, None]
        start = resized(start, self._kept, self._signals)
        return self._leg(start, lengths, [box] * len(lengths))[0]

    def stop(
        self,
        start: Zonotope,
        commands: Sequence[PendingCommands],
        duration: float,
        quality: EstimateQuality,
        is_fine: bool = False,
    ) -> Stop:
        """For `duration` seconds, the fallback or any of the commands that still last; and then the
        fallback, until the robot has been at rest for `rest.hold`. A fine stop takes short steps
        until it has braked, which saves about a centimetre."""
        rest, start = self._robot.rest, resized(start, self._kept, self._signals)
        acts_until = duration * (1 - 1e-12)
        acting = duration / math.ceil(duration / _ACTING_LEG)
        if self._feedback:
            whole, last = self._feedback.leg(start, _left(commands, 0.0), acting, quality)
        else:
            pieces = _FINE_PIECES if is_fine and not self._is_discrete else 1
            whole, last = self._constant_leg(start, commands, duration, pieces)
        while not whole.lost:
            times = whole.tube.times
            speeds = self._speeds(whole)
            moving = np.flatnonzero(~(speeds <= rest.speed) | (times[:-1] < acts_until))
            rests_at, end = float(times[moving[-1] + 1]), float(times[-1])
            if rests_at > duration + rest.within:
                return Stop(whole, math.inf, float(speeds[-1]))
            if end > rests_at and end >= rests_at + self._hold:
                return Stop(whole, rests_at, float(speeds[moving[-1] + 1 :].max()))
            length = max(rests_at + self._hold - end, 0.0) + _SHORTEST_LEG
            if self._feedback:
                recent = hull_over_steps(
                    whole.ranges[times[1:] >= end - quality.delay, self._feedback.sensed]
                )
                past = recent if end >= quality.delay else hull(recent, quality.recent)
                length = min(length, max(_SHORTEST_LEG, end - rests_at))
                given = _left(commands, end) if end < acts_until else None
                length = acting if end < acts_until else length
                leg, last = self._feedback.leg(last, given, length, replace(quality, recent=past))
            elif still := self._still_leg(last, length):
                leg, last = still
            else:
                if self._stillness:  # It may soon be slow enough.
                    length = min(length, max(_FIRST_BRAKING / 2, end / 2))
                lengths = _in_pieces(length, _SHORTEST_LEG)
                leg, last = self._leg(last, lengths, [self._constant] * len(lengths))
            whole = _joined(whole, leg)
        return Stop(whole, math.inf, math.inf)

    def _speeds(self, reach: Reach) -> Array:
        return np.abs(reach.ranges[:, : len(self._robot.rest.states)]).max(axis=(1, 2))

    def _constant_leg(
        self, start: Zonotope, commands: Sequence[PendingCommands], duration: float, pieces: int
    ) -> tuple[Reach, Zonotope]:
        """Most stops in one call. If the robot does not seem to rest, shorter steps may show it."""
        count = pieces
        if len(commands) > 1 and self._is_discrete:
            count = math.ceil(duration / self._period - 1e-9)
            duration = count * self._period
        elif len(commands) > 1:
            count = max(pieces, min(round(duration / self._period), _MOST_ACTING_PIECES))
        lasting = (_left(commands, k * duration / count) for k in range(count))
        acting = [self._constant if box is None else hull(box, self._constant) for box in lasting]
        first = [duration / count] * count + [_FIRST_BRAKING / pieces] * pieces
        for piece in _HOLD_PIECES:
            hold = [] if self._stillness else _in_pieces(max(self._hold, _SHORTEST_LEG), piece)
            boxes = acting + [self._constant] * (pieces + len(hold))
            reach, last = self._leg(start, first + hold, boxes)
            if reach.lost or not hold or self._speeds(reach)[-1] <= self._robot.rest.speed:
                break
        return reach, last

    def _still_leg(self, start: Zonotope, length: float) -> tuple[Reach, Zonotope] | None:
        """One step of any length, for a robot that provably stays in one set. The engine's first
        sweep from that set contains it, so its margins, outlines and rates hold throughout."""
        enclosure = self._stillness.enclosure(start, length) if self._stillness else None
        if enclosure is None:
            return None
        reach = self._engine.follow(enclosure, np.array([_INSTANT]), self._constant[None])
        if not (reach.is_proven and len(reach.ranges) == 1):
            return None
        if not self._speeds(reach)[0] <= self._robot.rest.speed:
            return None
        lower, upper = (
            np.array([ends[0], ends[0]]) for ends in (reach.tube.lower, reach.tube.upper)
        )
        tube = replace(reach.tube, times=np.array([0.0, length]), lower=lower, upper=upper)
        return replace(reach, tube=tube), enclosure

    def _leg(
        self, start: Zonotope, lengths: Sequence[float], boxes: Sequence[Array]
    ) -> tuple[Reach, Zonotope]:
        spans, controls = np.array(lengths), np.array(boxes)
        if self._is_discrete:
            counts = np.ceil(spans / self._period - 1e-9).astype(int)
            spans, controls = (
                np.full(counts.sum(), self._period),
                np.repeat(controls, counts, axis=0),
            )
        return self._engine.follow(start, spans, controls), self._engine.final_set()


def _left(commands: Sequence[PendingCommands], time: float) -> Array | None:
    """A box around those that may still act after this time."""
    boxes = [item.box for item in commands if item.seconds > time + 1e-12]
    return hull(*boxes) if boxes else None


def _in_pieces(length: float, piece: float) -> list[float]:
    """Over a long step, the bound on a resting robot's speed is far above the truth."""
    count = min(math.ceil(length / piece), 100)
    return [length / count * (1 + 1e-9)] * count


def _joined(first: Reach, second: Reach) -> Reach:
    """`second` counts its time from the end of `first`."""
    shift = float(first.tube.times[-1])
    findings = tuple(
        item
        if item.unproven_from is None
        else replace(item, unproven_from=item.unproven_from + shift)
        for item in second.findings
    )
    later = replace(
        second, tube=replace(second.tube, times=second.tube.times + shift), findings=findings
    )
    return replace(
        followed_by(first, later),
        outlines=np.concatenate([first.outlines, second.outlines]),
        ranges=np.concatenate([first.ranges, second.ranges]),
    )
