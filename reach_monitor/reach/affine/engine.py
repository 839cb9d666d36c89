"""Drives `interaction_affine`."""

from __future__ import annotations

import numpy as np

from reach_monitor.arithmetic.pinned import pin
from reach_monitor.arithmetic.zonotope import Zonotope, reduced
from reach_monitor.arrays import Array
from reach_monitor.network.layers import Evaluable
from reach_monitor.problem.definition import Problem
from reach_monitor.reach.affine.interaction import new_work
from reach_monitor.reach.affine.tube import compute_tube
from reach_monitor.reach.engine import Engine
from reach_monitor.reach.loop import OPEN
from reach_monitor.reach.probes import NO_PROBES, Probes
from reach_monitor.reach.schedule import Schedule, open_schedule
from reach_monitor.reach.tube import Reach

_TOLERANT_HORIZON = 1.0
_NO_ERROR = np.zeros(0)


class AffineEngine(Engine):
    def __init__(
        self,
        problem: Problem,
        network: Evaluable,
        max_steps: int,
        probes: Probes = NO_PROBES,
        is_open: bool = False,
    ) -> None:
        super().__init__(problem, network, max_steps, problem, probes, is_open)
        self._work = pin(new_work(self._loop))

    def _compute(self, initial: Zonotope, estimation_error: Array, plan: Schedule) -> int:
        if self._loop.kind == OPEN and not len(plan.controls):  # Warming up.
            plan = open_schedule(np.ones(1), np.full((1, len(self.problem.controls), 2), np.nan))
        initial = reduced(initial, self._work.region.start.generators.shape[1])
        return compute_tube(self._loop, plan, initial, estimation_error, self._work, self._record)

    def follow(self, initial: Zonotope, lengths: Array, controls: Array) -> Reach:
        """For an open loop: over each of the positive `lengths`, in turn, the controls are any
        signal in a box of `controls`. In discrete time, each length is one period."""
        if controls.shape != (len(lengths), len(self.problem.controls), 2):
            raise ValueError("each length needs one box of controls")
        plan = open_schedule(lengths, controls)
        # Here the horizon only sets how much width a step may add. Soundness does not depend on it.
        plan = plan._replace(horizon=min(plan.horizon, _TOLERANT_HORIZON))
        return self._read(self._compute(initial, _NO_ERROR, plan))

    def final_set(self) -> Zonotope:
        """Where the last complete tube ended. Another can start from it."""
        center, generators, symbols, lower, upper = self._work.region.start
        return Zonotope(
            center.copy(), generators.copy(), symbols.copy(), lower.copy(), upper.copy()
        )
