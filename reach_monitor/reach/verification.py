"""Decides a problem's specification from its initial set."""

from __future__ import annotations

import functools
import math
import statistics
import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, cast

import numpy as np

from reach_monitor.arrays import Array
from reach_monitor.network.loading import load_network
from reach_monitor.problem.analysis import configured
from reach_monitor.problem.definition import Problem
from reach_monitor.reach.counterexample import Counterexample
from reach_monitor.reach.falsification import Falsifier
from reach_monitor.reach.partition import Partitioned, divided, reach_adaptively
from reach_monitor.reach.splitting import Splitter
from reach_monitor.reach.tube import Finding, Tube
from reach_monitor.reach.workers import Workers, available_cores

if TYPE_CHECKING:
    from reach_monitor.reach.boxes.engine import BoxEngine

Progress = Callable[[float, int], None]
"""Takes the proven share of the initial set, and the number of cells."""

_SEARCH_SHARE = 0.25
"""The largest share of the time-out that one search for a counterexample may take."""


@dataclass(frozen=True)
class Verification:
    """The verdict on a specification, with the tube and the findings behind it."""

    verdict: str
    """Either "verified" or "falsified", which are proofs, or "inconclusive"."""
    method: str
    cells: int
    tube: Tube
    final_cells: Array
    """(cells, 2, states): the lower and the upper corner of each cell's last box. Unlike the
    package's own boxes, this has the side before the state."""
    counterexample: Counterexample | None
    findings: tuple[Finding, ...]
    lost: str | None
    """Why the tube ends before the horizon, if it does."""
    gave_up: str | None
    """Why the verdict is inconclusive, if it is."""
    seconds: float


class Verifier:
    """Verifies one problem. It loads and compiles when it is made, so that `run` can be timed."""

    def __init__(
        self, problem: Problem, max_cells: int, timeout: float, falsify: bool = True
    ) -> None:
        if max_cells < 1 or not timeout > 0:
            raise ValueError("max_cells and timeout must be positive")
        self._problem, self._max_cells, self._timeout = problem, max_cells, timeout
        self._root = np.array([*problem.require_initial(), *problem.inputs.values()])
        uniform = problem.analysis.uniform or ()
        if math.prod(uniform) > max_cells:
            raise problem.source.error(
                ("analysis", "uniform"),
                f"this makes {math.prod(uniform)} cells, and at most {max_cells} are allowed",
                "Use fewer pieces, or raise --max-cells.",
            )
        self._cells = divided(self._root, uniform)
        network = load_network(problem)
        is_serial = max_cells == 1 or problem.analysis.uses_lirpa
        self._workers = Workers(problem, network, 1 if is_serial else available_cores())
        can_fail = falsify and (problem.safe or problem.goal) and not problem.analysis.euler
        self._falsifier = Falsifier(problem, network) if can_fail else None

    def close(self) -> None:
        self._workers.close()

    def run(self, repeat: int = 1, progress: Progress = lambda *_: None) -> Verification:
        """Decides the specification `repeat` times. Returns the last result, with the median
        time."""
        decide = functools.partial(self._decide, progress)
        results = [self._workers.run_within(self._timeout, decide) for _ in range(max(repeat, 1))]
        return replace(results[-1], seconds=statistics.median(item.seconds for item in results))

    def _search(self, cell: Array) -> Counterexample | None:
        deadline = time.monotonic() + _SEARCH_SHARE * self._timeout

        def is_late() -> bool:
            return self._workers.is_late() or time.monotonic() > deadline

        return self._falsifier.search(cell, is_late) if self._falsifier else None

    def _decide(self, progress: Progress) -> Verification:
        started = time.perf_counter()
        analysis = self._problem.analysis
        if analysis.adaptive:
            engine = cast("BoxEngine", self._workers.engines[0])
            result = reach_adaptively(engine, self._cells, analysis.adaptive, self._max_cells)
            found = None if result.reach.is_proven else self._search(self._root)
            gave_up = "the adaptive partition is not fine enough"
        else:
            result, found, gave_up = self._split(progress)
        reach = result.reach
        if analysis.euler:
            gave_up = "Euler steps prove nothing"
        verdict = "verified" if reach.is_proven else "falsified" if found else "inconclusive"
        return Verification(
            verdict=verdict,
            method=analysis.method,
            cells=len(result.final_boxes),
            tube=reach.tube,
            final_cells=result.final_boxes.swapaxes(1, 2).copy(),
            counterexample=found,
            findings=reach.findings,
            lost=reach.lost,
            gave_up=gave_up if verdict == "inconclusive" else None,
            seconds=time.perf_counter() - started,
        )

    def _split(self, progress: Progress) -> tuple[Partitioned, Counterexample | None, str]:
        """Splits cells until there is a verdict. Returns the result, any counterexample, and the
        reason for giving up, if there is one."""
        splitter = Splitter(self._workers, self._cells)
        found = None if splitter.is_proven else self._search(self._root)
        gave_up = ""
        while not (splitter.is_proven or found or gave_up or self._problem.analysis.euler):
            progress(splitter.proven_share, splitter.count)
            if self._workers.is_late():
                gave_up = "the time ran out: raise --timeout"
            elif splitter.count >= self._max_cells:
                gave_up = "no more cells are allowed: raise --max-cells"
            elif hopeless := splitter.split_worst(self._max_cells):
                found = next(filter(None, map(self._search, hopeless[:3])), None)
                gave_up = "a single initial state is already unproven, so splitting cannot help"
        return splitter.result(), found, gave_up


def verify(
    problem: Problem,
    *,
    method: str | None = None,
    bounds: str | None = None,
    max_cells: int = 100_000,
    timeout: float = 60.0,
    repeat: int = 1,
) -> Verification:
    """Proves the specification, splitting the initial set as needed, or finds a counterexample.

    `method` and `bounds` override the file's. `seconds` is the median of `repeat` computations.
    Raises `ProblemError` for bad input.
    """
    with closing(Verifier(configured(problem, method, bounds), max_cells, timeout)) as verifier:
        return verifier.run(repeat)
