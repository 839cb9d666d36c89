"""Keeps the robot farther from obstacles than the proof alone would, so that it can always leave.

A robot that is stopped at the very edge of what is provable can prove no move, not even one that
leads away. So a command must also keep some clearance on its nominal path, the standoff:

    clearance above OUTER       any command
    between INNER and OUTER     a command may use a fifth of what is left above INNER
    below INNER                 a command may get no nearer

This only ever refuses commands, and so has no part in soundness. A source is anything to keep
clear of: each condition, and then each obstacle. Paths are [sample, state, run], as in `Rollouts`.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from reach_monitor.arrays import Array
from reach_monitor.problem.definition import Problem, robot_of
from reach_monitor.problem.expression import Evaluator, variables_of
from reach_monitor.problem.plant import named
from reach_monitor.safety.obstacles.boundary import FAR
from reach_monitor.safety.proof.checked_tube import CheckedTube
from reach_monitor.safety.proof.rollouts import Rollouts
from reach_monitor.safety.proof.situation import Situation

OUTER = 0.05
_INNER = 0.025
"""Both are in metres."""
_USABLE_SHARE = 0.2
"""The share of the clearance above INNER that one command may use."""
_MOST_JITTER = 0.03
"""The next estimate may lie nearer, by its error. Up to so many metres are reserved for that."""
_TOLERANCE = 2e-4
"""Metres by which a path may get nearer, and still count as no nearer."""
AMPLE = OUTER + 0.02
"""Metres of clearance that are enough for any command or detour."""
_SEARCH_RANGE = AMPLE + 0.005
"""Metres beyond which the exact clearance does not matter to the standoff."""
_FEW_RUNS = 8
"""So many paths are checked sooner in one go than in two."""


class Standoff:
    """The part of the standoff that depends only on the problem."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.rollouts = Rollouts(problem)
        self.pose = robot_of(problem).pose
        self.conditions = [item for item in problem.safe if item.start <= 0]
        self.margins = Evaluator([item.margin for item in self.conditions])
        position = {problem.states[k] for k in self.pose[:2]}
        self.is_distance = [
            not position.isdisjoint(variables_of([item.margin])) for item in self.conditions
        ]
        """Whether each condition is on the position. A speed limit, say, has a unit of its own."""


class StandoffCheck:
    """Tests nominal paths against the standoff, in the situation of one cycle."""

    def __init__(self, standoff: Standoff, situation: Situation) -> None:
        problem = standoff.problem
        center = situation.start.center
        error = situation.quality.error
        self._standoff = standoff
        self.view = situation.view
        self.rollouts = standoff.rollouts
        self.start = center[: len(self.rollouts.origin)]
        """The nominal states and inputs now, from which paths start."""
        self.state = center[: len(problem.states)]
        self._anchor = center[-3:].tolist()
        """With a scan, the pose that it was placed from."""
        position_error = math.hypot(*(error[k] for k in standoff.pose[:2]))
        self._reserve = position_error + min(position_error, _MOST_JITTER)
        """Metres that every distance loses to the estimate's error."""
        self._margin_errors = [] if all(standoff.is_distance) else self._errors_of_margins(error)

    def clearances(self, paths: Array, search_range: float = _SEARCH_RANGE) -> Array:
        """In metres, [source, sample, run]. An undefined one is minus infinity."""
        standoff = self._standoff
        rows = []
        margins = self._margins(paths.swapaxes(1, 2)) if standoff.conditions else []
        for k, margin in enumerate(margins):
            if standoff.is_distance[k]:
                rows.append(margin - self._reserve)
            else:  # Twice the margin's error counts as INNER, and three times as OUTER.
                rows.append(_INNER + (OUTER - _INNER) * (margin / self._margin_errors[k] - 2))
        if not self.view.boundaries:
            return np.fmax(rows, -np.inf)
        poses = paths.swapaxes(1, 2).take(standoff.pose, axis=2).reshape(-1, len(standoff.pose))
        found = self.view.clearances_at(poses, self._anchor, self._reserve, search_range)
        found = found.reshape(-1, len(paths), paths.shape[2])
        return np.fmax(np.concatenate([rows, found]) if rows else found, -np.inf)

    @cached_property
    def required(self) -> Array:
        """The clearance in metres that a command has to keep, [source]."""
        if_braking = self._nearest_if_braking_now(_SEARCH_RANGE)
        usable = _USABLE_SHARE * (if_braking - _INNER).clip(0, 1)
        return np.minimum(if_braking - usable, OUTER) - _TOLERANCE

    def is_kept(self, paths: Array) -> NDArray[np.bool_]:
        """Whether each path keeps the standoff, also while the fallback brakes after it, [run]."""
        paths = self.rollouts.with_braking(self.start, paths)
        if paths.shape[2] <= _FEW_RUNS:
            return self._is_kept_on(paths)
        # Most paths that break the standoff do so at their end, so only the others are followed.
        is_kept = self._is_kept_on(paths[-1:])
        if is_kept.any():
            is_kept[is_kept] = self._is_kept_on(paths[:, :, is_kept])
        return is_kept

    def _is_kept_on(self, samples: Array) -> NDArray[np.bool_]:
        nearest = self.clearances(samples).min(axis=1)
        return np.asarray((self._shortfalls(nearest) <= 0).all(axis=0))

    def obstacle_in_the_way(self, command: Array, seconds: float) -> str | None:
        """The name of the source whose standoff the command breaks, if it is held for so long."""
        path = self.rollouts.held(self.start, command[None], seconds)
        clearances = self.clearances(self.rollouts.with_braking(self.start, path))
        if min(clearances.ravel().tolist(), default=OUTER) >= OUTER:
            return None  # The usual case, which saves computing `required`.
        shortfalls = self._shortfalls(clearances.min(axis=1))[:, 0]
        return None if (shortfalls <= 0).all() else self._name(int(shortfalls.argmax()))

    def obstacle_within_creep(
        self, command: Array, seconds: float, stop: CheckedTube
    ) -> str | None:
        """The standoff of a robot that may creep at rest, which no nominal path shows.

        Its proven stop has to show the standoff in place of the path. This names a source from
        which `stop` is less than OUTER clear, and which the command still approaches.
        """
        needed = np.full(len(stop.findings), OUTER)
        for k, error in enumerate(self._margin_errors):
            needed[k] = OUTER if self._standoff.is_distance[k] else 3 * error
        is_tight = np.array([item.margin for item in stop.findings]) < needed
        if not is_tight.any():
            return None
        if_braking = self._nearest_if_braking_now(FAR)
        nearest = self._nearest(self.rollouts.held(self.start, command[None], seconds), FAR)[:, 0]
        is_broken = is_tight & (nearest < if_braking - _TOLERANCE)
        return self._name(int(is_broken.argmax())) if is_broken.any() else None

    def is_outside_at_end(self, tube: CheckedTube) -> bool:
        """Whether a tube ends at least INNER from every obstacle and condition on the position."""
        standoff = self._standoff
        is_distance = zip(standoff.conditions, standoff.is_distance, strict=True)
        names = {*self.view.names, *(item.text for item, counts in is_distance if counts)}
        return all(x.last_margin >= _INNER for x in tube.findings if x.condition in names)

    def _margins(self, states: Array) -> list[Array]:
        """Each condition's margin, [...], for states of the shape [..., state]."""
        problem = self._standoff.problem
        inputs = named(list(problem.inputs), self.start[len(problem.states) :])
        values = named(problem.states, states) | inputs
        return [np.broadcast_to(x, states.shape[:-1]) for x in self._standoff.margins(values)]

    def _errors_of_margins(self, error: Array) -> list[float]:
        """About how much of each condition's margin the estimate's error, [state], takes."""
        nudged = self.state + np.vstack([np.zeros_like(error), np.diag(error)])
        return [float(np.abs(x - x[0]).sum()) + 1e-9 for x in self._margins(nudged)]

    def _nearest(self, paths: Array, search_range: float) -> Array:
        """The least clearance on each path and the braking after it, [source, run]."""
        with_braking = self.rollouts.with_braking(self.start, paths)
        return self.clearances(with_braking, search_range).min(axis=1)

    def _nearest_if_braking_now(self, search_range: float) -> Array:
        """The least clearance under the fallback alone, [source]."""
        return self._nearest(self.state[None, :, None], search_range)[:, 0]

    def _shortfalls(self, nearest: Array) -> Array:
        """By how much each path breaks the standoff, from its `_nearest`, both [source, run]. At
        most 0 where it does not."""
        if (nearest >= OUTER).all():
            return np.zeros_like(nearest)
        with np.errstate(invalid="ignore"):
            return self.required[:, None] - nearest

    def _name(self, source: int) -> str:
        return [*(item.text for item in self._standoff.conditions), *self.view.names][source]
