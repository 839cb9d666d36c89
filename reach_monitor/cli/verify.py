"""reach-monitor verify"""

from __future__ import annotations

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from reach_monitor.cli.output import JsonFlag, explaining_a_wait, print_json

if TYPE_CHECKING:
    from reach_monitor.reach.tube import Finding
    from reach_monitor.reach.verification import Verification

_EXIT_STATUS = {"verified": 0, "falsified": 1, "inconclusive": 3}
_MAX_LISTED = 12


def verify(
    problem: Annotated[Path, typer.Argument(help="The problem file.", show_default=False)],
    method: Annotated[str | None, typer.Option(help="Overrides the file's method.")] = None,
    max_cells: Annotated[int, typer.Option(min=1, help="1 forbids splitting.")] = 1,
    repeat: Annotated[int, typer.Option(min=1, help="Time this many computations.")] = 1,
    plot: Annotated[Path | None, typer.Option(help="Draw the tube to this file.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Prove a problem's specification for all of its initial states.

    Exit status: 0 verified, 3 inconclusive, 2 bad input.
    """
    from reach_monitor.problem.loader import load_problem

    loaded = load_problem(problem)
    if plot:
        from reach_monitor.offline.drawing import check_destination

        check_destination(plot)
    from reach_monitor.reach import verification

    with explaining_a_wait():
        verification.warm_up(loaded, method)
    result = verification.verify(loaded, method=method, repeat=repeat)
    if as_json:
        print_json(_fields(result))
    else:
        print(_summary(problem, result))
    if plot:
        from reach_monitor.offline.tube_picture import draw_tube

        draw_tube(loaded, result, plot)
    raise typer.Exit(_EXIT_STATUS[result.verdict])


def _fields(result: Verification) -> dict[str, object]:
    tube = result.tube
    fields: dict[str, object] = {
        "verdict": result.verdict,
        "method": result.method,
        "states": tube.states,
        "cells": result.cells,
        "times": tube.times.tolist(),
        "lower": tube.lower.tolist(),
        "upper": tube.upper.tolist(),
    }
    if tube.sweep_lower is not None and tube.sweep_upper is not None:
        fields["sweep_lower"] = tube.sweep_lower.tolist()
        fields["sweep_upper"] = tube.sweep_upper.tolist()
    return fields | {"seconds": result.seconds}


def _describe(finding: Finding) -> str:
    kind = "goal" if finding.is_goal else "safe"
    if finding.unproven_from is None:
        status = f"proven, margin {finding.margin:.3g}"
    elif math.isfinite(finding.margin):
        status = f"unproven from t = {finding.unproven_from:.4g} s, margin {finding.margin:.3g}"
    else:
        status = f"unproven from t = {finding.unproven_from:.4g} s"
    return f"  {kind}: {' '.join(finding.condition.split())}\n        {status}"


def _listed(lines: list[str]) -> list[str]:
    hidden = len(lines) - _MAX_LISTED
    return lines if hidden <= 0 else [*lines[:_MAX_LISTED], f"  ... and {hidden} more"]


def _summary(path: Path, result: Verification) -> str:
    tube = result.tube
    findings = sorted(result.findings, key=lambda item: item.unproven_from is None)
    lines = [f"{path}: {result.verdict.upper()}", ""]
    lines += _listed([_describe(item) for item in findings]) or ["  Nothing is specified."]
    if result.lost:
        lines += ["", f"The bounds end at t = {tube.times[-1]:.4g} s: {result.lost}."]
    width = max(map(len, tube.states))
    bounds = zip(tube.states, tube.lower[-1], tube.upper[-1], strict=True)
    lines += ["", f"Bounds at t = {tube.times[-1]:.4g} s"]
    lines += _listed([f"  {name:{width}}  [{low:.6g}, {high:.6g}]" for name, low, high in bounds])
    steps = len(tube.times) - 1
    lines += ["", f"{result.method}, {steps} steps, {1e3 * result.seconds:.3g} ms"]
    return "\n".join(lines)
