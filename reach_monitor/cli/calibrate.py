"""reach-monitor calibrate"""

from __future__ import annotations

import dataclasses
import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from reach_monitor.cli import output as out

if TYPE_CHECKING:
    from reach_monitor.calibration.proposal import Calibration
    from reach_monitor.calibration.validation import Validation

_LEFT_OUT = "Left out, and so not covered by the bounds"
_UNSHOWN = "Not shown by the bags, so drive this next"
_CAVEAT = (
    "These values are empirical. They describe what the recordings showed, with a safety factor,\n"
    "and prove nothing about other floors, loads, speeds or commands."
)


def calibrate(
    problem: Annotated[Path, typer.Argument(help="The problem file.", show_default=False)],
    bags: out.BagsArgument,
    fit: Annotated[
        list[str] | None,
        typer.Option(
            help="Fit only these constants, such as lag,gain. By default, all of a template's."
        ),
    ] = None,
    output: Annotated[
        Path | None, typer.Option(help="The new file; PROBLEM.calibrated.yaml by default.")
    ] = None,
    validate: Annotated[
        list[Path] | None, typer.Option(help="A bag to measure coverage on only.")
    ] = None,
    report: Annotated[
        Path | None, typer.Option(help="An HTML page of measured against predicted motion.")
    ] = None,
    topic: out.TopicOption = None,
    params_file: out.ParamsOption = None,
    namespace: out.NamespaceOption = "",
    as_json: out.JsonFlag = False,
) -> None:
    """Fit the model, the latency, the disturbance bounds and the floors to recordings."""
    from reach_monitor.bags.parameters import read_wiring
    from reach_monitor.calibration import proposal
    from reach_monitor.calibration.rewriting import write_changed
    from reach_monitor.files import check_writable
    from reach_monitor.problem.errors import ProblemError

    target = output or problem.with_name(f"{problem.stem}.calibrated.yaml")
    params_file = out.parameter_file(params_file, problem)
    inputs = [problem, *bags, *(validate or ()), *filter(None, [params_file])]
    check_writable(target, inputs)
    if report:
        check_writable(report, [*inputs, target])
    if target.exists() and not output:
        raise ProblemError(f"{target}: the name is taken. Give --output to replace it.")
    names = list(dict.fromkeys(name.strip() for text in fit or () for name in text.split(",")))
    wiring = read_wiring(params_file, topic or (), namespace)
    with out.explaining_a_wait():
        result = proposal.calibrate(problem, bags, names, wiring, validate or ())
    sections = _sections(result)
    gaps = [line for title in (_LEFT_OUT, _UNSHOWN) for line in _indented(title, sections[title])]
    heading = "\n".join(["Calibrated by reach-monitor.", _CAVEAT, *gaps])
    write_changed(problem, target, result.changes, heading)
    if report:
        from reach_monitor.report.calibration_page import write_calibration_report

        everything = {"Warnings": result.warnings, **sections}
        write_calibration_report(report, target.name, result.comparisons, everything)
    for text in result.warnings:
        out.note(f"warning: {text}")
    if as_json:
        out.print_json({"output": str(target), "empirical": True, **_fields(result)})
        return
    for title, lines in sections.items():
        if lines:
            print(*_indented(title, lines), "", sep="\n")
    print(f"{_CAVEAT}\nWrote {target}. Next: reach-monitor check {shlex.quote(str(target))}")


def _indented(title: str, lines: list[str]) -> list[str]:
    return [f"{title}:", *(f"  {line}" for line in lines)] if lines else []


def _sections(result: Calibration) -> dict[str, list[str]]:
    """The result in words, by title."""
    values = [
        f"{'.'.join(place)}: {_spelled(value)}"
        for place, value in result.changes.items()
        if value is not None and place[0] not in ("definitions", "dynamics")
    ]
    left_out = [
        f"{item.bag}, {item.start:g} to {item.end:g} s: {item.cause}" for item in result.left_out
    ]
    return {
        "Values in the new file": values,
        "Found": result.notes,
        _LEFT_OUT: left_out,
        _UNSHOWN: result.unshown,
        "A trial on three quarters of the drive, tested on the rest": _tested(result.held_out),
        **{f"On {bag}": _tested(item) for bag, item in result.validation.items()},
    }


def _spelled(value: object) -> str:
    return str(value).replace("'", "")


def _tested(result: Validation | None) -> list[str]:
    if result is None or not result.cycles:
        return ["Too short to tell. Record at least 15 s of driving."]
    mismatches = f"model mismatches in {len(result.mismatches)} of {result.cycles} cycles"
    return [mismatches, *out.coverage_lines(result.coverage)]


def _fields(result: Calibration) -> dict[str, Any]:
    from reach_monitor.calibration.changes import with_changes

    held_out = result.held_out
    return {
        "proposed": with_changes({}, result.changes, lambda value: value),
        "delay": result.delay,
        "held_out": held_out.coverage if held_out else [],
        "validation": {bag: item.coverage for bag, item in result.validation.items()},
        "model_check": {
            "held_out": held_out.counts if held_out else None,
            "validation": {bag: item.counts for bag, item in result.validation.items()},
        },
        "left_out": [dataclasses.asdict(item) for item in result.left_out],
        "not_shown": result.unshown,
        "notes": result.notes,
        "warnings": result.warnings,
    }
