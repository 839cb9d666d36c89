"""The options that subcommands share, and their ways to print."""

from __future__ import annotations

import json
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any, TypeVar

import typer

JsonFlag = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]
BagsArgument = Annotated[
    list[Path], typer.Argument(help="Bag folders, or .mcap or .db3 files.", show_default=False)
]
TopicOption = Annotated[list[str] | None, typer.Option(help="Such as odom=/odom_kf. Repeatable.")]
ParamsOption = Annotated[
    Path | None,
    typer.Option(help="The nodes' parameter file; PROBLEM.params.yaml if there is one."),
]
NamespaceOption = Annotated[str, typer.Option(help="The robot's namespace in the bags.")]
JobsOption = Annotated[int, typer.Option(min=1, help="Local processes to use.")]
SchedulerOption = Annotated[str | None, typer.Option(help="A Dask scheduler's address.")]

T = TypeVar("T")


def parameter_file(given: Path | None, problem: Path) -> Path | None:
    """The parameter file that was given, or else the one that `init --from` wrote for a problem."""
    from reach_monitor.bags.parameters import parameter_file_of

    beside = parameter_file_of(problem)
    if given or not beside.is_file():
        return given
    note(f"Using the topics and time-outs of {beside}.")
    return beside


def counted(items: Iterable[T], total: int, noun: str) -> Iterable[T]:
    """Passes the items on, and shows a progress bar if there is a terminal."""
    from rich.console import Console
    from rich.progress import track

    console = Console(stderr=True)
    return (
        track(items, noun, total, console=console, transient=True) if console.is_terminal else items
    )


def coverage_lines(coverage: list[dict[str, Any]]) -> list[str]:
    lines = []
    for row in coverage:
        widths = ", ".join(f"{name} {width:.2g}" for name, width in row["mean_widths"].items())
        misses = ", ".join(f"{name} {count}" for name, count in row["misses"].items() if count)
        lines.append(
            f"after {row['seconds']:g} s, {row['share']:.1%} of {row['estimates']} estimates are "
            f"inside the prediction; mean widths: {widths}"
        )
        if misses:
            excused = f"{row['share_within_error']:.1%} are inside but for their own error"
            lines.append(f"  misses: {misses}; {excused}")
    return lines


def print_json(fields: dict[str, object]) -> None:
    print(json.dumps(fields, allow_nan=False))


def note(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


@contextmanager
def explaining_a_wait() -> Iterator[None]:
    """Prints a note if the block has to compile the kernels."""
    from reach_monitor.arithmetic.compiling import COMPILING, on_first_compilation

    with on_first_compilation(lambda: note(COMPILING)):
        yield


@contextmanager
def progress_bar() -> Iterator[Callable[[float, int], None]]:
    """Shows the proven share on a terminal, from the first report on."""
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeElapsedColumn

    columns = (
        "proven",
        BarColumn(),
        TaskProgressColumn(),
        "{task.description}",
        TimeElapsedColumn(),
    )
    console = Console(stderr=True)
    bar = Progress(*columns, console=console, transient=True, redirect_stdout=False)
    task = bar.add_task("", total=1.0)

    def report(share: float, cells: int) -> None:
        if console.is_terminal:
            bar.update(task, completed=share, description=f"{cells} cells")
            bar.start()

    try:
        yield report
    finally:
        if bar.live.is_started:
            bar.stop()
