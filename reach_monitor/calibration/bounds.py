"""Sizes the floors, the disturbances and the latency so that they cover what a model misses.

Every estimate is predicted from each of several earlier ones. To first order, the monitor's check
passes for one such pair and one state if

    |miss| <= sum over k of |effect of error k on the miss| * bound k,

where the errors are those of the two estimates, and the disturbances. A miss that some delay up to
the latency explains counts as none, because the proof covers all those delays. A linear program
finds the bounds that satisfy this for every pair, and give the narrowest predictions.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import linprog

from reach_monitor.arrays import Array
from reach_monitor.calibration.drive import Drive
from reach_monitor.calibration.prediction import DELAY, Predictor, Values, Windows, windows_of
from reach_monitor.problem.definition import robot_of

SAFETY_FACTOR = 1.25
_SECONDS = 1.0
_EVERY = 0.2
_BATCH = 150
"""Windows that are predicted at once."""
_NUDGE = 1e-3
_SPARE_LATENCIES = np.array([0.0, 0.05, 0.1, 0.2])
_DELAY_STEP = 0.04
_LEAST_RANGE = 0.2
_POSE_PRICE = 8.0
"""How much dearer it is to explain motion by an error of the pose than by anything else."""
_LATENCY_PRICE = 4.0
"""The same for a longer latency, which adds to every stop."""
_BRISK = 4
"""The power in the mean over predictions. Those at speed then count most, as they do in a stop."""
_LEAD_IN = 0.4
_ROWS_PER_ROUND = 300


class Room(NamedTuple):
    """The least and the greatest half-width that a disturbance may be given."""

    least: float
    most: float
    written: float = 0.0
    """The file's own. It is not narrowed to a width whose effect the noise would hide."""


@dataclass(frozen=True)
class Bounds:
    """With the safety factor."""

    latency: float
    noise: Array
    """[state]: the estimate's own error, as far as it shows."""
    excess: Array
    """[state]: motion that no disturbance can explain, to be covered on top of any other error."""
    disturbances: dict[str, float]


class _Inequalities(NamedTuple):
    effects: Array
    """[row, state + disturbance]"""
    needed: Array
    """[row, latency]: what is left of the miss under each of the latencies."""
    greatest_effects: Array
    """[state, state + disturbance], over all pairs."""
    prices: Array
    """[state + disturbance]: a mean width of the predictions per unit of each bound."""
    latency_prices: Array
    """[latency]: the mean width that the delays cause."""


def with_twist_lag(
    drive: Drive, predictor: Predictor, values: dict[str, float], window: float
) -> Drive:
    """The drive, with the model's lag behind a mean over `window` seconds among the twist's bounds.
    The monitor allows for that lag under every delay, so the floors need not."""
    if not window:
        return drive
    seconds = window + _LEAD_IN
    trials: Values = {**values, DELAY: np.linspace(0, _least_latency(values), 5)}
    bounds = drive.bounds.copy()
    for first in range(0, len(bounds), 5 * _BATCH):
        part = slice(first, first + 5 * _BATCH)
        begins = drive.times[part] - seconds
        start = drive.start_states(begins, predictor.is_pose, window)
        paths = predictor.paths(drive, begins, start, seconds, trials)
        elapsed = np.full((len(begins), 1), seconds)
        lags = paths.at(elapsed) - paths.as_reported(elapsed, predictor.is_pose, window)
        bounds[part] += np.abs(lags[:, :, 0]).max(axis=0)
    return replace(drive, bounds=bounds)


def _least_latency(values: dict[str, float]) -> float:
    return SAFETY_FACTOR * values[DELAY] + 0.025


def size_bounds(
    drive: Drive,
    predictor: Predictor,
    values: dict[str, float],
    noise: Array,
    rooms: Mapping[str, Room],
    least_latency: float,
) -> Bounds:
    """Finds bounds that cover all of the drive that is used. `noise` is [state]."""
    latencies = max(_least_latency(values), least_latency) + _SPARE_LATENCIES
    count = len(noise)
    least, most, written = np.array([*(Room(x, np.inf) for x in noise), *rooms.values()]).T
    least[count:] /= SAFETY_FACTOR
    rows = _inequalities(drive, predictor, values, list(rooms), latencies, least)
    visible = ((noise[:, None] + 1e-3) / rows.greatest_effects.clip(min=1e-9)).min(axis=0)
    least = np.maximum(least, np.minimum(written / SAFETY_FACTOR, visible))
    most = np.maximum(most / SAFETY_FACTOR, least)
    prices = rows.prices + 1e-6
    prices[:count][predictor.is_pose] *= _POSE_PRICE
    solutions = [_solve(rows.effects, needed, prices, least, most) for needed in rows.needed.T]
    best = int(np.argmin(np.array(solutions) @ prices + _LATENCY_PRICE * rows.latency_prices))
    solution = SAFETY_FACTOR * solutions[best]
    excess = (solution[:count] - SAFETY_FACTOR * noise).clip(min=0) * predictor.is_pose
    return Bounds(
        latency=float(latencies[best]),
        noise=solution[:count] - excess,
        excess=excess,
        disturbances=dict(zip(rooms, solution[count:].tolist(), strict=True)),
    )


def _batches(drive: Drive) -> Iterator[Windows]:
    windows = windows_of(drive, _EVERY, _SECONDS)
    for first in range(0, len(windows.first), _BATCH):
        yield windows.take(slice(first, first + _BATCH))


def _inequalities(
    drive: Drive,
    predictor: Predictor,
    values: dict[str, float],
    disturbances: list[str],
    latencies: Array,
    least: Array,
) -> _Inequalities:
    """One row for each pair of estimates and state that the `least` bounds do not cover."""
    count = drive.states.shape[1]
    delays = np.union1d(np.arange(0, latencies[-1], _DELAY_STEP), [*latencies, values[DELAY]])
    nudges = _NUDGE * np.eye(len(least) + len(delays), len(least))
    trials = {**values, **dict(zip(disturbances, nudges[:, count:].T, strict=True))}
    trials[DELAY] = np.append(np.full(len(least), values[DELAY]), delays)
    fitted = int(np.searchsorted(delays, values[DELAY]))
    allowed = np.searchsorted(delays, latencies)
    # A pose that owns up to a larger error than its noise needs no bound for it.
    is_varying = predictor.is_pose & (np.ptp(drive.variances, axis=0) > 0)
    spreads = robot_of(predictor.problem).sigmas * np.sqrt(drive.variances) * is_varying
    reported = (spreads - least[:count]).clip(min=0) + drive.bounds
    weights = 1 / _ranges(drive, predictor)
    effect_rows, needed_rows = [], []
    greatest = np.zeros((count, len(least)))
    prices, latency_prices, samples = np.zeros(len(least)), np.zeros(len(latencies)), 0
    for windows in _batches(drive):
        start = drive.states[windows.first] + nudges[:, None, :count]
        begins = drive.times[windows.first]
        paths = predictor.paths(drive, begins, start, windows.elapsed.max(), trials)
        predicted = paths.at(windows.elapsed)[:, windows.is_real]  # [trial, pair, state]
        earlier = np.broadcast_to(windows.first[:, None], windows.later.shape)[windows.is_real]
        later = windows.later[windows.is_real]
        delayed = predicted[len(least) :]
        effects = np.abs(predicted[: len(least)] - delayed[fitted]).transpose(1, 2, 0) / _NUDGE
        effects[:, :, :count] += np.eye(count)  # The later estimate's own error.
        lower = np.minimum.accumulate(delayed)[allowed]
        upper = np.maximum.accumulate(delayed)[allowed]
        needed = np.maximum(lower - drive.states[later], drive.states[later] - upper)
        needed -= np.einsum("psk,pk->ps", effects[:, :, :count], reported[earlier])
        needed -= reported[later] - reported[earlier]
        is_open = needed[0] > effects @ least
        effect_rows.append(effects[is_open])
        needed_rows.append(needed[:, is_open].T)
        greatest = np.maximum(greatest, effects.max(axis=0))
        prices += ((weights @ effects) ** _BRISK).sum(axis=0)
        latency_prices += ((upper - lower) @ weights).sum(axis=1) / 2
        samples += len(later)
    return _Inequalities(
        effects=np.concatenate(effect_rows),
        needed=np.concatenate(needed_rows),
        greatest_effects=greatest,
        prices=(prices / samples) ** (1 / _BRISK),
        latency_prices=latency_prices / samples,
    )


def _ranges(drive: Drive, predictor: Predictor) -> Array:
    """How much each state changes in a second of brisk driving, or how large a speed gets."""
    windows = windows_of(drive, _EVERY, _SECONDS, most_samples=1)
    changes = drive.states[windows.later[:, 0]] - drive.states[windows.first]
    sizes = np.where(predictor.is_pose, changes, drive.states[windows.first])
    ranges = np.quantile(np.abs(sizes), 0.95, axis=0)
    position = robot_of(predictor.problem).pose[:2]
    ranges[position] = ranges[position].max(initial=0.0)
    return ranges.clip(min=_LEAST_RANGE)


def _solve(effects: Array, needed: Array, prices: Array, least: Array, most: Array) -> Array:
    """The cheapest bounds with effects @ bounds >= needed. Few rows decide that, so the worst
    are added until none is left. The floors have no upper limit, so there is always a solution."""
    solution = least
    chosen = np.zeros(len(needed), bool)
    while True:
        shortfalls = np.where(chosen, 0.0, needed - effects @ solution)
        worst = np.argsort(-shortfalls)[:_ROWS_PER_ROUND]
        if not (shortfalls[worst] > 1e-9).any():
            return solution
        chosen[worst] = True
        ranges = np.column_stack([least, most])
        solution = linprog(prices, -effects[chosen].clip(max=1e6), -needed[chosen], bounds=ranges).x
