"""What all methods share: a problem's tapes, their memory, and the reading of results."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from reach_monitor.arithmetic.pinned import pin
from reach_monitor.arithmetic.zonotope import Zonotope, around_box
from reach_monitor.arrays import Array
from reach_monitor.network.backend import Bounder
from reach_monitor.network.layers import Evaluable
from reach_monitor.problem.definition import Problem, Range
from reach_monitor.reach import record as rec
from reach_monitor.reach.loop import all_conditions, make_loop, variable_names
from reach_monitor.reach.probes import Probes
from reach_monitor.reach.schedule import Schedule, make_schedule
from reach_monitor.reach.tube import Finding, Reach, Tube

DEFAULT_MAX_STEPS = 200_000
OUT_OF_TIME = "the time ran out"
POLICY_LOST = "the set overflowed, or left the domain of a function in the policy"

_MAX_RECORDED = 10_000_000
"""The most steps times variables that a record may hold."""
_WHY_LOST = {
    rec.PLANT_UNDEFINED: "the set overflowed, or left the domain of a function in the model",
    rec.POLICY_UNDEFINED: POLICY_LOST,
    rec.NO_ENCLOSURE: "no step was short enough: the set blows up, or nears a domain's edge",
    rec.FULL: "it took too many steps: the set blows up, or the model is very stiff",
    rec.CROSSED: "the Euler step is too long, and has turned the box inside out",
}


def box_zonotope(ranges: Sequence[Range] | Array) -> Zonotope:
    """Returns a zonotope that contains a box of shape (variables, 2), with one symbol for each
    variable that is not a point."""
    return around_box(np.array(ranges, np.float64, order="C"))


class Recorder:
    """A problem's tapes, the memory that receives a tube, and the reading of that tube.

    It reuses its memory between calls, so each thread needs its own. `extended` is the problem that
    the kernels see, which may have more states than `problem`.
    """

    def __init__(
        self,
        problem: Problem,
        network: Evaluable,
        max_steps: int,
        extended: Problem,
        probes: Probes,
        is_open: bool = False,
    ) -> None:
        self.problem = problem
        self.short_step = 0.0
        """Seconds. The default method does not halve a step this short merely to be tighter, which
        caps the time that a tube takes. Any value is sound."""
        self._variables = len(variable_names(problem))
        self._conditions = all_conditions(problem)
        self._no_error = np.zeros(len(problem.states))
        with problem.source.at("analysis", "bounds"):
            self._bounder = Bounder(network, problem.analysis.bounds)
        self._loop = pin(
            make_loop(extended, network, self._bounder.backend, is_open=is_open, probes=probes)
        )
        steps = min(max_steps, _MAX_RECORDED // self._loop.dynamics.first)
        self._record = pin(rec.new_record(self._loop, probes, steps))

    def _read(self, outcome: int) -> Reach:
        """Copies the result out of the record, which the next tube overwrites."""
        problem, record = self.problem, self._record
        if self._bounder.has_failed:
            with problem.source.at("analysis", "bounds"):
                self._bounder.check()
        count = record.length.item()
        lost = None if outcome == rec.COMPLETE else _WHY_LOST[outcome]
        if outcome == rec.FULL and count < len(record.times):
            lost = OUT_OF_TIME
        return Reach(
            tube=self._read_tube(count),
            findings=self._read_findings(lost_at=float(record.times[count - 1]) if lost else None),
            lost=lost,
            controls=record.sweeps[: count - 1, self._loop.first_control :].copy(),
            outlines=record.outlines[: count - 1].copy(),
            ranges=record.ranges[: count - 1].copy(),
            is_rigorous=not problem.analysis.euler,
        )

    def _read_tube(self, count: int) -> Tube:
        """Reads the first `count` instants, without the redundant states of a box method."""
        problem, record = self.problem, self._record
        states = len(problem.states)
        boxes = record.boxes[:count, :states]
        sweeps = None if problem.is_discrete else record.sweeps[: count - 1, :states]
        return Tube(
            states=problem.states,
            times=record.times[:count].copy(),
            lower=boxes[..., 0].copy(),
            upper=boxes[..., 1].copy(),
            sweep_lower=None if sweeps is None else sweeps[..., 0].copy(),
            sweep_upper=None if sweeps is None else sweeps[..., 1].copy(),
        )

    def _read_findings(self, lost_at: float | None) -> tuple[Finding, ...]:
        """Reads one finding per condition. If the tube ended early, at `lost_at` seconds, then each
        condition that was still due is unproven from there on."""
        problem, record = self.problem, self._record
        findings = []
        margins, times = record.margins.tolist(), record.unproven_from.tolist()
        for k, condition in enumerate(self._conditions):
            margin, unproven_from = margins[k], times[k]
            if lost_at is not None and lost_at <= condition.end + 1e-6 * problem.horizon:
                margin = -math.inf
                unproven_from = min(unproven_from, lost_at)
            finding = Finding(
                condition=condition.text,
                is_goal=k >= len(problem.safe),
                margin=margin,
                unproven_from=None if unproven_from == math.inf else unproven_from,
                last_margin=record.last_margins.item(k) if lost_at is None else -math.inf,
            )
            findings.append(finding)
        return tuple(findings)


class Engine(Recorder, ABC):
    """Computes tubes for one problem. Get one from `methods.make_engine`."""

    @abstractmethod
    def _compute(self, initial: Zonotope, estimation_error: Array, plan: Schedule) -> int:
        """Fills the record, and returns its outcome."""

    def schedule(self, horizon: float | None = None) -> Schedule:
        """Returns the schedule for `horizon` seconds, by default the problem's."""
        problem = self.problem
        euler = None if problem.is_discrete else problem.analysis.euler
        return make_schedule(
            problem.policy.period, horizon or problem.horizon, euler, self.short_step
        )

    def warm_up(self) -> None:
        """Compiles the kernels, or loads them from the cache."""
        self.reach(self.initial_set([Range(math.nan, math.nan)] * len(self.problem.states)))

    def initial_set(self, states: Sequence[Range]) -> Zonotope:
        """Returns the set to start from, given a range per state. The inputs take their declared
        ranges."""
        return self.cell_set(np.array([*states, *self.problem.inputs.values()]))

    def cell_set(self, cell: Array) -> Zonotope:
        """Returns the set to start from, given a box of shape (states + inputs, 2)."""
        return around_box(np.array(cell, np.float64, order="C"), zeros=len(self.problem.controls))

    def reach(
        self, initial: Zonotope, estimation_error: Array | None = None, horizon: float | None = None
    ) -> Reach:
        """Computes the tube from `initial` over `horizon` seconds, by default the problem's.

        `initial` covers `loop.variable_names`. At each control instant, the policy sees the states
        give or take `estimation_error`, of shape (states,).
        """
        error = self._no_error if estimation_error is None else estimation_error
        if len(initial.center) != self._variables:
            raise ValueError("the initial set does not fit the problem")
        if error.shape != self._no_error.shape or not all(part >= 0 for part in error.tolist()):
            raise ValueError("the estimation error needs one non-negative number per state")
        return self._read(self._compute(initial, error, self.schedule(horizon)))

    def allow(self, is_allowed: bool) -> None:
        """Allows or forbids computing. While it is forbidden, every tube ends at its next step. Any
        thread may call this."""
        self._record.limit[0] = len(self._record.times) * is_allowed
