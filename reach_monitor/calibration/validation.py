"""Tests a problem file on recordings, with the monitor's own tubes and its model check."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from reach_monitor.bags.parameters import Wiring
from reach_monitor.bags.recording import locate
from reach_monitor.calibration.drive import Drive, Run
from reach_monitor.calibration.incidents import UNEXPLAINED, LeftOut, left_out
from reach_monitor.problem.definition import Problem
from reach_monitor.replay.coverage import Coverage
from reach_monitor.safety.clock import Pacer
from reach_monitor.safety.state.model_check import WINDOW

_MOST_JUDGED = 150
"""About how many estimates the coverage is measured on. The model check sees every cycle."""

Wanted = Callable[[Run, float, float], bool]
"""Whether the time between two stamps of a run counts."""


@dataclass(frozen=True)
class Validation:
    coverage: list[dict[str, Any]]
    cycles: int
    mismatches: list[tuple[Run, float]]
    """The stamp of each cycle in which a mismatch stands."""

    @property
    def counts(self) -> dict[str, int]:
        return {"cycles": self.cycles, "model_mismatches": len(self.mismatches)}


def validate(
    problem: Problem,
    wiring: Wiring,
    runs: Sequence[Run],
    is_wanted: Wanted = lambda *_: True,
    has_coverage: bool = True,
) -> Validation:
    """Follows the runs as the monitor would. The model check starts anew in each wanted stretch."""
    coverage = Coverage(problem, wiring.monitor)
    seconds = sum(run.events[-1].now - run.events[0].now for run in runs)
    cycles = 0
    mismatches = []
    for run in runs:
        coverage.forget()
        pacer = Pacer(coverage.period)
        judged_at = previous = -math.inf
        for event in run.events:
            now, kind, value = event
            locate(coverage, event)
            if kind == "cmd_vel":
                coverage.observe_command(value, now)
            elif kind == "estimate":
                if not pacer.takes_estimate(now) or not is_wanted(run, value.stamp, value.stamp):
                    continue
                coverage.record(now)
                cycles += 1
                if coverage.has_mismatch(is_anew=not is_wanted(run, previous, value.stamp)):
                    mismatches.append((run, value.stamp))
                previous = value.stamp
                if has_coverage and now - judged_at >= seconds / _MOST_JUDGED:
                    judged_at = now
                    coverage.judge(functools.partial(is_wanted, run))
    return Validation(coverage.summary(), cycles, mismatches)


def within(drive: Drive) -> Wanted:
    """Wants the times that lie in one stretch of the drive."""
    ends = drive.stretch_ends()
    origins = {id(origin.run): origin for origin in drive.origins}

    def is_wanted(run: Run, begin: float, end: float) -> bool:
        if not (origin := origins.get(id(run))) or not math.isfinite(begin):
            return False
        times = np.array([begin, end]) - origin.stamp + origin.time - 1e-5
        first, last = np.searchsorted(drive.times, times).clip(max=len(ends) - 1)
        return bool(drive.is_used[first] and last <= ends[first])

    return is_wanted


def unexplained(
    proposal: Problem, wiring: Wiring, runs: Sequence[Run], drive: Drive
) -> list[LeftOut]:
    """The stretches in which the monitor's own check still objects. The bounds are sized to first
    order only, so this is what ensures that nothing is left out without being listed."""
    result = validate(proposal, wiring, runs, within(drive), has_coverage=False)
    origins = {id(origin.run): origin for origin in drive.origins}
    spans: list[list[float]] = []
    for run, stamp in result.mismatches:
        origin = origins[id(run)]
        time = stamp - origin.stamp + origin.time
        if spans and time - spans[-1][1] <= WINDOW:
            spans[-1][1] = time
        else:
            spans.append([max(time - WINDOW, origin.time), time])
    return [left_out(drive, start, end, UNEXPLAINED) for start, end in spans]
