"""The phases of a stop under a fallback that reads the state, late and with an error.

What such a fallback commands depends on how the robot has just moved, which in turn depends on
what it commanded. So each phase guesses bounds on that motion, and then proves the guess.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from reach_monitor.arithmetic.expansion import Expansion, new_expansion
from reach_monitor.arithmetic.faces import CLEARLY_NARROWER, confine, march_faces, rate_over
from reach_monitor.arithmetic.interval import Interval
from reach_monitor.arithmetic.natural import Cones, find_cones
from reach_monitor.arithmetic.tape import Tape, make_tape
from reach_monitor.arithmetic.zonotope import Zonotope, new_zonotope
from reach_monitor.arrays import Array
from reach_monitor.problem.definition import Problem, robot_of
from reach_monitor.reach.loop import variable_names
from reach_monitor.reach.tube import Reach
from reach_monitor.safety.proof.braking import dynamics_for_intervals
from reach_monitor.safety.proof.situation import EstimateQuality
from reach_monitor.safety.state.boxes import OUTWARD, box_between, hull, hull_over_steps

_GUESSES = 12
_FACE_STEPS = 32


class Phase(NamedTuple):
    """A part of a stop: its tube, with times from its own start, and the set in which it ends."""

    reach: Reach
    end: Zonotope


Follow = Callable[[Zonotope, Sequence[float], Sequence[Array]], Phase]
"""Runs the engine from a set, for spans of so many seconds, with a box of signals in each."""


class _Dynamics(NamedTuple):
    """One form of the dynamics, ready for interval arithmetic."""

    tape: Tape
    cones: Cones
    work: Expansion


class Feedback:
    """`open_loop` is the `braking.stopping_loop` of the problem, and `follow` runs it."""

    def __init__(self, problem: Problem, open_loop: Problem, follow: Follow) -> None:
        robot = robot_of(problem)
        self._follow = follow
        self._is_discrete = problem.is_discrete
        self._controls = len(problem.controls)
        self._read = [problem.states.index(name) for name in robot.fallback.states]
        self._resting = [problem.states.index(name) for name in robot.rest.states]
        self.read_rows = slice(len(self._resting), len(self._resting) + 2 * len(self._read))
        """The rows of `Reach.ranges` with the rates, and then the values, of the states read."""
        tapes = [
            make_tape(dynamics, variable_names(open_loop), open_loop.disturbances)
            for dynamics in dynamics_for_intervals(problem)
        ]
        self._dynamics = [_Dynamics(tape, find_cones(tape), new_expansion(tape)) for tape in tapes]
        nowhere = np.zeros((tapes[0].first, 2))  # Compiles the kernels, or loads them.
        self._march(0, (0.0, 0.0), 1.0, nowhere)
        confine(new_zonotope(1, 1), 0, (0.0, 0.0), 0.0, CLEARLY_NARROWER)
        self._rate(0, nowhere)

    def phase(
        self, start: Zonotope, commands: Array | None, length: float, quality: EstimateQuality
    ) -> Phase:
        """`length` seconds under anything between the fallback and the box `commands`, or under
        the fallback alone if that is None.

        This guesses bounds on the rates and the values of the states read. It accepts a tube that
        stays strictly within them, because nothing can then be the first to leave. While commands
        act, their box is guessed in the same way, until it holds the fallback's commands too.
        """
        is_alone = commands is None
        allowed = np.zeros((self._controls, 2)) if commands is None else commands
        switch = (1.0, 1.0) if is_alone else (0.0, 0.0)
        guess = quality.recent + 1e-6 * (1 + np.abs(quality.recent)) * OUTWARD
        for attempt in range(_GUESSES):
            signals = np.vstack([allowed, switch, self._errors_and_readings(guess, quality)])
            phase = self._follow(start, [length], [signals])
            if phase.reach.lost:
                return phase
            if not self._is_discrete:
                phase = self._follow_faces(start, phase, signals)
            ranges = hull_over_steps(phase.reach.ranges)
            motion = ranges[self.read_rows]
            fallback = ranges[self.read_rows.stop :]
            if _is_inside(motion, guess) and (is_alone or _is_inside(fallback, allowed)):
                return phase
            guess = _widened(guess, motion, attempt)
            if not is_alone:
                allowed = _widened(allowed, fallback, attempt)
        lost = replace(phase.reach, lost="the fallback's gain is too high for its delay")
        return Phase(lost, phase.end)

    def _errors_and_readings(self, guess: Array, quality: EstimateQuality) -> Array:
        """The box of the last signals, if the states' rates and values stay within `guess`.

        The fallback reads x(t - d) + e = x(t) - d * (a mean rate) + e, with 0 <= d <= delay.
        Also, |x(t - d) - x(t)| is at most the width of the range of x.
        """
        rates, values = np.split(guess, 2)
        noise = quality.error[self._read, None] * OUTWARD
        moved = hull(-quality.delay * rates, np.zeros_like(rates))
        width = np.ptp(values, axis=1, keepdims=True)
        box = np.vstack([noise + moved.clip(-width, width), values + noise])
        return box + 1e-12 * np.abs(box) * OUTWARD

    def _follow_faces(self, start: Zonotope, phase: Phase, signals: Array) -> Phase:
        """Narrows the states that the fallback reads: in the end set, and in `Reach.ranges`.

        The engine does the same within a step, but only for rates that saturate, and it knows only
        one form of the dynamics. The guess of the next phase needs more than that: without this,
        the bounds feed their own excess back, and even a linear brake is not proven to stop.
        """
        tube = phase.reach.tube
        ranges = phase.reach.ranges
        assert tube.sweep_lower is not None
        assert tube.sweep_upper is not None
        box = box_between(start.lower, start.upper).copy()  # Holds every variable throughout.
        box[: len(tube.states)] = box_between(tube.sweep_lower.min(0), tube.sweep_upper.max(0))
        box[-len(signals) :] = signals
        length = float(tube.times[-1])
        first_value_row = self.read_rows.stop - len(self._read)
        radii = np.zeros(len(start.center))
        for row, state in enumerate(self._read, first_value_row):
            at_start = (start.lower[state], start.upper[state])
            at_end, swept = self._march(state, at_start, length, box)
            radii[state] = confine(phase.end, state, at_end, 0.0, CLEARLY_NARROWER)
            ranges[:, row] = ranges[:, row].clip(*swept)
            box[state] = box[state].clip(*swept)
        for row, state in enumerate([*self._resting, *self._read]):
            ranges[:, row] = ranges[:, row].clip(*self._rate(state, box))
        return Phase(phase.reach, _with_box(phase.end, radii))

    def _march(
        self, state: int, start: Interval, length: float, box: Array
    ) -> tuple[Interval, Interval]:
        """Bounds a state at the end and throughout, by the tighter of the two forms."""
        results = [
            march_faces(item.tape, item.cones, state, start, (length, _FACE_STEPS), box, item.work)
            for item in self._dynamics
        ]
        at_end, swept = zip(*results, strict=True)
        return _tightest(at_end), _tightest(swept)

    def _rate(self, state: int, box: Array) -> Interval:
        """Bounds a state's rate over a box of all variables, by the tighter of the two forms."""
        rates = [rate_over(item.tape, item.cones, state, box, item.work) for item in self._dynamics]
        return _tightest(rates)


def _tightest(enclosures: Sequence[Interval]) -> Interval:
    """The intersection of enclosures of one value."""
    return max(low for low, _ in enclosures), min(high for _, high in enclosures)


def _with_box(zonotope: Zonotope, radii: Array) -> Zonotope:
    """The set with a new symbol for each row whose entry of `radii` is not 0."""
    added = np.diag(radii)[:, radii > 0]
    generators = np.hstack([zonotope.generators[:, : zonotope.symbols[0]], added])
    return zonotope._replace(generators=generators, symbols=np.array([generators.shape[1]]))


def _is_inside(inner: Array, outer: Array) -> bool:
    """Whether one box lies strictly within the other."""
    return bool((outer[:, 0] < inner[:, 0]).all() and (inner[:, 1] < outer[:, 1]).all())


def _widened(guess: Array, found: Array, attempt: int) -> Array:
    """The next guess. Each bound that `found` has reached moves a little beyond `found`."""
    missing = (found - guess) * OUTWARD
    extra = 0.2 * (1 + attempt) * missing + 0.002 * np.ptp(found, axis=1, keepdims=True) + 1e-6
    return np.where(missing >= 0, found + extra * OUTWARD, guess)
