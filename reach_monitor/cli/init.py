"""reach-monitor init"""

from __future__ import annotations

import shlex
from pathlib import Path
from typing import Annotated

import typer

from reach_monitor.cli.output import JsonFlag, print_json
from reach_monitor.problem.templates import NETWORKS, write_template


def init(
    kind: Annotated[str, typer.Argument(help=f"One of {', '.join(NETWORKS)}.", show_default=False)],
    file: Annotated[Path, typer.Argument(help="The file to write.")] = Path("robot.yaml"),
    as_json: JsonFlag = False,
) -> None:
    """Write a commented problem file to start from, and an example policy beside it."""
    problem, network = write_template(kind, file)
    if as_json:
        print_json({"problem": str(problem), "network": str(network)})
    else:
        print(
            f"Wrote {problem} and {network}. Next: reach-monitor check {shlex.quote(str(problem))}"
        )
