"""Drives `interaction_affine`."""

from __future__ import annotations

from reach_monitor.arithmetic.zonotope import Zonotope
from reach_monitor.network.layers import Evaluable
from reach_monitor.problem.definition import Problem
from reach_monitor.reach.affine.interaction import new_work
from reach_monitor.reach.affine.tube import compute_tube
from reach_monitor.reach.engine import MAX_STEPS, Engine
from reach_monitor.reach.schedule import Schedule
from reach_monitor.reach.tube import Array


class AffineEngine(Engine):
    def __init__(
        self,
        problem: Problem,
        network: Evaluable,
        max_steps: int = MAX_STEPS,
        is_open: bool = False,
    ) -> None:
        super().__init__(problem, network, max_steps, lowered=problem, is_open=is_open)
        self._work = new_work(self._loop)

    def _compute(self, initial: Zonotope, estimation_error: Array, plan: Schedule) -> int:
        if initial.symbols[0] > self._work.region.start.generators.shape[1]:
            raise ValueError("the initial set has too many generators")
        return compute_tube(self._loop, plan, initial, estimation_error, self._work, self._record)

    def final_set(self) -> Zonotope:
        """Where the last complete tube ended. Another can start from it."""
        center, generators, symbols, lower, upper = self._work.region.start
        return Zonotope(
            center.copy(), generators.copy(), symbols.copy(), lower.copy(), upper.copy()
        )
