"""The command's entry point. Subcommands import their work late, so that --help is quick."""

from __future__ import annotations

import gc
import signal
import sys
from typing import Annotated

import typer

from reach_monitor import __version__
from reach_monitor.cli.calibrate import calibrate
from reach_monitor.cli.check import check
from reach_monitor.cli.demo import demo
from reach_monitor.cli.init import init
from reach_monitor.cli.replay import replay
from reach_monitor.cli.simulate import simulate
from reach_monitor.cli.verify import verify
from reach_monitor.problem.errors import ProblemError

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
app.command()(demo)
app.command()(init)
app.command()(check)
app.command()(verify)
app.command()(replay)
app.command()(calibrate)
app.command()(simulate)


def _show_version(is_asked: bool) -> None:
    if is_asked:
        print(f"reach-monitor {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show it.")
    ] = False,
) -> None:
    """Guards a robot that a neural network drives, with sound reachability."""


def main() -> None:
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))  # Removes drafts.
    gc.set_threshold(10_000)  # By default, a tenth of the start-up goes into collections.
    try:
        app(prog_name="reach-monitor")
    except ProblemError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
