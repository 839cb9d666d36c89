"""Drives `interaction_affine`."""

from __future__ import annotations

from typing import NamedTuple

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
from reach_monitor.reach.record import COMPLETE
from reach_monitor.reach.schedule import Schedule, open_schedule
from reach_monitor.reach.tube import Reach

_TOLERANT_HORIZON = 1.0
_NO_ERROR = np.zeros(0)


class Ending(NamedTuple):
    """How a tube ended. The arrays are the engine's own, and its next tube overwrites them."""

    lost: str | None
    """As in `Reach`. The other fields count only if this is None."""
    states: Zonotope
    ranges: Array
    """As in `Reach`."""


class AffineEngine(Engine):
    """Computes tubes with zonotopes. With `is_open`, `follow` gives the controls in place of the
    policy. `uses_slabs` spends more time on the network's bounds: see `network.slabs`."""

    def __init__(
        self,
        problem: Problem,
        network: Evaluable,
        max_steps: int,
        probes: Probes = NO_PROBES,
        is_open: bool = False,
        uses_slabs: bool = False,
    ) -> None:
        super().__init__(
            problem, network, max_steps, extended=problem, probes=probes, is_open=is_open
        )
        self._work = pin(new_work(self._loop, uses_slabs))

    def _compute(self, initial: Zonotope, estimation_error: Array, plan: Schedule) -> int:
        if self._loop.kind == OPEN and not len(plan.controls):  # Warming up.
            plan = open_schedule(np.ones(1), np.full((1, len(self.problem.controls), 2), np.nan))
        if plan.short_step != self.short_step:
            plan = plan._replace(short_step=self.short_step)
        initial = reduced(initial, self._work.region.start.generators.shape[1])
        return compute_tube(
            self._loop,
            schedule=plan,
            initial=initial,
            estimation_error=estimation_error,
            work=self._work,
            record=self._record,
        )

    def follow(self, initial: Zonotope, lengths: Array, controls: Array) -> Reach:
        """Computes an open loop's tube, in which the controls are any signal within given boxes.

        `lengths`, of shape (spans,), are positive durations in seconds. `controls`, of
        shape (spans, controls, 2), has a box for each. In discrete time, each length is one period.
        """
        return self._read(self._follow(initial, lengths, controls))

    def follow_to_end(self, initial: Zonotope, lengths: Array, controls: Array) -> Ending:
        """As `follow`, for a caller that needs only the end. It copies nothing."""
        outcome = self._follow(initial, lengths, controls)
        if outcome != COMPLETE:
            return Ending(self._read(outcome).lost, initial, self._record.ranges[:0])
        steps = self._record.length.item() - 1
        return Ending(None, self._work.region.start, self._record.ranges[:steps])

    def _follow(self, initial: Zonotope, lengths: Array, controls: Array) -> int:
        if controls.shape != (len(lengths), len(self.problem.controls), 2):
            raise ValueError("each length needs one box of controls")
        plan = open_schedule(lengths, controls)
        # Here the horizon only sets how much width a step may add. Soundness does not depend on it.
        if plan.horizon > _TOLERANT_HORIZON:
            plan = plan._replace(horizon=_TOLERANT_HORIZON)
        return self._compute(initial, _NO_ERROR, plan)

    def resume(self, current: Zonotope, horizon: float) -> Reach:
        """As `reach`, from a set in which the last tube ended. A policy keeps what it remembers."""
        return self.reach(current, horizon=horizon)

    def final_set(self) -> Zonotope:
        """Returns a copy of the set in which the last complete tube ended. Another tube can start
        from it."""
        return Zonotope._make(part.copy() for part in self._work.region.start)
