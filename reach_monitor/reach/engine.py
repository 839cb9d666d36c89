"""What all methods share: a lowered problem, its memory, and the reading of results."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from reach_monitor.arithmetic.pinned import pin
from reach_monitor.arithmetic.zonotope import Zonotope
from reach_monitor.arrays import Array
from reach_monitor.network.backend import Bounder
from reach_monitor.network.layers import Evaluable
from reach_monitor.problem.definition import Problem, Range
from reach_monitor.reach import record as rec
from reach_monitor.reach.loop import all_conditions, lower_loop, variable_names
from reach_monitor.reach.probes import Probes
from reach_monitor.reach.schedule import Schedule, make_schedule
from reach_monitor.reach.tube import Finding, Reach, Tube

MAX_STEPS = 200_000
OUT_OF_TIME = "the time ran out"

_MAX_RECORDED = 10_000_000
"""Steps times variables."""
_WHY_LOST = {
    rec.PLANT_UNDEFINED: "the set overflowed, or left the domain of a function in the model",
    rec.POLICY_UNDEFINED: "the set overflowed, or left the domain of a function in the policy",
    rec.NO_ENCLOSURE: "no step was short enough: the set blows up, or nears a domain's edge",
    rec.FULL: "it took too many steps: the set blows up, or the model is very stiff",
    rec.CROSSED: "the Euler step is too long, and has turned the box inside out",
}


def box_zonotope(ranges: Sequence[Range] | Array) -> Zonotope:
    lower, upper = np.array(np.transpose(ranges), np.float64, order="C")
    center = np.where(lower == upper, lower, lower / 2 + upper / 2)
    radius = np.nextafter(np.maximum(upper - center, center - lower), np.inf)
    generators = np.ascontiguousarray(np.diag(radius)[:, lower != upper])
    return Zonotope(center, generators, np.array([generators.shape[1]]), lower, upper)


class Engine(ABC):
    """Reuses its memory between calls, so each thread needs its own. See `methods.make_engine`."""

    def __init__(
        self,
        problem: Problem,
        network: Evaluable,
        max_steps: int,
        lowered: Problem,
        probes: Probes,
        is_open: bool = False,
    ) -> None:
        self.problem = problem
        with problem.source.at("analysis", "bounds"):
            self._bounder = Bounder(network, problem.analysis.bounds)
        self._loop = pin(lower_loop(lowered, network, self._bounder.backend, is_open, probes))
        steps = min(max_steps, _MAX_RECORDED // self._loop.dynamics.first)
        self._record = pin(rec.new_record(self._loop, probes, steps))

    @abstractmethod
    def _compute(self, initial: Zonotope, estimation_error: Array, plan: Schedule) -> int:
        """Fills the record, and returns its outcome."""

    def schedule(self, horizon: float | None = None) -> Schedule:
        problem = self.problem
        euler = None if problem.is_discrete else problem.analysis.euler
        return make_schedule(problem.policy.period, horizon or problem.horizon, euler)

    def warm_up(self) -> None:
        """Compiles the kernels, or loads them from the cache."""
        self.reach(self.initial_set([Range(math.nan, math.nan)] * len(self.problem.states)))

    def initial_set(self, states: Sequence[Range]) -> Zonotope:
        return self.cell_set(np.array([*states, *self.problem.inputs.values()]))

    def cell_set(self, cell: Array) -> Zonotope:
        """From a box over the states and the inputs."""
        return box_zonotope(np.vstack([cell, np.zeros((len(self.problem.controls), 2))]))

    def reach(
        self, initial: Zonotope, estimation_error: Array | None = None, horizon: float | None = None
    ) -> Reach:
        """`initial` covers `loop.variable_names`. At each control instant, the policy sees the
        states give or take `estimation_error`."""
        states = len(self.problem.states)
        error = np.zeros(states) if estimation_error is None else estimation_error
        if len(initial.center) != len(variable_names(self.problem)):
            raise ValueError("the initial set does not fit the problem")
        if error.shape != (states,) or not (error >= 0).all():
            raise ValueError("the estimation error needs one non-negative number per state")
        return self._read(self._compute(initial, error, self.schedule(horizon)))

    def allow(self, is_allowed: bool) -> None:
        """From any thread: while not allowed, every tube ends at its next step."""
        self._record.limit[0] = len(self._record.times) * is_allowed

    def _read(self, outcome: int) -> Reach:
        problem, record, states = self.problem, self._record, len(self.problem.states)
        if self._bounder.has_failed:
            with problem.source.at("analysis", "bounds"):
                self._bounder.check()
        count = int(record.length[0])
        times, boxes = record.times[:count].copy(), record.boxes[:count, :, :states].copy()
        sweeps = record.sweeps[: count - 1].copy()
        swept = (None, None) if problem.is_discrete else sweeps[:, :, :states].swapaxes(0, 1)
        lost = None if outcome == rec.COMPLETE else _WHY_LOST[outcome]
        if outcome == rec.FULL and count < len(record.times):
            lost = OUT_OF_TIME
        findings = []
        notes = record.margins.tolist(), record.doubted_at.tolist(), record.last_margins.tolist()
        for k, (condition, margin, doubted_at, last) in enumerate(
            zip(all_conditions(problem), *notes, strict=True)
        ):
            if lost and times[-1] <= condition.end + 1e-6 * problem.horizon:
                margin, doubted_at = -math.inf, min(doubted_at, float(times[-1]))
            unproven_from = None if doubted_at == math.inf else doubted_at
            last = -math.inf if lost else last
            findings.append(
                Finding(condition.text, k >= len(problem.safe), margin, unproven_from, last)
            )
        return Reach(
            tube=Tube(problem.states, times, boxes[:, 0], boxes[:, 1], swept[0], swept[1]),
            findings=tuple(findings),
            lost=lost,
            controls=sweeps[:, :, self._loop.first_control :],
            outlines=record.outlines[: count - 1].copy(),
            ranges=record.ranges[: count - 1].copy(),
            is_rigorous=not problem.analysis.euler,
        )
