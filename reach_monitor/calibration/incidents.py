"""Finds where something else than the commands moved the robot: bumps, slip, being carried.

A slow or late response is never an incident, since the bounds exist to cover that. So an estimate
counts only if it is far from every prediction of a wide family: with any delay, and several times
quicker or more sluggish than the fitted model.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import binary_dilation

from reach_monitor.arrays import Array
from reach_monitor.calibration.drive import Drive, Mask, stretches
from reach_monitor.calibration.measurement import BASELINE, Measurement
from reach_monitor.calibration.prediction import BRISKNESS, DELAY, Predictor, windows_of

BUMP = "slower than commanded, as in a bump"
PUSH = "moving without a command for it, as when pushed or carried"
SLIP = "the pose contradicts the twist, as when wheels slip or the pose jumps"
SPIKE = "a single twist that is far off, as from a wrong stamp"
UNCOMMANDED = "moving before the first recorded command"
UNEXPLAINED = "outside the calibrated model"

MOST_LEFT_OUT = 0.35
"""The share of a drive beyond which departures from the model are no accidents."""
_LEAD_IN = 2.0
"""Seconds for which a prediction runs before it is compared, so that its start matters little."""
_BRISKNESSES = (0.3, 1.0, 2.0)
_FAR = 0.3
"""A departure has to be this share of the speed's range, beyond the noise."""
_LONGEST_ACCIDENT = 2.0
"""Seconds for which a speed may be off, even if it is commanded for little longer."""
_LEAST_RANGE = 0.25
_LEAST_JUMP = 0.06
"""In metres or radians."""
_BEFORE, _AFTER = 0.2, 0.4
"""Seconds that are left out around a departure."""


@dataclass(frozen=True)
class LeftOut:
    """A stretch of a bag that the calibrated bounds do not cover."""

    bag: str
    start: float
    end: float
    """With `start`, in seconds from the bag's first estimate."""
    stamp: float
    """The header stamp at `start`."""
    cause: str


def left_out(drive: Drive, start: float, end: float, cause: str) -> LeftOut:
    """The entry for two times of the drive's time line."""
    origin = drive.origin_of(start)
    since, until = (round(float(time - origin.time), 2) for time in (start, end))
    return LeftOut(str(origin.run.bag), since, until, round(origin.stamp + since, 2), cause)


def uncommanded(drive: Drive, is_pose: Mask, noise: Array) -> list[LeftOut]:
    """The stretches in which the robot moved before any command is known."""
    found = []
    for first, last in stretches(~drive.is_used):
        states = drive.states[first : last + 1]
        motion = np.where(is_pose, np.ptp(states, axis=0), np.abs(states).max(axis=0))
        if (motion > 2 * noise + 0.01).any():
            found.append(left_out(drive, drive.times[first], drive.times[last], UNCOMMANDED))
    return found


def find_incidents(
    drive: Drive,
    measurement: Measurement,
    predictor: Predictor,
    values: dict[str, float],
    twist_window: float,
) -> tuple[Mask, list[LeftOut]]:
    """Which estimates to leave out, [estimate], and the list of their stretches."""
    noise = measurement.noise(drive, twist_window)
    is_slow, is_pushed = _departures(drive, predictor, values, noise, twist_window)
    disagreement = measurement.disagreement(drive, twist_window)
    usual = np.quantile(disagreement[drive.is_used], 0.75, axis=0)
    is_slipping = _in_any_state(disagreement > _LEAST_JUMP + 5 * usual + _reported(drive))
    mask = _around(drive, is_slow | is_pushed, _BEFORE + twist_window, _AFTER + twist_window)
    mask |= _around(drive, is_slipping, _BEFORE, BASELINE + _BEFORE)
    mask &= drive.is_used
    found = []
    for first, last in stretches(binary_dilation(mask) & drive.is_used):
        signs = ((SLIP, is_slipping), (BUMP, is_slow), (PUSH, is_pushed))
        cause = max(signs, key=lambda sign: sign[1][first : last + 1].sum())[0]
        is_off = (is_slow | is_pushed)[first : last + 1]
        if cause != SLIP and is_off.sum() == 1:
            cause = SPIKE
        found.append(left_out(drive, drive.times[first], drive.times[last], cause))
    return mask, found


def _reported(drive: Drive) -> Array:
    """The error that each estimate owns up to, [estimate, state]. A constant variance says
    nothing about any one moment."""
    is_varying = np.ptp(drive.variances, axis=0) > 0
    return 2 * (3 * np.sqrt(drive.variances) * is_varying + drive.bounds)


def _departures(
    drive: Drive, predictor: Predictor, values: dict[str, float], noise: Array, twist_window: float
) -> tuple[Mask, Mask]:
    """Where a speed is far below all predictions in size, and where it is far off otherwise."""
    windows = windows_of(drive, every=1.0, seconds=_LEAD_IN + 1.5)
    delay = values[DELAY] + twist_window / 2
    delays = (0.0, delay, 1.25 * delay + twist_window / 2 + 0.15)
    family = np.transpose(list(itertools.product(delays, _BRISKNESSES)))
    trials = {**values, DELAY: family[0], BRISKNESS: family[1]}
    start = drive.states[windows.first]
    paths = predictor.paths(drive, drive.times[windows.first], start, windows.elapsed.max(), trials)
    is_speed = ~predictor.is_pose
    speeds = drive.states[:, is_speed]
    lower, nominal, upper = speeds.copy(), speeds.copy(), speeds.copy()
    for k in reversed(range(len(windows.first))):  # The longest lead-in is written last.
        predicted = paths.of_window(k).at(windows.elapsed[k : k + 1])[:, 0][:, :, is_speed]
        lower[windows.later[k]] = predicted.min(axis=0)
        nominal[windows.later[k]] = predicted[len(predicted) // 2]
        upper[windows.later[k]] = predicted.max(axis=0)
    ranges = np.quantile(np.abs(nominal[drive.is_used]), 0.95, axis=0)
    margin = _FAR * ranges.clip(min=_LEAST_RANGE) + 1.5 * noise[is_speed]
    is_below, is_above = speeds < lower - margin, speeds > upper + margin
    # A speed that is off whenever it is commanded has a wrong gain, which is no accident.
    is_driven = (np.abs(nominal) > margin) & drive.is_used[:, None]
    seconds = np.diff(drive.times, append=drive.times[-1]).clip(max=1) * is_driven.T
    off = (seconds * (np.abs(speeds - nominal) > margin).T).sum(axis=1)
    is_accident = off <= np.maximum(seconds.sum(axis=1) / 2, _LONGEST_ACCIDENT)
    is_below &= is_accident & ~_coasting(-speeds, is_below, margin)
    is_above &= is_accident & ~_coasting(speeds, is_above, margin)
    is_slow = _in_any_state((is_below & (lower > margin)) | (is_above & (upper < -margin)))
    return is_slow, _in_any_state(is_below | is_above) & ~is_slow


def _coasting(speeds: Array, is_too_fast: Mask, margin: Array) -> Mask:
    """Where a speed is too high only because it has not yet fallen, however slowly it does.
    `margin` is [state], and the other arrays are [estimate, state]."""
    is_coasting = np.zeros_like(is_too_fast)
    for k, column in enumerate(speeds.T):
        for first, last in stretches(is_too_fast[:, k]):
            before = column[max(first - 1, 0)]
            highest = column[first : last + 1].max()
            is_coasting[first : last + 1, k] = margin[k] < before > highest - margin[k] / 3
    return is_coasting


def _in_any_state(mask: Mask) -> Mask:
    return np.asarray(mask.any(axis=1))


def _around(drive: Drive, mask: Mask, before: float, after: float) -> Mask:
    """The estimates from so many seconds before a marked one to so many after it."""
    marked = drive.times[mask]
    return np.searchsorted(marked, drive.times + before, side="right") > np.searchsorted(
        marked, drive.times - after
    )
