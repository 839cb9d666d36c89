"""Drives the box methods."""

from __future__ import annotations

import functools
from dataclasses import replace

import numpy as np

from reach_monitor.arithmetic.pinned import pin
from reach_monitor.arithmetic.zonotope import Zonotope
from reach_monitor.arrays import Array
from reach_monitor.network.layers import Evaluable
from reach_monitor.problem.definition import Problem
from reach_monitor.problem.expression import Expression, apply, number
from reach_monitor.reach.boxes.embedding import compute_boxes
from reach_monitor.reach.boxes.work import new_box_work
from reach_monitor.reach.engine import Engine
from reach_monitor.reach.probes import Probes
from reach_monitor.reach.schedule import Schedule
from reach_monitor.reach.tube import Reach

_NO_DOMAIN = np.zeros((0, 2))


def _with_redundant_states(problem: Problem) -> Problem:
    """y = c . x has the dynamics c . f."""

    def combined(coefficients: tuple[float, ...]) -> Expression:
        pairs = zip(coefficients, problem.dynamics, strict=True)
        terms = [apply("multiply", number(c), rate) for c, rate in pairs if c]
        return functools.reduce(functools.partial(apply, "add"), terms)

    redundant = problem.analysis.redundant
    return replace(
        problem,
        states=(*problem.states, *(f"#redundant {k}" for k in range(len(redundant)))),
        dynamics=(*problem.dynamics, *map(combined, redundant)),
    )


class BoxEngine(Engine):
    def __init__(
        self, problem: Problem, network: Evaluable, max_steps: int, probes: Probes
    ) -> None:
        super().__init__(problem, network, max_steps, _with_redundant_states(problem), probes)
        self._work = pin(new_box_work(self._loop, problem.analysis))

    def box_of(self, initial: Zonotope) -> Array:
        """The box over all variables, the redundant ones included."""
        box, states = np.column_stack([initial.lower, initial.upper]), len(self.problem.states)
        coefficients = np.abs(np.reshape(self.problem.analysis.redundant, (-1, states)))
        with np.errstate(all="ignore"):  # Twice a bound on each, which the kernel then narrows.
            reach = 2 * coefficients @ np.abs(box[:states]).max(axis=1) + 1
        return np.vstack([box[:states], np.column_stack([-reach, reach]), box[states:]])

    def _compute(self, initial: Zonotope, estimation_error: Array, plan: Schedule) -> int:
        self._work.box[:] = self.box_of(initial)
        spans = (0, plan.spans)
        return compute_boxes(
            self._loop, plan, spans, estimation_error, _NO_DOMAIN, self._work, self._record
        )

    def advance(self, box: Array, span: int, domain: Array) -> tuple[Reach, Array]:
        """One span from a box, with the policy bounded over `domain`. Also returns the new box."""
        self._work.box[:] = box
        spans, no_error = (span, span + 1), np.zeros(0)
        outcome = compute_boxes(
            self._loop, self.schedule(), spans, no_error, domain, self._work, self._record
        )
        return self._read(outcome), self._work.box.copy()
