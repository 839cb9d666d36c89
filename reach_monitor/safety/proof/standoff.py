"""Keeps the robot farther from obstacles than the proof alone would, so that it can always leave.

A robot that is stopped at the very edge of what is provable can prove no move, not even one that
leads away. So a command must also keep some room on its nominal path. This only ever refuses
commands, and so has no part in soundness.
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

OUTER, _INNER = 0.05, 0.025
"""Metres. A command may come up to OUTER, creep on towards INNER, and get no nearer than that."""
_CREEP = 0.2
"""The share of the room above INNER that one command may use."""
_MOST_JITTER = 0.03
"""The next estimate may be nearer by its error. This much of that is kept in reserve too."""
_TOLERANCE = 2e-4
_FAR = 0.15


class Standoff:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.rollouts = problem, Rollouts(problem)
        self.pose = robot_of(problem).pose
        self.conditions = [item for item in problem.safe if item.start <= 0]
        self.margins = Evaluator([item.margin for item in self.conditions])
        position = {problem.states[k] for k in self.pose[:2]}
        self.is_distance = [
            not position.isdisjoint(variables_of([item.margin])) for item in self.conditions
        ]
        """The others, such as a speed limit, have units of their own."""


class StandoffCheck:
    """How much room nominal paths have in one cycle, from each condition and then each obstacle."""

    def __init__(self, standoff: Standoff, situation: Situation) -> None:
        self._standoff, self.view, self.rollouts = standoff, situation.view, standoff.rollouts
        problem, center = standoff.problem, situation.start.center
        self.start = center[: len(self.rollouts.origin)]
        self.state = center[: len(problem.states)]
        self._inputs = named(list(problem.inputs), self.start[len(problem.states) :])
        self._anchor = center[-3:].tolist()
        """With a scan, the pose that it was placed from."""
        error = math.hypot(*situation.quality.error[standoff.pose[:2]])
        self._reserve = error + min(error, _MOST_JITTER)
        self._spreads = (
            [] if all(standoff.is_distance) else self._spreads_of(situation.quality.error)
        )

    def _margins(self, states: Array) -> list[Array]:
        """Of each condition, for states of shape (..., state)."""
        values = named(self._standoff.problem.states, states) | self._inputs
        return [np.broadcast_to(x, states.shape[:-1]) for x in self._standoff.margins(values)]

    def _spreads_of(self, widths: Array) -> list[float]:
        """How much of each condition's margin the estimate's error takes."""
        nudged = self.state + np.vstack([np.zeros_like(widths), np.diag(widths)])
        return [float(np.abs(x - x[0]).sum()) + 1e-9 for x in self._margins(nudged)]

    def clearances(self, states: Array, far: float = _FAR) -> Array:
        """From [sample, state, run] to [source, sample, run]. NaN counts as no room."""
        standoff, shape = self._standoff, states[:, 0].shape
        rows = []
        for k, margin in enumerate(
            self._margins(states.swapaxes(1, 2)) if standoff.conditions else ()
        ):
            if standoff.is_distance[k]:
                rows.append(margin - self._reserve)
            else:  # Two spreads count as INNER, and three as OUTER.
                rows.append(_INNER + (OUTER - _INNER) * (margin / self._spreads[k] - 2))
        if self.view.names:
            poses = states[:, standoff.pose].swapaxes(1, 2).reshape(-1, len(standoff.pose))
            found = self.view.clearances_at(poses, self._anchor, self._reserve, far)
            rows += list(found.reshape(-1, *shape))
        return np.fmax(rows, -np.inf)

    def _nearest(self, held: Array, far: float) -> Array:
        """The least clearance, [source, run], on paths that are followed by the fallback."""
        path = np.concatenate([held, self.rollouts.braked(self.start, held[-1])])
        return self.clearances(path, far).min(axis=1)

    @cached_property
    def least(self) -> Array:
        """The clearance that a command has to keep from each source."""
        anyway = self._nearest(self.state[None, :, None], _FAR)[:, 0]
        crept = anyway - _CREEP * (anyway - _INNER).clip(0, 1)
        return np.minimum(crept, OUTER) - _TOLERANCE

    def shortfalls(self, held: Array) -> Array:
        """For paths that are followed by the fallback: [source, run], above 0 where too close."""
        nearest = self._nearest(held, _FAR)
        if (nearest >= OUTER).all():  # The usual case, which needs no `least`.
            return np.zeros_like(nearest)
        with np.errstate(invalid="ignore"):
            return self.least[:, None] - nearest

    def is_kept(self, held: Array) -> NDArray[np.bool_]:
        """For each run."""
        return np.asarray((self.shortfalls(held) <= 0).all(axis=0))

    def obstacle_in_the_way(self, command: Array, seconds: float) -> str | None:
        """What the command comes too close to, if it is held for so long."""
        shortfalls = self.shortfalls(self.rollouts.held(self.start, command[None], seconds))[:, 0]
        return None if (shortfalls <= 0).all() else self._name(int(shortfalls.argmax()))

    def obstacle_within_creep(
        self, command: Array, seconds: float, stop: CheckedTube
    ) -> str | None:
        """What the command approaches although its proven stop has little margin left from it.
        This is the standoff of a robot that may creep, which its nominal path does not show."""
        kept = np.full(len(stop.findings), OUTER)
        for k, spread in enumerate(self._spreads):
            kept[k] = OUTER if self._standoff.is_distance[k] else 3 * spread
        is_tight = np.array([item.margin for item in stop.findings]) < kept
        if not is_tight.any():
            return None
        anyway = self._nearest(self.state[None, :, None], FAR)[:, 0]
        nearest = self._nearest(self.rollouts.held(self.start, command[None], seconds), FAR)[:, 0]
        is_crowded = is_tight & (nearest < anyway - _TOLERANCE)
        return self._name(int(is_crowded.argmax())) if is_crowded.any() else None

    def _name(self, source: int) -> str:
        return [*(item.text for item in self._standoff.conditions), *self.view.names][source]
