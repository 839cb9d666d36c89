"""Fits constants, the delay and the command time-out to recorded motion."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from reach_monitor.arrays import Array
from reach_monitor.calibration.drive import LONGEST_DELAY, Drive, Mask
from reach_monitor.calibration.prediction import DELAY, TIMEOUT, Predictor, Values, windows_of

_SECONDS = 1.2
_MOST_WINDOWS = 100
_MOST_SAMPLES = 24
_TYPICAL_MISS = 0.04
"""As a share of a state's range. A larger miss counts by its size, and not by its square."""
_LEAST_RANGE = 0.2
_DELAYS = np.arange(0.0, LONGEST_DELAY + 0.01, 0.05)
_TIMEOUTS = np.array([0.1, 0.15, 0.2, 0.25, 0.3, 0.4, 0.5, 0.6, 0.75, 1, 1.25, 1.5, 2, 3, 5])
_SCATTERED = 24
_NUDGE = 1e-3
_EXACT = 0.003
"""A cost that every fit has, so that no gain counts as clear where next to nothing is left."""
CLEAR_GAIN = 0.93
"""A richer model has to cut the cost to this share."""


class Unknown(NamedTuple):
    """A constant to fit. `pull` is the cost of doubling it, which settles what the bags do not."""

    start: float
    least: float
    most: float
    pull: float = 2e-3

    @staticmethod
    def near(start: float) -> Unknown:
        """One that keeps its sign and stays within a factor of 10, unless it starts at 0."""
        ends = sorted([start / 10, start * 10]) if start else [-math.inf, math.inf]
        return Unknown(start, *ends)


@dataclass(frozen=True)
class Fit:
    values: dict[str, float]
    """The constants, `DELAY` and `TIMEOUT`."""
    cost: float


class Fitter:
    """Measures and lessens how far models miss a drive. All its costs can be compared."""

    def __init__(self, drive: Drive, is_pose: Mask, noise: Array, twist_window: float) -> None:
        self._drive = drive
        self._twist_window = twist_window
        windows = windows_of(drive, _SECONDS / 3, _SECONDS, _MOST_SAMPLES)
        changes = np.abs(drive.states[windows.later] - drive.states[windows.first, None])
        used = drive.states[drive.is_used]
        ranges = np.where(
            is_pose,
            np.quantile(changes[:, -1], 0.95, axis=0),
            np.quantile(np.abs(used), 0.98, axis=0),
        )
        self._scale = _TYPICAL_MISS * ranges.clip(min=_LEAST_RANGE) + noise / 2
        # A long drive is mostly steady, so take the windows in which speeds change most, and an
        # even spread of the others.
        activity = (changes / self._scale)[:, :, ~is_pose].max(axis=(1, 2), initial=0.0)
        count = min(len(activity), _MOST_WINDOWS)
        active = np.argsort(-activity)[: len(activity) // 4]
        rest = np.setdiff1d(np.arange(len(activity)), active)
        if count < len(activity):
            active = active[:: math.ceil(2 * len(active) / count)]
            rest = rest[:: math.ceil(len(rest) / (count - len(active)))]
        self._windows = windows = windows.take(np.union1d(active, rest))
        self._begins = drive.times[windows.first]
        self._start = drive.start_states(self._begins, is_pose, twist_window)
        self._weights = windows.is_real[:, :, None] / self._scale
        self._count = max(np.count_nonzero(windows.is_real), 1)

    def _residuals(self, predictor: Predictor, values: Values) -> Array:
        """[trial, residual]. Their squares add up to the cost, sqrt(1 + miss^2) - 1 for each."""
        elapsed = self._windows.elapsed
        paths = predictor.paths(self._drive, self._begins, self._start, elapsed.max(), values)
        predicted = paths.as_reported(elapsed, predictor.is_pose, self._twist_window)
        misses = (predicted - self._drive.states[self._windows.later]) * self._weights
        robust = misses / np.sqrt((np.sqrt(1 + misses**2) + 1) * self._count)
        return robust.reshape(len(robust), -1)

    def costs(self, predictor: Predictor, values: Values) -> Array:
        """The cost of each trial."""
        return (self._residuals(predictor, values) ** 2).sum(axis=1) + _EXACT

    def with_best_timing(self, predictor: Predictor, values: dict[str, float]) -> dict[str, float]:
        """The values, with the best delay and time-out of a coarse grid."""
        delay = _DELAYS[self.costs(predictor, {**values, DELAY: _DELAYS}).argmin()]
        return self.with_best_timeout(predictor, values | {DELAY: float(delay)})

    def with_best_of(
        self, predictor: Predictor, values: dict[str, float], names: Sequence[str]
    ) -> dict[str, float]:
        """The best of some trials in which the named values are up to 2.5 times more or less. A
        limit that is never reached has no slope, so least squares needs a good start."""
        factors = 2.5 ** np.random.default_rng(0).uniform(-1, 1, (_SCATTERED, len(names)))
        factors[0] = 1.0
        trials = {name: values[name] * x for name, x in zip(names, factors.T, strict=True)}
        best = self.costs(predictor, {**values, **trials}).argmin()
        return values | {name: float(trial[best]) for name, trial in trials.items()}

    def with_best_timeout(self, predictor: Predictor, values: dict[str, float]) -> dict[str, float]:
        """The values, with the time-out that fits best. It is infinite unless one clearly does."""
        timeouts = np.append(_TIMEOUTS, math.inf)
        costs = self.costs(predictor, {**values, TIMEOUT: timeouts})
        best = costs.argmin() if costs.min() < CLEAR_GAIN * costs[-1] else -1
        return values | {TIMEOUT: float(timeouts[best])}

    def fit(
        self, predictor: Predictor, unknowns: Mapping[str, Unknown], guess: dict[str, float]
    ) -> Fit:
        """Adjusts the unknowns and the delay by least squares, from the values in `guess`."""
        unknowns = {**unknowns, DELAY: Unknown(0.0, 0.0, LONGEST_DELAY, pull=1e-5)}
        start, least, most, pull = np.array(list(unknowns.values())).T
        size = np.where(start == 0, 0.1, np.abs(start))
        first = np.array([guess.get(name, item.start) for name, item in unknowns.items()])
        first = first.clip(least + _NUDGE * size, most - _NUDGE * size)
        trials = np.vstack([np.zeros_like(size), np.diag(_NUDGE * size)])

        @functools.lru_cache(1)
        def evaluated(point: tuple[float, ...]) -> tuple[Array, Array]:
            """The residuals and their Jacobian, from one batch."""
            points = point + trials
            values = {**guess, **dict(zip(unknowns, points.T, strict=True))}
            pulls = np.sqrt(pull) * np.arcsinh((points - start) / size)
            table = np.hstack([self._residuals(predictor, values), pulls])
            return table[0], (table[1:] - table[0]).T / (_NUDGE * size)

        result = least_squares(
            lambda x: evaluated(tuple(x))[0],
            first,
            lambda x: evaluated(tuple(x))[1],
            bounds=(least, most),
            x_scale=size,
            ftol=2e-3,
            max_nfev=15,
        )
        values = guess | dict(zip(unknowns, result.x.tolist(), strict=True))
        return Fit(values, cost=float((result.fun[: -len(unknowns)] ** 2).sum()) + _EXACT)
