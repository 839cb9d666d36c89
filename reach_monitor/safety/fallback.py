"""The command that takes over from the policy."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from reach_monitor.arrays import Array
from reach_monitor.problem.definition import Problem, robot_of
from reach_monitor.problem.expression import Evaluator
from reach_monitor.problem.plant import Plant, named, runge_kutta

_LONGEST_GAP = 2.0


class FallbackLaw:
    def __init__(self, problem: Problem) -> None:
        fallback = robot_of(problem).fallback
        self._states = problem.states
        self._evaluate = Evaluator([*fallback.lower, *fallback.upper])
        self.needs_state = bool(fallback.states)
        self._without_state = self._bounds_at(np.full(len(self._states), np.nan))

    def bounds(self, state: Array | None) -> Array:
        """[control, lower or upper]. Zeros where it needs a missing state, or is undefined."""
        return (
            self._without_state if state is None or not self.needs_state else self._bounds_at(state)
        )

    def _bounds_at(self, state: Array) -> Array:
        ends = np.reshape(self._evaluate(named(self._states, state)), (2, -1)).T
        return np.sort(np.where(np.isfinite(ends), ends, 0.0), axis=1)

    def command(self, state: Array | None, external: Sequence[float] | None) -> tuple[float, ...]:
        """The external controller's command, or else zero, held to the bounds."""
        bounds = self.bounds(state).tolist()
        wanted = [0.0 if math.isnan(value) else value for value in external or [0.0] * len(bounds)]
        return tuple(min(max(x, low), high) for x, (low, high) in zip(wanted, bounds, strict=True))


class DeadReckoning:
    """Follows the nominal model from the last estimate, so that a fallback which needs the state
    goes on braking when localization dies. It proves nothing."""

    def __init__(self, problem: Problem) -> None:
        self._plant, self._is_discrete = Plant(problem), problem.is_discrete
        self._step = robot_of(problem).cycle / (1 if problem.is_discrete else 10)
        others = problem.inputs | problem.disturbances
        self._others = {name: value.middle for name, value in others.items()}
        self._stamp = self._time = -math.inf
        self._sent: list[tuple[float, Array]] = [(-math.inf, np.zeros(len(problem.controls)))]
        self._state: Array | None = None

    def restart(self, stamp: float, state: Array) -> None:
        if stamp != self._stamp:
            self._stamp, self._time, self._state = stamp, stamp, state

    def observe_command(self, command: Sequence[float], acts_from: float) -> None:
        self._sent.append((acts_from, np.array(command)))
        self._drop_commands_before(acts_from - _LONGEST_GAP)

    def _drop_commands_before(self, time: float) -> None:
        while len(self._sent) > 1 and self._sent[1][0] <= time:
            del self._sent[0]

    def state(self, now: float) -> Array | None:
        self._time = max(self._time, now - _LONGEST_GAP)
        while self._state is not None and self._time + self._step <= now:
            self._drop_commands_before(self._time)
            with np.errstate(all="ignore"):
                is_jump, state = self._is_discrete, self._state
                self._state = (
                    self._rate(state) if is_jump else runge_kutta(self._rate, state, self._step)
                )
            self._time += self._step
        return self._state

    def _rate(self, state: Array) -> Array:
        return self._plant(state, self._sent[0][1], self._others)
