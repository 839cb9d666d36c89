"""Propagates a set of states through time, under commands that are known to lie in boxes."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from reach_monitor.arithmetic.zonotope import Zonotope
from reach_monitor.arrays import Array
from reach_monitor.problem.definition import Problem, robot_of
from reach_monitor.problem.expression import Expression, apply, number, variable
from reach_monitor.reach.affine.engine import AffineEngine, Ending
from reach_monitor.reach.open_loop import IDLE_NETWORK, without_policy
from reach_monitor.reach.probes import Probes
from reach_monitor.safety.state.boxes import box_between, hull_over_steps
from reach_monitor.safety.state.model import Model, resized
from reach_monitor.safety.verdict import CannotCertify, Reason

MAX_TUBE_STEPS = 20_000
"""The most steps of any tube in the monitor."""
_NOTHING_READ = np.zeros((0, 2))

Acting = Callable[[float, float], Array]
"""Gives a box around the commands between two times."""


class Propagated(NamedTuple):
    states: Zonotope
    on_the_way: Array
    """How the states that the fallback reads have moved. It is a box with a row for each one's
    rate, and then a row for each one's value."""


def rates_of(
    problem: Problem, dynamics: Sequence[Expression], names: Sequence[str]
) -> tuple[Expression, ...]:
    """The change per second of each named state, in continuous or discrete time."""
    chosen = [dynamics[problem.states.index(name)] for name in names]
    if not problem.is_discrete:
        return tuple(chosen)
    changes = (apply("subtract", new, variable(x)) for new, x in zip(chosen, names, strict=True))
    return tuple(apply("divide", item, number(robot_of(problem).cycle)) for item in changes)


class Propagator:
    """Follows the model without its policy. Sets have the rows of `Model.start`."""

    def __init__(self, model: Model) -> None:
        problem = without_policy(model.problem)
        robot = robot_of(problem)
        self._cycle = robot.cycle
        self._is_discrete = problem.is_discrete
        self._rows = len(problem.states) + len(problem.inputs)
        self._controls = len(problem.controls)
        read = robot.fallback.states
        self._read = [problem.states.index(name) for name in read]
        watched = (*rates_of(problem, problem.dynamics, read), *map(variable, read))
        unconditional = replace(problem, safe=(), goal=())
        self._engine = AffineEngine(
            unconditional, IDLE_NETWORK, MAX_TUBE_STEPS, Probes(watched=watched), is_open=True
        )

    def propagate(self, start: Zonotope, since: float, until: float, acting: Acting) -> Propagated:
        """The set of states at the time `until`, from the set `start` at the time `since`.

        A discrete plant is propagated to its last instant that is not after `until`. Raises
        `CannotCertify` if bounds are lost.
        """
        lengths = self._lengths(until - since)
        if not lengths and not self._read:
            return Propagated(start, _NOTHING_READ)
        if not lengths:
            values = box_between(start.lower, start.upper)[self._read]
            return Propagated(start, on_the_way=np.vstack([np.zeros_like(values), values]))
        _, end, ranges = self._follow(self.with_controls(start), since, lengths, acting)
        on_the_way = hull_over_steps(ranges) if self._read else _NOTHING_READ
        return Propagated(resized(end, kept=self._rows, zeros=0), on_the_way)

    def with_controls(self, states: Zonotope) -> Zonotope:
        """A copy with a row of zeros for each control, as a tube starts from."""
        return resized(states, kept=self._rows, zeros=self._controls)

    def carry_on(self, start: Zonotope, since: float, until: float, acting: Acting) -> Zonotope:
        """As `propagate`, from one result of `with_controls` to another. That saves a copy."""
        if lengths := self._lengths(until - since):
            return self.with_controls(self._follow(start, since, lengths, acting).states)
        return start

    def _lengths(self, seconds: float) -> list[float]:
        """Equal spans of at most a cycle each."""
        periods = seconds / self._cycle
        if self._is_discrete:
            return [self._cycle] * math.floor(periods + 1e-6)
        count = math.ceil(periods - 1e-6)
        return [seconds / count] * count if count > 0 else []

    def _follow(
        self, start: Zonotope, since: float, lengths: list[float], acting: Acting
    ) -> Ending:
        boxes = [acting(since + k * step, since + (k + 1) * step) for k, step in enumerate(lengths)]
        ending = self._engine.follow_to_end(start, np.array(lengths), np.array(boxes))
        if ending.lost:
            text = f"The estimate cannot be carried to now under the commands sent: {ending.lost}."
            raise CannotCertify(Reason.BOUNDS_LOST, text)
        return ending
