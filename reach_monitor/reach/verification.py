"""Decides a problem's specification from its initial set."""

from __future__ import annotations

import statistics
import time
from dataclasses import dataclass

from reach_monitor.network.loading import load_network
from reach_monitor.problem.definition import Problem
from reach_monitor.reach.engine import Engine, require_method
from reach_monitor.reach.tube import Finding, Tube


@dataclass(frozen=True)
class Verification:
    verdict: str
    """"verified" is a proof. "inconclusive" says nothing about the real loop."""
    method: str
    cells: int
    tube: Tube
    findings: tuple[Finding, ...]
    lost: str | None
    """Why the tube ends before the horizon, if it does."""
    seconds: float


def warm_up(problem: Problem, method: str | None = None) -> None:
    """Compiles the kernels that `verify` needs, or loads them from the cache."""
    require_method(problem, method)
    problem.require_initial()
    Engine(problem, load_network(problem)).warm_up()


def verify(problem: Problem, *, method: str | None = None, repeat: int = 1) -> Verification:
    """Raises `ProblemError` for bad input. `seconds` is the median of `repeat` computations."""
    method = require_method(problem, method)
    states = problem.require_initial()
    engine = Engine(problem, load_network(problem))
    initial = engine.initial_set(states)
    engine.warm_up()
    seconds = []
    for _ in range(max(repeat, 1)):
        started = time.perf_counter()
        reach = engine.reach(initial)
        seconds.append(time.perf_counter() - started)
    return Verification(
        verdict="verified" if reach.is_proven else "inconclusive",
        method=method,
        cells=1,
        tube=reach.tube,
        findings=reach.findings,
        lost=reach.lost,
        seconds=statistics.median(seconds),
    )
