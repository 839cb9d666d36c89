"""Holds a lowered problem and its memory, and computes tubes from it."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from reach_monitor.arithmetic.zonotope import Zonotope
from reach_monitor.network.layers import Network
from reach_monitor.problem.definition import Problem, Range
from reach_monitor.problem.errors import quote
from reach_monitor.reach import record as rec
from reach_monitor.reach.interaction import new_work
from reach_monitor.reach.interaction_affine import compute_tube
from reach_monitor.reach.loop import all_conditions, lower_loop, schedule
from reach_monitor.reach.tube import Array, Finding, Reach, Tube

MAX_STEPS = 200_000
_MAX_RECORDED = 10_000_000
"""Steps times variables."""

_WHY_LOST = {
    rec.PLANT_UNDEFINED: "the set overflowed, or left the domain of a function in the model",
    rec.POLICY_UNDEFINED: "the set overflowed, or left the domain of a function in the policy",
    rec.NO_ENCLOSURE: "no step was short enough: the set blows up, or nears a domain's edge",
    rec.FULL: "it took too many steps: the set blows up, or the model is very stiff",
}


def box_zonotope(ranges: Sequence[Range] | Array) -> Zonotope:
    lower, upper = np.array(np.transpose(ranges), np.float64, order="C")
    center = np.where(lower == upper, lower, lower / 2 + upper / 2)
    radius = np.nextafter(np.maximum(upper - center, center - lower), np.inf)
    generators = np.ascontiguousarray(np.diag(radius)[:, lower != upper])
    return Zonotope(center, generators, np.array([generators.shape[1]]), lower, upper)


def require_method(problem: Problem, method: str | None = None) -> str:
    method = method or problem.method
    if method != "interaction_affine":
        raise problem.source.error(
            ("method",), f"the method {quote(method)} is not available", "Use interaction_affine."
        )
    return method


class Engine:
    """Reuses its memory between calls, so each thread needs its own."""

    def __init__(
        self, problem: Problem, network: Network, is_open: bool = False, max_steps: int = MAX_STEPS
    ) -> None:
        self._problem = problem
        self._loop = lower_loop(problem, network, is_open)
        self._work = new_work(self._loop)
        self._max_steps = min(max_steps, _MAX_RECORDED // self._loop.dynamics.first)
        self._record = rec.new_record(self._loop, self._max_steps)

    def warm_up(self) -> None:
        """Compiles the kernels, or loads them from the cache."""
        self.reach(self.initial_set([Range(math.nan, math.nan)] * self._loop.states))

    def initial_set(self, states: Sequence[Range]) -> Zonotope:
        controls = [Range(0.0, 0.0)] * len(self._problem.controls)
        return box_zonotope([*states, *self._problem.inputs.values(), *controls])

    def reach(
        self, initial: Zonotope, estimation_error: Array | None = None, horizon: float | None = None
    ) -> Reach:
        """`initial` covers `loop.variable_names`. At each control instant, the policy sees the
        states give or take `estimation_error`."""
        problem, loop = self._problem, self._loop
        variables, capacity = self._work.region.start.generators.shape
        error = np.zeros(loop.states) if estimation_error is None else estimation_error
        if len(initial.center) != variables or initial.symbols[0] > capacity:
            raise ValueError("the initial set does not fit the problem")
        if error.shape != (loop.states,) or not (error >= 0).all():
            raise ValueError("the estimation error needs one non-negative number per state")
        plan = schedule(problem.policy.period, horizon or problem.horizon)
        return self._read(compute_tube(loop, plan, initial, error, self._work, self._record))

    def _read(self, outcome: int) -> Reach:
        problem, loop, record = self._problem, self._loop, self._record
        count = record.length[0]
        times, boxes = record.times[:count].copy(), record.boxes[:count].copy()
        sweeps = record.sweeps[: count - 1].copy()
        swept = (None, None) if loop.is_discrete else sweeps[:, :, : loop.states].swapaxes(0, 1)
        lost_at = math.inf if outcome == rec.COMPLETE else float(times[-1])
        findings = []
        for k, condition in enumerate(all_conditions(problem)):
            margin, doubted_at = float(record.margins[k]), float(record.doubted_at[k])
            if lost_at <= min(condition.end, times[-1]):
                margin, doubted_at = -math.inf, min(doubted_at, lost_at)
            unproven_from = None if doubted_at == math.inf else doubted_at
            findings.append(Finding(condition.text, k >= len(problem.safe), margin, unproven_from))
        return Reach(
            tube=Tube(problem.states, times, boxes[:, 0], boxes[:, 1], swept[0], swept[1]),
            findings=tuple(findings),
            lost=None if outcome == rec.COMPLETE else _WHY_LOST[outcome],
            controls=sweeps[:, :, loop.first_control :],
        )
