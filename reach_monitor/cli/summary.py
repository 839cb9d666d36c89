"""A verification as text for people."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from reach_monitor.problem.definition import Problem
    from reach_monitor.reach.counterexample import Counterexample
    from reach_monitor.reach.tube import Finding
    from reach_monitor.reach.verification import Verification

_MAX_LISTED = 12


def _one_line(text: str) -> str:
    return " ".join(text.split())


def _listed(lines: list[str]) -> list[str]:
    hidden = len(lines) - _MAX_LISTED
    return lines if hidden <= 0 else [*lines[:_MAX_LISTED], f"  ... and {hidden} more"]


def _finding(finding: Finding, holds: str) -> str:
    status = holds
    if finding.unproven_from is not None:
        status = f"unproven from t = {finding.unproven_from:.4g} s"
    if math.isfinite(finding.margin):
        status += f", margin {finding.margin:.3g}"
    kind = "goal" if finding.is_goal else "safe"
    return f"  {kind}: {_one_line(finding.condition)}\n        {status}"


def _counterexample(states: tuple[str, ...], run: Counterexample) -> list[str]:
    values = [*zip(states, run.initial, strict=True), *run.inputs.items()]
    lines = [f"{_one_line(run.condition)} is false at t = {run.time:.4g} s on the run from"]
    lines += _listed([f"  {name} = {value:.9g}" for name, value in values])
    return lines + ["  under the disturbance that --json gives"] * bool(run.disturbance)


def summary(problem: Problem, result: Verification) -> str:
    tube = result.tube
    analysis = problem.analysis
    findings = sorted(result.findings, key=lambda item: item.unproven_from is None)
    holds = "holds on the Euler boxes" if analysis.euler else "proven"
    lines = [f"{problem.source.path}: {result.verdict.upper()}", ""]
    lines += _listed([_finding(item, holds) for item in findings]) or ["  Nothing is specified."]
    if problem.robot and problem.robot.has_obstacles:
        lines += ["  The robot section's obstacles are not checked here: see simulate."]
    if result.counterexample:
        lines += ["", *_counterexample(tube.states, result.counterexample)]
    if result.gave_up:
        lines += ["", f"Undecided, because {result.gave_up}."]
    if result.lost:
        lines += ["", f"The bounds end at t = {tube.times[-1]:.4g} s: {result.lost}."]
    width = max(map(len, tube.states))
    bounds = zip(tube.states, tube.lower[-1], tube.upper[-1], strict=True)
    lines += ["", f"Bounds at t = {tube.times[-1]:.4g} s"]
    lines += _listed([f"  {name:{width}}  [{low:.6g}, {high:.6g}]" for name, low, high in bounds])
    size = f"{len(tube.times) - 1} steps" if result.cells == 1 else f"{result.cells} cells"
    taken = f"{result.seconds:.3g} s" if result.seconds >= 1 else f"{1e3 * result.seconds:.3g} ms"
    lines += ["", f"{result.method}, {size}, {taken}"]
    if analysis.uses_lirpa:
        lines += ["auto_LiRPA's rounding is allowed for, but not proven."]
    return "\n".join(lines)
