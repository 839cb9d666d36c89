"""reach-monitor verify"""

from __future__ import annotations

from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from reach_monitor.cli.output import JsonFlag, explaining_a_wait, print_json, progress_bar
from reach_monitor.cli.summary import summary
from reach_monitor.problem.errors import ProblemError

if TYPE_CHECKING:
    from reach_monitor.reach.verification import Verification

_EXIT_STATUS = {"verified": 0, "falsified": 1, "inconclusive": 3}


def verify(
    problem: Annotated[Path, typer.Argument(help="The problem file.", show_default=False)],
    method: Annotated[str | None, typer.Option(help="Overrides the file's method.")] = None,
    bounds: Annotated[
        str | None, typer.Option(help="Overrides the file's analysis.bounds.")
    ] = None,
    max_cells: Annotated[int, typer.Option(min=1, help="1 forbids splitting.")] = 100_000,
    timeout: Annotated[float, typer.Option(help="Seconds after which to give up.")] = 60.0,
    repeat: Annotated[int, typer.Option(min=1, help="Time this many computations.")] = 1,
    plot: Annotated[Path | None, typer.Option(help="Draw the tube to this file.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Prove a problem's specification for all initial states, or find a run that breaks it.

    Exit status: 0 verified, 1 falsified, 3 inconclusive, 2 bad input.
    """
    from reach_monitor.problem.analysis import configured
    from reach_monitor.problem.loader import load_problem

    if not timeout > 0:
        raise ProblemError(f"--timeout is {timeout:g}. Use a number of seconds above 0.")
    loaded = configured(load_problem(problem), method, bounds)
    if plot:
        from reach_monitor.report.drawing import check_destination

        check_destination(plot)
    from reach_monitor.reach.verification import Verifier

    with explaining_a_wait():
        verifier = Verifier(loaded, max_cells, timeout)
    with closing(verifier), progress_bar() as progress:
        result = verifier.run(repeat, progress)
    if as_json:
        print_json(_fields(result))
    else:
        print(summary(loaded, result))
    if plot:
        from reach_monitor.report.tube_picture import draw_tube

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
    if run := result.counterexample:
        found = {"initial": run.initial, "time": run.time, "condition": run.condition}
        found |= {"inputs": run.inputs} if run.inputs else {}
        if run.disturbance:
            found["disturbance"] = {"times": run.switch_times, "values": run.disturbance}
        fields["counterexample"] = found
    return fields | {"seconds": result.seconds}
