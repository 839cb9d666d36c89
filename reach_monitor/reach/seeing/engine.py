"""The engine of `verify` for a policy that sees or remembers."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np

from reach_monitor.arithmetic.zonotope import Zonotope
from reach_monitor.arrays import Array
from reach_monitor.network.layers import Evaluable
from reach_monitor.problem.definition import METHODS, Problem, Range
from reach_monitor.reach.engine import POLICY_LOST, box_zonotope
from reach_monitor.reach.probes import Probes
from reach_monitor.reach.seeing.ideal_scanner import IdealScanner
from reach_monitor.reach.seeing.policy_bounds import Seen
from reach_monitor.reach.seeing.stepper import NEWEST, Stepper
from reach_monitor.reach.tube import Reach


class SeeingEngine(Stepper):
    """The policy first runs at time 0, and each time on a scan of that very instant."""

    def __init__(
        self, problem: Problem, network: Evaluable, max_steps: int, probes: Probes
    ) -> None:
        if problem.analysis.uses_boxes:
            raise problem.source.error(
                ("method",),
                f"{problem.analysis.method} cannot follow beams or previous(...)",
                f"Use {METHODS[0]}.",
            )
        super().__init__(problem, network, max_steps, probes)
        self._scanner = IdealScanner(problem) if problem.policy.beams else None
        self._memory: Array | None = None

    def warm_up(self) -> None:
        self.reach(self.cell_set(np.zeros((self._own_rows, 2))), horizon=self.schedule().span)

    def initial_set(self, states: Sequence[Range]) -> Zonotope:
        inputs = list(self.problem.inputs.values())
        return self.cell_set(np.array([*states, *inputs])[: self._own_rows])

    def cell_set(self, cell: Array) -> Zonotope:
        return box_zonotope(cell)

    def reach(
        self, initial: Zonotope, estimation_error: Array | None = None, horizon: float | None = None
    ) -> Reach:
        self._memory = None
        return self._run(initial, estimation_error, horizon)

    def resume(self, current: Zonotope, horizon: float) -> Reach:
        return self._run(current, None, horizon)

    def _run(self, initial: Zonotope, error: Array | None, horizon: float | None) -> Reach:
        plan = self.schedule(horizon)
        error = np.zeros(len(self.problem.states)) if error is None else error
        self.begin(initial, plan.horizon)
        for end in itertools.islice(plan.instants(), 1, None):
            seen = self._look()  # This replaces `states`, so it has to come first.
            run = self.policy.run(self.states, error, seen, self._memory)
            if run is None:
                self.lost = POLICY_LOST
                break
            self.states, self._memory = run.states, run.memory
            self.advance([(end, NEWEST)])
            if self.lost:
                break
        return self.result()

    def _look(self) -> Seen | None:
        if self._scanner is None:
            return None
        self.note_scan()
        return Seen(self._scanner.forms(self.poses()), self.scanned)
