"""Measured against predicted motion, for the report."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from reach_monitor.arrays import Array
from reach_monitor.calibration.drive import Drive, Mask
from reach_monitor.calibration.prediction import Predictor, windows_of

_SECONDS = 2.0
"""Each prediction starts from an estimate, and runs for so long."""


@dataclass(frozen=True)
class Comparison:
    """One run. Times are seconds from its first estimate."""

    bag: str
    states: tuple[str, ...]
    controls: tuple[str, ...]
    times: Array
    """[estimate]"""
    measured: Array
    predicted: Array
    """Both [estimate, state]. NaN where nothing is predicted."""
    commands: Array
    """[estimate, control]"""
    is_used: Mask


def compare(
    drive: Drive, predictor: Predictor, values: dict[str, float], twist_window: float
) -> list[Comparison]:
    """Predicts what the odometry would report under the recorded commands."""
    windows = windows_of(drive, every=_SECONDS / 2, seconds=_SECONDS)
    begins = drive.times[windows.first]
    start = drive.start_states(begins, predictor.is_pose, twist_window)
    paths = predictor.paths(drive, begins, start, windows.elapsed.max(), values)
    reported = paths.as_reported(windows.elapsed, predictor.is_pose, twist_window)[0]
    predicted = np.full_like(drive.states, np.nan)
    for later, states in zip(windows.later[::-1], reported[::-1], strict=True):
        predicted[later] = states  # The prediction that has run longest is written last.
    firsts = np.searchsorted(drive.times, [origin.time for origin in drive.origins])
    return [
        Comparison(
            bag=str(origin.run.bag),
            states=predictor.problem.states,
            controls=predictor.problem.controls,
            times=drive.times[part] - origin.time,
            measured=drive.states[part],
            predicted=predicted[part],
            commands=drive.commands_at(drive.times[part]),
            is_used=drive.is_used[part],
        )
        for origin, part in zip(
            drive.origins, np.split(np.arange(len(drive.times)), firsts[1:]), strict=True
        )
    ]
