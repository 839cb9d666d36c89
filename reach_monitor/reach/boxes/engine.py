"""Drives the box methods."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from reach_monitor.arithmetic.pinned import pin
from reach_monitor.arithmetic.zonotope import Zonotope
from reach_monitor.arrays import Array
from reach_monitor.network.layers import Evaluable
from reach_monitor.problem.definition import Problem
from reach_monitor.problem.expression import Expression, apply, fold, number
from reach_monitor.reach.boxes.embedding import compute_boxes
from reach_monitor.reach.boxes.work import new_box_work
from reach_monitor.reach.engine import Engine
from reach_monitor.reach.probes import Probes
from reach_monitor.reach.schedule import Schedule
from reach_monitor.reach.tube import Reach

_NO_DOMAIN = np.zeros((0, 2))


def _with_redundant_states(problem: Problem) -> Problem:
    """Adds a state for each redundant variable. The variable y = c . x has the dynamics c . f."""

    def combined(coefficients: tuple[float, ...]) -> Expression:
        pairs = zip(coefficients, problem.dynamics, strict=True)
        terms = [apply("multiply", number(c), rate) for c, rate in pairs if c]
        return fold("add", terms)

    redundant = problem.analysis.redundant
    return replace(
        problem,
        states=(*problem.states, *(f"#redundant {k}" for k in range(len(redundant)))),
        dynamics=(*problem.dynamics, *map(combined, redundant)),
    )


class BoxEngine(Engine):
    """Computes tubes with one of the methods that keep a box."""

    def __init__(
        self, problem: Problem, network: Evaluable, max_steps: int, probes: Probes
    ) -> None:
        super().__init__(
            problem, network, max_steps, extended=_with_redundant_states(problem), probes=probes
        )
        self._work = pin(new_box_work(self._loop, problem.analysis))

    def box_of(self, initial: Zonotope) -> Array:
        """Returns a set's box, of shape (variables, 2), with the redundant variables after the
        states."""
        box = np.column_stack([initial.lower, initial.upper])
        states = len(self.problem.states)
        coefficients = np.abs(np.reshape(self.problem.analysis.redundant, (-1, states)))
        with np.errstate(all="ignore"):  # Twice a bound on each, which the kernel then narrows.
            bound = 2 * coefficients @ np.abs(box[:states]).max(axis=1) + 1
        return np.vstack([box[:states], np.column_stack([-bound, bound]), box[states:]])

    def _compute(self, initial: Zonotope, estimation_error: Array, plan: Schedule) -> int:
        self._work.box[:] = self.box_of(initial)
        return compute_boxes(
            self._loop,
            schedule=plan,
            first_span=0,
            end_span=plan.spans,
            estimation_error=estimation_error,
            domain=_NO_DOMAIN,
            work=self._work,
            record=self._record,
        )

    def advance(self, box: Array, span: int, domain: Array) -> tuple[Reach, Array]:
        """Computes the tube over one span, and returns it with the box at the span's end. The
        policy is bounded over `domain`. All three boxes have the shape (variables, 2)."""
        self._work.box[:] = box
        outcome = compute_boxes(
            self._loop,
            schedule=self.schedule(),
            first_span=span,
            end_span=span + 1,
            estimation_error=np.zeros(0),
            domain=domain,
            work=self._work,
            record=self._record,
        )
        return self._read(outcome), self._work.box.copy()
