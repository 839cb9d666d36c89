"""reach-monitor calibrate"""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any

import typer

from reach_monitor.cli import output as out

_CAVEAT = (
    "These values are empirical. They describe what the recordings showed, with a safety factor,\n"
    "and prove nothing about other floors, loads, speeds or commands."
)


def calibrate(
    problem: Annotated[Path, typer.Argument(help="The problem file.", show_default=False)],
    bags: out.BagsArgument,
    fit: Annotated[
        list[str] | None, typer.Option(help="Constants to fit, such as lag,gain.")
    ] = None,
    output: Annotated[
        Path | None, typer.Option(help="The new file; PROBLEM.calibrated.yaml by default.")
    ] = None,
    validate: Annotated[
        list[Path] | None, typer.Option(help="A bag to measure coverage on only.")
    ] = None,
    topic: out.TopicOption = None,
    params_file: out.ParamsOption = None,
    namespace: out.NamespaceOption = "",
    as_json: out.JsonFlag = False,
) -> None:
    """Fit constants, and propose latency, disturbance bounds and floors, from recordings."""
    from reach_monitor.bags.parameters import read_wiring
    from reach_monitor.calibration import proposal
    from reach_monitor.calibration.rewriting import write_changed
    from reach_monitor.files import check_writable
    from reach_monitor.problem.errors import ProblemError

    target = output or problem.with_name(f"{problem.stem}.calibrated.yaml")
    check_writable(target, [problem, *bags, *(validate or ()), *filter(None, [params_file])])
    if target.exists() and not output:
        raise ProblemError(f"{target}: the name is taken. Give --output to replace it.")
    names = list(dict.fromkeys(name.strip() for text in fit or () for name in text.split(",")))
    wiring = read_wiring(params_file, topic or (), namespace)
    result = proposal.calibrate(problem, bags, names, wiring, validate or ())
    write_changed(problem, target, result.changes, f"Calibrated by reach-monitor.\n{_CAVEAT}")
    for text in result.warnings:
        out.note(f"warning: {text}")
    if as_json:
        proposed: dict[str, Any] = proposal.with_changes({}, result.changes, lambda value: value)
        coverage = {"held_out": result.held_out, "validation": result.validation}
        out.print_json(
            {
                "output": str(target),
                "empirical": True,
                "proposed": proposed,
                "delay": result.delay,
                **coverage,
                "warnings": result.warnings,
            }
        )
        return
    print(f"Wrote {target}\n")
    for place, value in result.changes.items():
        print(f"  {'.'.join(place)}: {value}")
    for title, rows in {
        "the quarter that was not fitted": result.held_out,
        **result.validation,
    }.items():
        lines = out.coverage_lines(rows) or ["Too short to tell. Record at least 15 s of driving."]
        print(f"\nOn {title}:", *lines, sep="\n  ")
    print(f"\n{_CAVEAT}\nNext: reach-monitor check {target}")
