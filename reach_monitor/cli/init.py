"""reach-monitor init"""

from __future__ import annotations

import json
import shlex
import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from reach_monitor.cli import output as out
from reach_monitor.problem.errors import ProblemError, quote
from reach_monitor.problem.templates import NETWORKS, check_kind, write_template

if TYPE_CHECKING:
    from reach_monitor.survey.draft import Draft
    from reach_monitor.survey.robot import Hints

_FILE = Path("robot.yaml")
_FROM = "With --from"


def init(
    kind: Annotated[
        str | None,
        typer.Argument(
            help=f"One of {', '.join(NETWORKS)}. --from can do without.", show_default=False
        ),
    ] = None,
    file: Annotated[
        Path | None, typer.Argument(help=f"The file to write; {_FILE} by default.")
    ] = None,
    bag: Annotated[
        Path | None, typer.Option("--from", metavar="BAG", help="A recording of your robot.")
    ] = None,
    footprint: Annotated[
        str | None,
        typer.Option(help="A radius in metres, or a list of corners.", rich_help_panel=_FROM),
    ] = None,
    topic: Annotated[
        list[str] | None,
        typer.Option(help="Overrules a guess, as in odom=/odom_kf.", rich_help_panel=_FROM),
    ] = None,
    namespace: Annotated[
        str | None, typer.Option(help="Picks one of several robots.", rich_help_panel=_FROM)
    ] = None,
    as_json: out.JsonFlag = False,
) -> None:
    """Write a commented problem file: for the robot in a recording, with its parameter file, or
    from a template, with an example policy."""
    if bag is None:
        if kind is None:
            raise ProblemError(f"give --from BAG, or name a template: {', '.join(NETWORKS)}.")
        if topic or footprint is not None or namespace is not None:
            raise ProblemError("--footprint, --topic and --namespace need --from BAG.")
        _from_template(kind, file or _FILE, as_json)
        return
    from reach_monitor.survey.robot import Hints

    if kind is not None and file is None and Path(kind).suffix:
        file = Path(kind)
        kind = None
    if kind is not None:
        check_kind(kind)
    hints = Hints(
        template=kind,
        namespace=namespace,
        topics=dict(map(_choice, topic or ())),
        footprint=None if footprint is None else _footprint(footprint),
    )
    _from_bag(bag, hints, file or _FILE, as_json)


def _from_template(kind: str, file: Path, as_json: bool) -> None:
    problem, network = write_template(kind, file)
    if as_json:
        out.print_json({"problem": str(problem), "network": str(network)})
    else:
        print(
            f"Wrote {problem} and {network}. Next: reach-monitor check {shlex.quote(str(problem))}"
        )


def _choice(text: str) -> tuple[str, str]:
    name, _, topic = text.replace(":=", "=").partition("=")
    if not topic:
        raise ProblemError(f"--topic {quote(text)} is not understood. Write it like odom=/odom_kf.")
    return name, topic


def _footprint(text: str) -> object:
    try:
        if text.lstrip().startswith("["):
            return [[float(x), float(y)] for x, y in json.loads(text)]
        return float(text)
    except (ValueError, TypeError, OverflowError, RecursionError):
        raise ProblemError(
            f"--footprint {quote(text)} is not understood. Give a radius in metres, such as 0.2, "
            "or corners, such as '[[0.3, 0.2], [-0.3, 0.2], [-0.3, -0.2], [0.3, -0.2]]'."
        ) from None


def _from_bag(bag: Path, hints: Hints, problem: Path, as_json: bool) -> None:
    from reach_monitor import files
    from reach_monitor.bags.parameters import parameter_file_of
    from reach_monitor.survey import writing
    from reach_monitor.survey.draft import Basis
    from reach_monitor.survey.robot import survey

    parameters = parameter_file_of(problem)
    files.check_new([problem, parameters], inputs=[bag])
    draft, warnings = survey(bag, hints)
    text = writing.problem_text(draft, bag)
    writing.check_problem(text, problem)
    files.write_new({problem: text, parameters: writing.parameter_text(draft, bag)})
    for warning in warnings:
        out.note(f"warning: {bag}: {warning}")
    steps = _next_steps(draft, bag, problem, parameters)
    if as_json:
        fields = {"problem": str(problem), "network": None, "params_file": str(parameters)}
        notes = {basis.name.lower(): draft.texts(basis) for basis in Basis}
        about = {"template": draft.template, "namespace": draft.namespace}
        out.print_json({**fields, **about, **notes, "warnings": warnings, "next": steps})
        return
    for basis in filter(draft.texts, Basis):
        print(f"{basis.value}:")
        for note in draft.texts(basis):
            print(
                textwrap.fill(
                    note,
                    100,
                    initial_indent="  - ",
                    subsequent_indent="    ",
                    break_on_hyphens=False,
                )
            )
    print(f"\nWrote {problem} and {parameters}. Settle what it could not tell, and then:")
    print(*(f"  {step}" for step in steps), sep="\n")
    print(f"Remap your controller's output to {writing.policy_topic(draft)}.")


def _next_steps(draft: Draft, bag: Path, problem: Path, parameters: Path) -> list[str]:
    steps = []
    if draft.has_commands:
        steps.append(["reach-monitor", "calibrate", str(problem), str(bag)])
        problem = problem.with_name(f"{problem.stem}.calibrated.yaml")
    launch = ["ros2", "launch", "reach_monitor", "robot.launch.py"]
    launch += [f"problem:={problem}", f"params_file:={parameters}"]
    if draft.namespace:
        launch.append(f"namespace:={draft.namespace}")
    steps += [["reach-monitor", "check", str(problem)], launch]
    return [shlex.join(step) for step in steps]
