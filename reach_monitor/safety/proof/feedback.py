"""Legs of a stop under a fallback that reads the state, late and with an error."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from reach_monitor.arithmetic.expansion import new_expansion
from reach_monitor.arithmetic.faces import march, rate_over
from reach_monitor.arithmetic.natural import find_cones
from reach_monitor.arithmetic.tape import lower
from reach_monitor.arithmetic.zonotope import Zonotope
from reach_monitor.arrays import Array
from reach_monitor.problem.definition import Problem, robot_of
from reach_monitor.problem.expression import Expression
from reach_monitor.reach.loop import variable_names
from reach_monitor.reach.tube import Reach
from reach_monitor.safety.proof.situation import EstimateQuality
from reach_monitor.safety.state.boxes import OUTWARD, hull, hull_over_steps

_GUESSES = 12
_FACE_STEPS = 32
Follow = Callable[[Zonotope, Sequence[float], Sequence[Array]], tuple[Reach, Zonotope]]


class Feedback:
    """For the loop and the watched expressions of `braking.stopping_loop`."""

    def __init__(
        self, opened: Problem, dynamics: Sequence[Sequence[Expression]], follow: Follow
    ) -> None:
        robot = robot_of(opened)
        self._follow, self._is_discrete = follow, opened.is_discrete
        self._controls = len(robot.command)
        self._read = [opened.states.index(name) for name in robot.fallback.states]
        self._resting = [opened.states.index(name) for name in robot.rest.states]
        self.sensed = slice(len(robot.rest.states), len(robot.rest.states) + 2 * len(self._read))
        tapes = [lower(form, variable_names(opened), opened.disturbances) for form in dynamics]
        self._forms = [(tape, find_cones(tape), new_expansion(tape)) for tape in tapes]
        nowhere = np.zeros((tapes[0].first, 2))  # Compiles the kernels, or loads them.
        self._march(0, 1.0, 0.0, 1.0, nowhere)
        self._rate(0, nowhere)

    def _march(self, state: int, sign: float, start: float, length: float, box: Array) -> Array:
        face, pace = (state, sign, sign * start), (length, _FACE_STEPS)
        bounds = [march(tape, cones, face, pace, box.copy(), w) for tape, cones, w in self._forms]
        return sign * np.min(bounds, axis=0)

    def _rate(self, state: int, box: Array) -> tuple[float, float]:
        rates = [rate_over(tape, cones, state, box, work) for tape, cones, work in self._forms]
        return max(rate[0] for rate in rates), min(rate[1] for rate in rates)

    def leg(
        self, start: Zonotope, commands: Array | None, length: float, quality: EstimateQuality
    ) -> tuple[Reach, Zonotope]:
        """Under the fallback alone, or under anything between it and the commands.

        The fallback reads x(t - d) + e = x(t) - d * (a mean rate) + e. So this guesses bounds on
        the rates and the values, and accepts a tube that stays strictly within them: nothing can
        then be the first to leave.
        """
        count, is_alone = len(self._read), commands is None
        noise = quality.error[self._read, None] * OUTWARD
        allowed = np.zeros((self._controls, 2)) if commands is None else commands
        guess = quality.recent + 1e-6 * (1 + np.abs(quality.recent)) * OUTWARD
        for attempt in range(_GUESSES):
            moved = hull(-quality.delay * guess[:count], np.zeros((count, 1)))
            span = np.ptp(guess[count:], axis=1, keepdims=True)
            errors = noise + moved.clip(-span, span)
            seen = np.vstack([errors, guess[count:] + noise])
            box = np.vstack([allowed, (is_alone, is_alone), seen + 1e-12 * np.abs(seen) * OUTWARD])
            reach, end = self._follow(start, [length], [box])
            if reach.lost:
                return reach, end
            if not self._is_discrete:
                end = self._narrowed(start, end, reach, box)
            ranges = hull_over_steps(reach.ranges)
            found, laws = ranges[self.sensed], ranges[self.sensed.stop :]
            if _is_inside(found, guess) and (is_alone or _is_inside(laws, allowed)):
                return reach, end
            guess = _widened(guess, found, attempt)
            allowed = allowed if is_alone else _widened(allowed, laws, attempt)
        return replace(reach, lost="the fallback's gain is too high for its delay"), end

    def _narrowed(self, start: Zonotope, end: Zonotope, reach: Reach, signals: Array) -> Zonotope:
        """Also narrows the watched rates and values in `reach`."""
        tube, box = reach.tube, np.array([start.lower, start.upper]).T.copy()
        assert tube.sweep_lower is not None
        assert tube.sweep_upper is not None
        box[: len(tube.states)] = np.array([tube.sweep_lower.min(0), tube.sweep_upper.max(0)]).T
        box[-len(signals) :], length = signals, float(tube.times[-1])
        for k, i in enumerate(self._read, self.sensed.stop - len(self._read)):
            low, lowest = self._march(i, -1.0, start.lower[i], length, box)
            high, highest = self._march(i, 1.0, start.upper[i], length, box)
            reach.ranges[:, k] = reach.ranges[:, k].clip(lowest, highest)
            end = _confined(end, i, max(low, end.lower[i]), min(high, end.upper[i]))
            box[i] = box[i].clip(lowest, highest)
        for k, i in enumerate([*self._resting, *self._read]):
            reach.ranges[:, k] = reach.ranges[:, k].clip(*self._rate(i, box))
        return end


def _confined(zonotope: Zonotope, variable: int, low: float, high: float) -> Zonotope:
    """If the new bounds are much narrower than the variable's form, they replace it."""
    zonotope.lower[variable], zonotope.upper[variable] = low, high
    count = zonotope.symbols[0]
    if high - low > 1.8 * np.abs(zonotope.generators[variable, :count]).sum():
        return zonotope
    generators = np.hstack([zonotope.generators[:, :count], np.zeros((len(zonotope.center), 1))])
    zonotope.center[variable] = middle = (low + high) / 2
    generators[variable] = 0.0
    generators[variable, -1] = np.nextafter(max(high - middle, middle - low), np.inf)
    return zonotope._replace(generators=generators, symbols=zonotope.symbols + 1)


def _is_inside(inner: Array, outer: Array) -> bool:
    return bool((outer[:, 0] < inner[:, 0]).all() and (inner[:, 1] < outer[:, 1]).all())


def _widened(guess: Array, found: Array, attempt: int) -> Array:
    """On the sides where it failed, by a bit more than was missing."""
    missing = (found - guess) * OUTWARD
    room = 0.2 * (1 + attempt) * missing + 0.002 * np.ptp(found, axis=1, keepdims=True) + 1e-6
    return np.where(missing >= 0, found + room * OUTWARD, guess)
