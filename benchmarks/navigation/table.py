"""Plays suites of runs under each guard, and makes the table of docs/navigation.md."""

from __future__ import annotations

import functools
import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from navigation.filters import KNOWING, NoFilter, make_filter
from navigation.follower import PathFollower
from navigation.onlooker import Onlooker
from navigation.policies import DESCRIBED, POLICIES
from navigation.robots import JACKAL
from navigation.runs import Run, barn_score, drive
from navigation.worlds import draw_room, read_barn

SUITES = (*POLICIES, "barn")
HEADER = (
    "| Controller | Guard | Goals | Collisions | Time, s | Against no guard | Corrected "
    "| Hard brakes | Warning, s | Least clearance, cm | Cycle, ms |\n" + "|---" * 11 + "|"
)
_filter = functools.cache(make_filter)
_barn = functools.cache(read_barn)


@dataclass(frozen=True)
class Data:
    policies: Path
    """The folder with the ONNX files."""
    barn: Path


def has_row(suite: str, arm: str) -> bool:
    """A guard can only be told a network that has a problem file."""
    return suite in DESCRIBED or not arm.endswith(KNOWING)


def play(data: Data, suite: str, arm: str, number: int, unguarded: Run | None = None) -> Run:
    """Plays one run. Its number gives the same world, slip and noise under every guard.

    If the `unguarded` run of that number collides, it is played again with the guard looking on.
    """
    body = JACKAL if suite == "barn" else POLICIES[suite][1]
    network = data.policies / f"{suite}.onnx" if arm.endswith(KNOWING) else None

    def under(guard: NoFilter) -> Run:
        if suite == "barn":
            world = _barn(data.barn)[number]
            return drive(body, world, PathFollower(world), guard, number)
        assert body.room
        controller = POLICIES[suite][0](data.policies)
        return drive(body, draw_room(body.room, number), controller, guard, number)

    run = under(_filter(arm, body, network))
    if unguarded and unguarded.ending == "collision":
        # The robot does not follow a guard that only looks on, which its model check would notice.
        onlooker = Onlooker(_filter(arm, body, network, "warn"), unguarded.seconds)
        under(onlooker)
        run.warning = onlooker.warning
        run.foresight = onlooker.foresight if network else math.nan
    return run


def time_ratio(runs: Sequence[Run], unguarded: Sequence[Run]) -> float:
    """Guarded time over unguarded, in the worlds where both reached the goal; NaN if none."""
    pairs = [
        (run.seconds, other.seconds)
        for run, other in zip(runs, unguarded, strict=True)
        if run.ending == other.ending == "goal"
    ]
    return sum(a for a, _ in pairs) / sum(b for _, b in pairs) if pairs else float("nan")


def _median(values: Sequence[float]) -> str:
    """Of those that are not NaN, or "" if there are none."""
    known = [value for value in values if not math.isnan(value)]
    return f"{statistics.median(known):.2f}" if known else ""


def row(data: Data, suite: str, arm: str, runs: Sequence[Run], unguarded: Sequence[Run]) -> str:
    arrivals = [run.seconds for run in runs if run.ending == "goal"]
    cycles = 1e3 * np.concatenate([run.cycle_seconds for run in runs])
    goals = str(len(arrivals))
    if suite == "barn":
        goals += f" (score {statistics.mean(map(barn_score, runs, _barn(data.barn))):.3f})"
    warning = _median([run.warning for run in runs])
    if foresight := _median([run.foresight for run in runs]):
        warning += f" ({foresight})"
    cells = [
        suite,
        arm,
        goals,
        str(sum(run.ending == "collision" for run in runs)),
        f"{statistics.mean(arrivals):.1f}" if arrivals else "",
        f"{time_ratio(runs, unguarded):.2f}".replace("nan", ""),
        f"{sum(run.changed for run in runs) / len(cycles):.1%}",
        str(sum(run.hard_brakes for run in runs)),
        warning,
        f"{100 * max(min(run.clearance for run in runs), 0):.1f}",
        "" if arm == "none" else f"{np.median(cycles):.1f} / {np.percentile(cycles, 99):.1f}",
    ]
    return f"| {' | '.join(cells)} |"
