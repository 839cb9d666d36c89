"""What the benchmarks share."""

from __future__ import annotations

import argparse
import os
import platform
import re
import statistics
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import yaml

from reach_monitor import Problem, load_problem
from reach_monitor.arrays import Array
from reach_monitor.network.loading import load_network
from reach_monitor.reach.sampling import Runs, sample_runs
from reach_monitor.simulation.scenario import DEMO_PROBLEM

PROBLEMS = Path(__file__).parent / "problems"
CIRCLING_START = (4.0, 20.0, 1.5, 0.0, 0.0)
"""A state on the circle of `circling_demo`."""
LONGEST_START = 300.0
"""Seconds that nodes get to start. The monitor may have to compile its kernels first."""


def networks_parser(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("networks", type=Path, help="the folder with the ONNX files")
    return parser


def load(name: str, networks: Path) -> Problem:
    problem = load_problem(PROBLEMS / f"{name}.yaml")
    network = networks / problem.policy.network.name
    return replace(problem, policy=replace(problem.policy, network=network))


def use_one_core() -> None:
    """Pins the process to one core. Threads that start later inherit the limit."""
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})


def hardware() -> str:
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    return f"{model[1] if model else platform.machine()}, Python {platform.python_version()}"


def cpu_seconds(pid: int) -> float:
    """The CPU time of a process so far, over all its threads."""
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def sampled_runs(problem: Problem) -> Runs:
    """A thousand runs from corners and uniform points of the initial set, with fine RK4."""
    periods = round(problem.horizon / (problem.policy.period or problem.horizon / 100))
    times = np.arange(periods + 1) * (problem.policy.period or problem.horizon / 100)
    return sample_runs(
        problem, load_network(problem), times, count=1000, substeps=max(2, 400 // periods)
    )


def true_widths(problem: Problem) -> Array:
    """The widths of the box around the sampled runs at the horizon, as [state]."""
    return np.ptp(sampled_runs(problem).states[-1], axis=0)


def width_ratio(widths: Array, truth: Array) -> float:
    """The geometric mean of `widths` over `truth`, both [state], where the truth has any width.

    A sound bound cannot get below 1.
    """
    is_wide = truth > 1e-12
    return float(np.exp(np.log(widths[is_wide] / truth[is_wide]).mean()))


def timed(
    call: Callable[[], object], clock: Callable[[], float] = time.perf_counter
) -> Callable[[], float]:
    """A contender for `median_seconds`, which makes the call and returns the seconds it took."""

    def seconds() -> float:
        started = clock()
        call()
        return clock() - started

    return seconds


def median_seconds(contenders: Sequence[Callable[[], float]], rounds: int = 20) -> list[float]:
    """The median of the seconds that each returns. They take turns of ten calls, after one that
    does not count, so that noise falls on all alike."""
    samples: list[list[float]] = [[] for _ in contenders]
    for _ in range(rounds):
        for contender, seconds in zip(contenders, samples, strict=True):
            seconds += [contender() for _ in range(11)][1:]
    return [statistics.median(seconds) for seconds in samples]


def circling_demo(folder: Path, rate: float) -> Path:
    """The demo robot, chasing a goal that keeps it on a circle clear of all obstacles."""
    document = yaml.safe_load(DEMO_PROBLEM.read_text())
    document["policy"] |= {
        "network": str(DEMO_PROBLEM.with_name("goal_seeker.onnx")),
        "period": 1 / rate,
    }
    document["inputs"] = {}
    goal = {"goal_x": "2 + 0.2 * (x - 2) - (y - 20)", "goal_y": "20 + 0.2 * (y - 20) + (x - 2)"}
    document["definitions"] = goal | document["definitions"]
    document["safe"][1:] = ["abs(x) <= 50", "abs(y) <= 50"]
    (folder / "robot.yaml").write_text(yaml.dump(document, sort_keys=False))
    return folder / "robot.yaml"
