"""The command that takes over from the policy."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from reach_monitor.arrays import Array
from reach_monitor.problem.definition import Problem, robot_of
from reach_monitor.problem.expression import Evaluator
from reach_monitor.problem.plant import Plant, named, runge_kutta

_LONGEST_GAP = 2.0
"""The most seconds that dead reckoning catches up at once."""


class FallbackLaw:
    """Evaluates `robot.fallback`, which gives each control a value or a pair of bounds."""

    def __init__(self, problem: Problem) -> None:
        fallback = robot_of(problem).fallback
        self._states = problem.states
        self._evaluate = Evaluator([*fallback.lower, *fallback.upper])
        self.needs_state = bool(fallback.states)
        self._without_state = self._bounds_at(np.full(len(self._states), np.nan))
        self._blind_command = self._held_to(self._without_state, None)

    def bounds(self, state: Array | None) -> Array:
        """The box of the fallback's commands for a state, [control, lower or upper]. A bound is 0
        where it needs a state that is missing, or is undefined."""
        if state is None or not self.needs_state:
            return self._without_state
        return self._bounds_at(state)

    def _bounds_at(self, state: Array) -> Array:
        ends = np.reshape(self._evaluate(named(self._states, state)), (2, -1)).T
        return np.sort(np.where(np.isfinite(ends), ends, 0.0), axis=1)

    def command(self, state: Array | None, external: Sequence[float] | None) -> tuple[float, ...]:
        """The external controller's command, or else zero, held to the bounds."""
        if not external and (state is None or not self.needs_state):
            return self._blind_command
        return self._held_to(self.bounds(state), external)

    @staticmethod
    def _held_to(box: Array, external: Sequence[float] | None) -> tuple[float, ...]:
        bounds = box.tolist()
        wanted = [0.0 if math.isnan(value) else value for value in external or [0.0] * len(bounds)]
        return tuple(min(max(x, low), high) for x, (low, high) in zip(wanted, bounds, strict=True))


class _Sent(NamedTuple):
    acts_from: float
    command: Array


class DeadReckoning:
    """Follows the nominal model from the last estimate, so that a fallback which needs the state
    goes on braking when localization dies. It proves nothing."""

    def __init__(self, problem: Problem) -> None:
        self._plant = Plant(problem)
        self._is_discrete = problem.is_discrete
        self._step = robot_of(problem).cycle / (1 if problem.is_discrete else 10)
        others = problem.inputs | problem.disturbances
        self._others = {name: value.middle for name, value in others.items()}
        self._stamp = -math.inf
        """Of the estimate that it started from."""
        self._time = -math.inf
        """Of `_state`."""
        self._sent = [_Sent(acts_from=-math.inf, command=np.zeros(len(problem.controls)))]
        self._state: Array | None = None

    def restart(self, stamp: float, state: Array) -> None:
        """Starts again from an estimate, [state], unless it is the one already in use."""
        if stamp != self._stamp:
            self._stamp = stamp
            self._time = stamp
            self._state = state

    def observe_command(self, command: Sequence[float], acts_from: float) -> None:
        self._sent.append(_Sent(acts_from, np.array(command)))
        self._drop_commands_before(acts_from - _LONGEST_GAP)

    def _drop_commands_before(self, time: float) -> None:
        while len(self._sent) > 1 and self._sent[1].acts_from <= time:
            del self._sent[0]

    def state(self, now: float) -> Array | None:
        """The nominal state now, or None before the first estimate."""
        self._time = max(self._time, now - _LONGEST_GAP)
        while self._state is not None and self._time + self._step <= now:
            self._drop_commands_before(self._time)
            with np.errstate(all="ignore"):
                if self._is_discrete:
                    self._state = self._dynamics(self._state)
                else:
                    self._state = runge_kutta(self._dynamics, self._state, self._step)
            self._time += self._step
        return self._state

    def _dynamics(self, state: Array) -> Array:
        """The state's rate, or in discrete time the next state."""
        return self._plant(state, self._sent[0].command, self._others)
