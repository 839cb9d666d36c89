"""What the subcommands share when they print."""

from __future__ import annotations

import json
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Annotated

import typer

JsonFlag = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]


def print_json(fields: dict[str, object]) -> None:
    print(json.dumps(fields, allow_nan=False))


def note(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


@contextmanager
def explaining_a_wait() -> Iterator[None]:
    """Speaks up if loading the kernels turns out to be compiling them."""
    text = "Compiling the kernels. This takes a minute or two, once."
    timer = threading.Timer(5.0, note, [text])
    timer.start()
    try:
        yield
    finally:
        timer.cancel()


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
