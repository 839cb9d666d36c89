"""Proposes a problem's model, latency, disturbances and floors from recordings.

docs/calibration.md describes the steps.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from reach_monitor.bags.parameters import Wiring
from reach_monitor.calibration.calibrator import Calibrator
from reach_monitor.calibration.changes import Changes, rounded
from reach_monitor.calibration.comparison import Comparison, compare
from reach_monitor.calibration.drive import as_drive, read_runs
from reach_monitor.calibration.incidents import LeftOut
from reach_monitor.calibration.prediction import DELAY
from reach_monitor.calibration.validation import Validation, unexplained, validate
from reach_monitor.problem.definition import Problem, robot_of
from reach_monitor.problem.errors import ProblemError
from reach_monitor.simulation.checkup import on_a_clear_way


@dataclass(frozen=True)
class Calibration:
    changes: Changes
    delay: float
    held_out: Validation | None
    """Of a trial calibration, on the blocks that it did not see. None if the bags are too short."""
    validation: dict[str, Validation]
    left_out: list[LeftOut]
    unshown: list[str]
    """What the bags do not show, and what to drive next."""
    notes: list[str]
    """What was found, beyond the values."""
    warnings: list[str]
    comparisons: list[Comparison]


def calibrate(
    path: Path,
    bags: Sequence[Path],
    names: Sequence[str],
    wiring: Wiring,
    others: Sequence[Path] = (),
) -> Calibration:
    """Fits the constants in `names` to the bags, or else all of a template's, and proposes error
    bounds for the result. The bags in `others` are not fitted. They only test the proposal."""
    calibrator = Calibrator(path, names, wiring)
    problem = calibrator.problem
    warnings: list[str] = []
    runs = [run for bag in bags for run in read_runs(bag, problem, wiring, warnings)]
    other_runs = {str(bag): read_runs(bag, problem, wiring, warnings) for bag in others}
    whole = as_drive(runs, problem, wiring)
    found, left_out = calibrator.without_incidents(whole, warnings)
    changes = calibrator.changes(found, runs)
    scanner = calibrator.scanner(bags)
    if robot_of(problem).scan:
        changes |= {("robot", "scan", key): value for key, value in scanner.keys.items()}
    proposal = calibrator.build(changes)
    left_out += unexplained(proposal, wiring, runs, found.drive)
    warnings += calibrator.fit_warnings(found.model) + _why_unusable(proposal) + scanner.warnings
    return Calibration(
        changes=changes,
        delay=rounded(round(found.model.values[DELAY], 2)),
        held_out=calibrator.trial(found, runs),
        validation={bag: validate(proposal, wiring, own) for bag, own in other_runs.items()},
        left_out=sorted(left_out, key=lambda item: (item.bag, item.stamp)),
        unshown=found.experience.unshown(calibrator.axes),
        notes=calibrator.notes(found, proposal) + scanner.notes,
        warnings=warnings,
        comparisons=compare(found.drive, found.model.predictor, found.model.values, found.window),
    )


def _why_unusable(problem: Problem) -> list[str]:
    """Warnings, if the monitor would refuse the problem or stop the robot on a clear way."""
    try:
        fault = on_a_clear_way(problem).fault
    except ProblemError as error:
        return [f"The monitor would refuse the new file. {error}"]
    start = "With these values the monitor would stop the robot even on a clear way."
    return [f"{start} {fault}"] if fault else []
