"""Searches for a counterexample, by the cross-entropy method on simulated runs.

A point of the search is an initial state, the inputs, and each disturbance's value on a few
stretches of the horizon.
"""

from __future__ import annotations

import bisect
import itertools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from reach_monitor.arrays import Array
from reach_monitor.network.layers import Evaluable
from reach_monitor.problem.definition import TIME_TOLERANCE, Problem
from reach_monitor.problem.expression import Evaluator
from reach_monitor.problem.plant import Values, named
from reach_monitor.reach.counterexample import Confirmer, Counterexample
from reach_monitor.reach.loop import all_conditions
from reach_monitor.reach.sampling import sample_box, scanner_of, simulate_runs
from reach_monitor.reach.schedule import make_schedule

_STRETCHES = 8
_ROUNDS = 12
_POPULATION = 192
_ELITE = 12
_MAX_SUBSTEPS = 512
_BETWEEN = np.linspace(0, 1, 257)[:-1, None]


class _Violation(NamedTuple):
    margin: float
    condition: int
    time: float


class Falsifier:
    """Looks for runs that break the specification, and reports only those that it can prove do."""

    def __init__(self, problem: Problem, network: Evaluable) -> None:
        self._problem, self._network = problem, network
        self._conditions = all_conditions(problem)
        self._evaluate = Evaluator([item.margin for item in self._conditions])
        self._scanner = scanner_of(problem)
        self._confirmer = Confirmer(problem, network)
        plan = make_schedule(problem.policy.period, problem.horizon)
        self._instants = plan.instants()
        self._slack = TIME_TOLERANCE * plan.span * problem.is_discrete
        stride = -(-plan.spans // (_STRETCHES if problem.disturbances else 1))
        self._switches = self._instants[:-1:stride]
        self._is_late: Callable[[], bool] = lambda: False

    def search(self, cell: Array, is_late: Callable[[], bool]) -> Counterexample | None:
        """Looks for a counterexample that starts in `cell`, a box of shape (states + inputs, 2). It
        gives up as soon as `is_late` returns True."""
        self._is_late = is_late
        noise = list(self._problem.disturbances.values())
        ranges = np.vstack([cell, *noise * len(self._switches)])
        try:
            return self._search(ranges, len(cell))
        except TimeoutError:
            return None

    def _search(self, ranges: Array, fixed: int) -> Counterexample | None:
        """Searches a box of points. The first `fixed` rows of `ranges` are states and inputs, and
        the rest are disturbances."""
        random = np.random.default_rng(0)
        stretches = len(self._switches)
        points = sample_box(ranges, _POPULATION, random)
        points[-1] = (ranges / 2).sum(axis=1)
        constant = points[: _POPULATION // 4, fixed : fixed + len(self._problem.disturbances)]
        points[: _POPULATION // 4, fixed:] = np.tile(constant, stretches)
        if found := self._violation_at_start(points):
            return found
        substeps = self._enough_substeps(points[-4:])
        tried = None
        for generation in range(_ROUNDS):
            margins = self._least_margins(points, substeps)
            elite = points[np.argsort(margins, kind="stable")[:_ELITE]]
            # A violation may hide between the samples, so the first and last rounds look closer.
            is_promising = margins.min() < 0 or generation in (0, _ROUNDS - 1)
            if is_promising and not np.array_equal(tried, elite[0]):  # type: ignore[arg-type]
                tried = elite[0]
                if found := self._examine(tried, substeps):
                    return found
            spread = 1.5 * elite.std(axis=0) + 0.1 * 0.6**generation * np.ptp(ranges, axis=1)
            points = random.normal(elite.mean(axis=0), spread, points.shape).clip(*ranges.T)
            points[:_ELITE] = elite
            if found := self._violation_at_start(points):
                return found
        return None

    def _violation_at_start(self, points: Array) -> Counterexample | None:
        """Returns a confirmed counterexample at the time 0, if one of the points has one."""
        margins = self._margins(np.array(0.0), points[:, : len(self._problem.states)], points)
        for condition, row in enumerate(margins):
            if row.min() < 0:
                run = self._describe(points[row.argmin()], self._conditions[condition].text, 0.0)
                if self._confirmer.confirms(run, condition):
                    return run
        return None

    def _sample_times(self, substeps: int) -> Array:
        """Returns the seconds at which runs are sampled: `substeps` per span, and the edges of the
        conditions' windows."""
        if self._problem.is_discrete:
            return np.array(self._instants)
        spans = [np.linspace(a, b, substeps + 1) for a, b in itertools.pairwise(self._instants)]
        edges = [edge for item in self._problem.safe for edge in (item.start, item.end)]
        return np.unique(np.concatenate([*spans, np.clip(edges, 0, self._problem.horizon)]))

    def _enough_substeps(self, points: Array) -> int:
        """Finds how many steps per span a simulation needs, by doubling them until the result
        settles. A stiff plant takes many."""
        substeps, previous = 2, None
        while substeps < _MAX_SUBSTEPS and not self._problem.is_discrete:
            final = [state for _, state in self._runs(points, substeps)][-1]
            if previous is not None and np.allclose(final, previous, rtol=1e-3, atol=1e-4):
                break
            substeps = 2 * substeps
            previous = final
        return substeps

    def _others(self, points: Array, now: float) -> Values:
        """Returns the inputs and disturbances at the time `now`, by name, for points of
        shape (runs, coordinates)."""
        problem = self._problem
        first = len(problem.states) + len(problem.inputs)
        first += (bisect.bisect_right(self._switches, now) - 1) * len(problem.disturbances)
        inputs = named(list(problem.inputs), points[:, len(problem.states) :])
        return inputs | named(list(problem.disturbances), points[:, first:])

    def _runs(self, points: Array, substeps: int) -> Iterator[tuple[float, Array]]:
        start = points[:, : len(self._problem.states)]
        runs = simulate_runs(
            self._problem,
            self._network,
            times=self._sample_times(substeps),
            state=start,
            others_at=lambda now: self._others(points, now),
            scanner=self._scanner,
        )
        for sample in runs:
            if self._is_late():
                raise TimeoutError
            yield sample

    def _margins(self, times: Array, states: Array, points: Array) -> Array:
        """Returns the margins, of shape (conditions, samples), of states of
        shape (samples, states). A margin is infinite where the condition is not due, or the run has
        failed."""
        values = {**self._others(points, 0.0), **named(self._problem.states, states)}
        margins = np.empty((len(self._conditions), len(states)))
        for k, margin in enumerate(self._evaluate(values)):
            item = self._conditions[k]
            start = item.start if k < len(self._problem.safe) else self._problem.horizon
            is_due = (start - self._slack <= times) & (times <= item.end + self._slack)
            margins[k] = np.where(is_due & np.isfinite(margin), margin, np.inf)
        return margins

    def _least_margins(self, points: Array, substeps: int) -> Array:
        """Returns each run's least margin over all conditions and times, of shape (runs,)."""
        least = np.full(len(points), np.inf)
        for now, states in self._runs(points, substeps):
            least = np.minimum(least, self._margins(np.array(now), states, points).min(axis=0))
        return least

    def _examine(self, point: Array, substeps: int) -> Counterexample | None:
        """Returns a confirmed counterexample from one point, if it has one. It also looks between
        the run's samples, and takes the deepest moment of the first violation."""
        points = point[None]
        worst = _Violation(margin=0.0, condition=0, time=0.0)
        samples = list(self._runs(points, 2 * substeps))
        shares = _BETWEEN[: 1 if self._problem.is_discrete else None]
        for (start, before), (end, after) in itertools.pairwise([*samples, samples[-1]]):
            with np.errstate(all="ignore"):
                times = start + shares[:, 0] * (end - start)
                states = before + shares * (after - before)
            margins = self._margins(times, states, points)
            condition, sample = np.unravel_index(margins.argmin(), margins.shape)
            here = _Violation(
                margin=margins.min(), condition=int(condition), time=float(times[sample])
            )
            worst = min(worst, here)
            if worst.margin < 0 <= margins.min():
                break  # The first violation is over, and an early one is the easiest to confirm.
        if worst.margin >= 0:
            return None
        run = self._describe(point, self._conditions[worst.condition].text, worst.time)
        return run if self._confirmer.confirms(run, worst.condition) else None

    def _describe(self, point: Array, condition: str, when: float) -> Counterexample:
        problem = self._problem
        initial, inputs, noise = np.split(
            point, np.cumsum([len(problem.states), len(problem.inputs)])
        )
        signals = noise.reshape(len(self._switches), len(problem.disturbances)).T.tolist()
        return Counterexample(
            initial=tuple(initial.tolist()),
            time=when,
            condition=condition,
            inputs=dict(zip(problem.inputs, inputs.tolist(), strict=True)),
            switch_times=tuple(self._switches),
            disturbance=dict(zip(problem.disturbances, map(tuple, signals), strict=True)),
        )
