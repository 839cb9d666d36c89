"""Bounds the robot's motion under commands that are only known to lie in boxes: from the
estimate's stamp to now, and from now through the stop. docs/guarantee.md has the argument."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from reach_monitor.arithmetic.zonotope import Zonotope
from reach_monitor.network.layers import Evaluable
from reach_monitor.problem.plant import Array
from reach_monitor.reach.affine.engine import AffineEngine
from reach_monitor.reach.merging import followed_by
from reach_monitor.reach.methods import with_default_analysis
from reach_monitor.reach.probes import Probes
from reach_monitor.reach.tube import Reach
from reach_monitor.safety.braking import carrying_loop, dynamics_for_intervals, stopping_loop
from reach_monitor.safety.fallback import FallbackLaw
from reach_monitor.safety.feedback import Feedback, Sensing
from reach_monitor.safety.history import SIDES, hull, over_steps
from reach_monitor.safety.model import Model, resized
from reach_monitor.safety.verdict import Doubt, Reason

MAX_STEPS = 20_000
_FIRST_BRAKING = 1.0
"""Seconds of a constant fallback that are followed before the hold. Any value is sound."""
_SHORTEST_LEG, _ACTING_LEG = 0.2, 0.07
_HOLD_PIECES = (0.3, 0.05)
_FINE_PIECES = 32
_FLOAT32 = 1e-6


@dataclass(frozen=True)
class Stop:
    reach: Reach
    rests_at: float
    """Seconds from now, or infinity if rest is unproven."""
    creep: float
    """A bound on the resting states' rates from then on; otherwise, the last such bound."""


class Motion:
    """Sets have a row per state and per input of the model, and none for controls."""

    def __init__(self, model: Model, network: Evaluable) -> None:
        problem = model.problem
        self._robot, self._period = problem.require_robot()
        self._is_discrete, self._kept = (
            problem.is_discrete,
            len(problem.states) + len(problem.inputs),
        )
        self._read = [problem.states.index(name) for name in self._robot.fallback.states]
        self._controls = len(problem.controls)
        # A discrete tube has no outline of its last state, so it gets one more.
        self._hold = self._robot.rest.hold + self._period * problem.is_discrete
        problem = with_default_analysis(problem, network)
        opened, watched = carrying_loop(problem)
        self._carrier = AffineEngine(
            opened, network, MAX_STEPS, Probes(watched=watched), is_open=True
        )
        opened, watched = stopping_loop(problem)
        self._engine = AffineEngine(
            opened, network, MAX_STEPS, Probes(model.poses, watched), is_open=True
        )
        self._signals = len(opened.controls)
        self._feedback: Feedback | None = None
        if self._read:
            self._feedback = Feedback(opened, dynamics_for_intervals(problem), self._leg)
        self._engine.warm_up()
        constant = FallbackLaw(problem).bounds(None)
        self._constant = constant + _FLOAT32 * np.abs(constant) * SIDES

    def carry(
        self, start: Zonotope, since: float, until: float, acting: Callable[[float, float], Array]
    ) -> tuple[Zonotope, Array]:
        """Also returns `Sensing.past`. `acting` bounds the commands between two times. A discrete
        plant is carried to its last instant that is not after `until`."""
        periods = (until - since) / self._period
        count = math.floor(periods + 1e-6) if self._is_discrete else math.ceil(periods - 1e-6)
        if count < 1:
            values = np.array([start.lower, start.upper]).T[self._read]
            return start, np.vstack([np.zeros_like(values), values])
        length = self._period if self._is_discrete else (until - since) / count
        boxes = np.array(
            [acting(since + k * length, since + (k + 1) * length) for k in range(count)]
        )
        start = resized(start, self._kept, self._controls)
        reach = self._carrier.follow(start, np.full(count, length), boxes)
        if reach.lost:
            text = f"The estimate cannot be carried to now under the commands sent: {reach.lost}."
            raise Doubt(Reason.BOUNDS_LOST, text)
        return resized(self._carrier.final_set(), self._kept, 0), over_steps(reach.ranges)

    def stop(
        self,
        start: Zonotope,
        commands: Array | None,
        duration: float,
        sensing: Sensing,
        is_fine: bool = False,
    ) -> Stop:
        """For `duration` seconds, the fallback or any of the commands; and then the fallback, until
        the robot has been at rest for `rest.hold`. A fine stop takes short steps until it has
        braked, which saves about a centimetre."""
        rest, start = self._robot.rest, resized(start, self._kept, self._signals)
        acts_until = duration * (1 - 1e-12)
        acting = duration / math.ceil(duration / _ACTING_LEG)
        if self._feedback:
            whole, last = self._feedback.leg(start, commands, acting, sensing)
        else:
            allowed = self._constant if commands is None else hull(commands, self._constant)
            pieces = _FINE_PIECES if is_fine and not self._is_discrete else 1
            whole, last = self._constant_leg(start, allowed, duration, pieces)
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
                recent = over_steps(
                    whole.ranges[times[1:] >= end - sensing.delay, self._feedback.sensed]
                )
                past = recent if end >= sensing.delay else hull(recent, sensing.past)
                length = min(length, max(_SHORTEST_LEG, end - rests_at))
                given, length = (commands, acting) if end < acts_until else (None, length)
                leg, last = self._feedback.leg(last, given, length, replace(sensing, past=past))
            else:
                lengths = _in_pieces(length, _SHORTEST_LEG)
                leg, last = self._leg(last, lengths, [self._constant] * len(lengths))
            whole = _joined(whole, leg)
        return Stop(whole, math.inf, math.inf)

    def _speeds(self, reach: Reach) -> Array:
        return np.abs(reach.ranges[:, : len(self._robot.rest.states)]).max(axis=(1, 2))

    def _constant_leg(
        self, start: Zonotope, commands: Array, duration: float, pieces: int
    ) -> tuple[Reach, Zonotope]:
        """Most stops in one call. If the robot does not seem to rest, shorter steps may show it."""
        first = [duration / pieces] * pieces + [_FIRST_BRAKING / pieces] * pieces
        for piece in _HOLD_PIECES:
            hold = _in_pieces(max(self._hold, _SHORTEST_LEG), piece)
            boxes = [commands] * pieces + [self._constant] * (pieces + len(hold))
            reach, last = self._leg(start, first + hold, boxes)
            if reach.lost or self._speeds(reach)[-1] <= self._robot.rest.speed:
                break
        return reach, last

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
