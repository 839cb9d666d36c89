"""Predicts recorded motion in plain floating point, for many trial values at once."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from reach_monitor.arrays import Array
from reach_monitor.calibration.drive import Drive, Indices, Mask, is_pose
from reach_monitor.problem.definition import robot_of
from reach_monitor.problem.document import Source
from reach_monitor.problem.expression import Evaluator, variables_of
from reach_monitor.problem.loader import build_problem
from reach_monitor.problem.parser import NAME
from reach_monitor.problem.plant import runge_kutta
from reach_monitor.problem.scope import Scope

DELAY = "#delay"
"""Among a trial's values: seconds from a command to its effect."""
TIMEOUT = "#timeout"
"""Seconds of silence after which the base takes the command to be zero."""
BRISKNESS = "#briskness"
"""A factor on the rates of all states but the pose."""
_STEP = 0.02
_FAR = 1e6

Values = Mapping[str, float | Array]
"""By name: one number for all trials, or an array [trial]."""


class Windows(NamedTuple):
    """Stretches of a drive, each predicted from its first estimate."""

    first: Indices
    """[window]"""
    later: Indices
    """[window, sample]: the estimates that follow. The last is repeated to fill a row."""
    is_real: Mask
    """[window, sample]: False for those repeats."""
    elapsed: Array
    """[window, sample], in seconds."""

    def take(self, chosen: Indices | slice) -> Windows:
        return Windows._make(part[chosen] for part in self)


def windows_of(drive: Drive, every: float, seconds: float, most_samples: int = 1000) -> Windows:
    """Windows of so many seconds that start `every` so many, and wherever a stretch starts. Each
    has at least one later estimate."""
    ends = drive.stretch_ends()
    is_new = np.diff(np.floor(drive.times / every), prepend=-1) + np.diff(ends, prepend=-1) > 0
    first = np.flatnonzero(is_new & (ends > np.arange(len(ends))))
    last = np.searchsorted(drive.times, drive.times[first] + seconds, side="right") - 1
    last = np.minimum(np.maximum(last, first + 1), ends[first])
    count = int((last - first).max(initial=1))
    stride = math.ceil(count / most_samples)
    later = first[:, None] + np.arange(stride, count + stride, stride)
    is_real = later - stride < last[:, None]
    later = np.minimum(later, last[:, None])
    return Windows(first, later, is_real, drive.times[later] - drive.times[first, None])


@dataclass(frozen=True)
class Paths:
    """Predicted states on an even grid of time."""

    states: Array
    """[step, state, trial, window]"""
    step: float

    def of_window(self, index: int) -> Paths:
        return Paths(self.states[..., index : index + 1], self.step)

    def at(self, elapsed: Array) -> Array:
        """The states at the times [window, sample], as [trial, window, sample, state]."""
        return _interpolated(self.states, elapsed / self.step)

    def as_reported(self, elapsed: Array, is_pose: Mask, seconds: float) -> Array:
        """Like `at`, but with the twist's mean over the last so many seconds. Before its start, a
        path is taken to be constant."""
        if not seconds:
            return self.at(elapsed)
        sums = (np.cumsum(self.states, axis=0) - (self.states + self.states[0]) / 2) * self.step
        since = elapsed - seconds
        before = self.states[0].transpose(1, 2, 0)[:, :, None] * (-since).clip(min=0)[:, :, None]
        ends = [_interpolated(sums, time / self.step) for time in (since.clip(min=0), elapsed)]
        return np.where(is_pose, self.at(elapsed), (ends[1] - ends[0] + before) / seconds)


def _interpolated(table: Array, steps: Array) -> Array:
    below = np.minimum(steps.astype(int), len(table) - 2)
    share = (steps - below)[:, :, None, None]
    window = np.arange(len(steps))[:, None]
    mixed = table[below, :, :, window] * (1 - share) + table[below + 1, :, :, window] * share
    return mixed.transpose(3, 0, 1, 2)


class Predictor:
    """A problem file's dynamics, in which the constants named in `free` can be varied."""

    def __init__(self, document: Any, source: Source, free: Collection[str] = ()) -> None:
        self.problem = problem = build_problem(document, source)
        self.is_pose = is_pose(problem)
        scope = Scope(source)
        for section in ("states", "controls", "inputs", "disturbances"):
            for name in getattr(problem, section):
                scope.declare(name, (section,))
        anything = ("states", "controls", "inputs", "disturbances", "constants")
        texts = document["update" if problem.is_discrete else "dynamics"]
        for section, name, text in _needed(document, texts.values()):
            meaning = None if name in free else scope.expression(text, (), anything)
            scope.declare(name, (section,), meaning)
        dynamics = [scope.expression(texts[name], (), anything) for name in problem.states]
        self.names = variables_of(dynamics)
        """All that the dynamics depend on."""
        self._dynamics = Evaluator(dynamics)
        self._step = robot_of(problem).cycle if problem.is_discrete else _STEP
        self._defaults = {DELAY: 0.0, TIMEOUT: math.inf, BRISKNESS: 1.0}
        self._defaults |= dict.fromkeys(problem.disturbances, 0.0)
        self._defaults |= {name: value.middle for name, value in problem.inputs.items()}

    def paths(
        self, drive: Drive, begins: Array, start: Array, seconds: float, values: Values
    ) -> Paths:
        """Follows the recorded commands for so many seconds from each of the times `begins`.

        `start` is [window, state] or [trial, window, state]. Disturbances are 0 unless given.
        """
        problem = self.problem
        given = {**self._defaults, **values}
        trials = max(len(start) if start.ndim == 3 else 1, *map(np.size, given.values()))
        named: dict[str, Any] = {
            name: value if np.ndim(value) == 0 else np.reshape(value, (-1, 1))
            for name, value in given.items()
        }
        steps = max(math.ceil(seconds / self._step), 1)
        grid = begins + self._step * np.arange(steps + 1)[:, None]
        timings = np.broadcast_arrays(given[DELAY], given[TIMEOUT], np.zeros(trials))[:2]
        distinct, which = np.unique(np.transpose(timings), axis=0, return_inverse=True)
        commands = np.stack([_acting(drive, grid - d, timeout) for d, timeout in distinct], axis=2)
        states = np.empty((steps + 1, len(problem.states), trials, len(begins)))
        states[0] = np.broadcast_to(start, (trials, *start.shape[-2:])).transpose(2, 0, 1)
        briskness = np.where(self.is_pose[:, None, None], 1.0, named[BRISKNESS])

        def rate(state: Array) -> Array:
            result = np.empty_like(state)
            rows = self._dynamics(named | dict(zip(problem.states, state, strict=True)))
            for k, row in enumerate(rows):
                result[k] = row
            return result * briskness if BRISKNESS in values and not problem.is_discrete else result

        with np.errstate(all="ignore"):
            for k in range(steps):
                named.update(zip(problem.controls, commands[k][:, which.ravel()], strict=True))
                now = states[k]
                states[k + 1] = rate(now) if problem.is_discrete else runge_kutta(rate, now, _STEP)
        return Paths(np.nan_to_num(states, copy=False, nan=_FAR).clip(-_FAR, _FAR), self._step)


def _needed(document: Any, texts: Iterable[str]) -> list[tuple[str, str, str]]:
    """The section, name and text of each constant and definition that the texts depend on, in the
    file's order. The other definitions may be the policy's."""
    names = {name for text in texts for name in NAME.findall(text)}
    needed = []
    for section in ("definitions", "constants"):
        for name, text in reversed((document.get(section) or {}).items()):
            if name in names:
                names.update(NAME.findall(text))
                needed.append((section, name, text))
    return needed[::-1]


def _acting(drive: Drive, grid: Array, timeout: float) -> Array:
    """The mean command between the times [step + 1, window], as [step, control, window]. A mean
    changes smoothly with the delay, which lets least squares find that."""
    times = np.append(drive.command_times, drive.command_times[-1] + _FAR)
    held = np.minimum(np.diff(times), timeout)
    corners = np.column_stack([times[:-1], times[:-1] + held]).ravel()
    means = []
    for column in drive.commands.T:
        after = np.cumsum(held * column)
        sums = np.column_stack([np.append(0.0, after[:-1]), after]).ravel()
        means.append(np.diff(np.interp(grid, corners, sums), axis=0) / np.diff(grid, axis=0))
    return np.stack(means, axis=1)
