"""Plays suites of runs under each guard, and makes the table of docs/navigation.md."""

from __future__ import annotations

import functools
import statistics
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from navigation.filters import make_filter
from navigation.follower import PathFollower
from navigation.policies import POLICIES
from navigation.robots import JACKAL
from navigation.runs import Run, barn_score, drive
from navigation.worlds import draw_room, read_barn

SUITES = (*POLICIES, "barn")
HEADER = (
    "| Controller | Guard | Goals | Collisions | Time, s | Against no guard | Corrected "
    "| Least clearance, cm | Cycle, ms |\n" + "|---" * 9 + "|"
)
_filter = functools.cache(make_filter)
_barn = functools.cache(read_barn)


@dataclass(frozen=True)
class Data:
    policies: Path
    """The folder with the ONNX files."""
    barn: Path


def play(data: Data, suite: str, arm: str, number: int) -> Run:
    """Plays one run. Its number gives the same world, slip and noise under every guard."""
    if suite == "barn":
        world = _barn(data.barn)[number]
        return drive(JACKAL, world, PathFollower(world), _filter(arm, JACKAL), number)
    make, body = POLICIES[suite]
    assert body.room
    return drive(
        body, draw_room(body.room, number), make(data.policies), _filter(arm, body), number
    )


def time_ratio(runs: Sequence[Run], unguarded: Sequence[Run]) -> float:
    """Guarded time over unguarded, in the worlds where both reached the goal; NaN if none."""
    pairs = [
        (run.seconds, other.seconds)
        for run, other in zip(runs, unguarded, strict=True)
        if run.ending == other.ending == "goal"
    ]
    return sum(a for a, _ in pairs) / sum(b for _, b in pairs) if pairs else float("nan")


def row(data: Data, suite: str, arm: str, runs: Sequence[Run], unguarded: Sequence[Run]) -> str:
    arrivals = [run.seconds for run in runs if run.ending == "goal"]
    cycles = 1e3 * np.concatenate([run.cycle_seconds for run in runs])
    goals = str(len(arrivals))
    if suite == "barn":
        goals += f" (score {statistics.mean(map(barn_score, runs, _barn(data.barn))):.3f})"
    cells = [
        suite,
        arm,
        goals,
        str(sum(run.ending == "collision" for run in runs)),
        f"{statistics.mean(arrivals):.1f}" if arrivals else "",
        f"{time_ratio(runs, unguarded):.2f}".replace("nan", ""),
        f"{sum(run.changed for run in runs) / len(cycles):.1%}",
        f"{100 * max(min(run.clearance for run in runs), 0):.1f}",
        "" if arm == "none" else f"{np.median(cycles):.1f} / {np.percentile(cycles, 99):.1f}",
    ]
    return f"| {' | '.join(cells)} |"
