"""What knowing a policy's network adds to the guard: the tables of docs/navigation.md on that."""

from __future__ import annotations

import functools
import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from navigation.filters import Command, Guarded, NoFilter
from navigation.policies import POLICIES
from navigation.runs import CYCLE, Run, drive
from navigation.table import time_ratio
from navigation.worlds import draw_room
from reach_monitor import GuardDecision, Problem
from reach_monitor.reach.affine.engine import AffineEngine
from reach_monitor.reach.open_loop import IDLE_NETWORK, without_policy
from reach_monitor.safety.state.model import Model, resized
from reach_monitor.safety.state.propagation import MAX_TUBE_STEPS

NAMES = ("drlnav_ddpg", "combra_ddpg", "tb3_dqn_ros1", "robotis_dqn")
ARMS = [(arm, knows) for arm in ("slow", "steer") for knows in (False, True)]
RUNS_HEADER = (
    "| Controller | Guard | Network | Goals | Collisions | Against no guard | Corrected "
    "| Hard brakes | Warning, s | Look-ahead's warning, s |\n" + "|---" * 10 + "|"
)
TIMES = (0.1, 0.2, 0.3, 0.5, 1.0)
TUBES_HEADER = (
    f"| Controller | {' | '.join(f'{time} s' for time in TIMES)} | Informative for, s "
    "| Proven for 1 s | Cycle, ms |\n" + "|---" * (len(TIMES) + 4) + "|"
)
_ACTIONS = {
    "drlnav_ddpg": [[0, 0.22], [-2, 2]],
    "combra_ddpg": [[0.05, 0.5], [-1.8, 1.8]],
    "tb3_dqn_ros1": [[0.15, 0.15], [-1.5, 1.5]],
    "robotis_dqn": [[0.2, 0.2], [-1.5, 1.5]],
}
"""The range of each policy's speed and rate of turn."""
_GRID = np.arange(1, 21) * CYCLE
_EVERY = 7
"""Every so many cycles, the look-ahead is compared with the tube under any command."""
_WATCHED = 4.0
"""Seconds before a collision for which a guard looks on."""


@dataclass
class Trial:
    """One room under one guard."""

    run: Run
    unguarded: Run
    warning: float = math.nan
    foresight: float = math.nan
    """With `warning`: for how long before the unguarded run's collision the guard had objected, and
    the look-ahead had been unproven, without a break."""
    shares: list[np.ndarray] = field(default_factory=list)
    """The look-ahead's heading at the times of `_GRID`, as a share of that under any command."""
    proven: list[bool] = field(default_factory=list)


class Recording(NoFilter):
    """Keeps a guard's decisions from the time `since` on. Unless it `acts`, it only looks on."""

    def __init__(self, guard: Guarded, acts: bool, since: float = 0.0) -> None:
        self._guard = guard
        self._acts = acts
        self._since = since
        self.steps: list[tuple[dict[str, float], GuardDecision]] = []

    def reset(self) -> None:
        self._guard.reset()

    def observe_goal(self, goal: complex) -> None:
        self._guard.observe_goal(goal)

    def observe_scan(self, stamp: float, ranges: np.ndarray) -> None:
        self._guard.observe_scan(stamp, ranges)

    def step(self, now: float, state: dict[str, float], command: Command) -> Command:
        if now < self._since:
            return command
        sent = self._guard.step(now, state, command)
        self.steps.append((state, self._guard.decision))
        return sent if self._acts else command


@functools.cache
def _guard(folder: Path, name: str, arm: str, knows: bool, acts: bool) -> Guarded:
    # The robot does not follow a guard that only looks on, which its model check would object to.
    return Guarded(
        POLICIES[name][1],
        arm,
        network=folder / f"{name}.onnx" if knows else None,
        model_check="stop" if acts else "warn",
    )


def _drive(folder: Path, name: str, room: int, guard: NoFilter) -> Run:
    make, body = POLICIES[name]
    assert body.room
    return drive(body, draw_room(body.room, room), make(folder), guard, room)


def play(folder: Path, name: str, arm: str, knows: bool, room: int) -> Trial:
    guard = _guard(folder, name, arm, knows, acts=True)
    recording = Recording(guard, acts=True)
    trial = Trial(
        run=_drive(folder, name, room, recording),
        unguarded=_drive(folder, name, room, NoFilter()),
    )
    tubes = [(state, item) for state, item in recording.steps if item.tube is not None]
    trial.proven = [item.time_to_violation == math.inf for _, item in tubes]
    if arm == "steer":
        trial.shares = [_shares(guard.problem, name, *step) for step in tubes[::_EVERY]]
    if trial.unguarded.ending == "collision":
        onlooker = _guard(folder, name, arm, knows, acts=False)
        recording = Recording(onlooker, acts=False, since=trial.unguarded.seconds - _WATCHED)
        _drive(folder, name, room, recording)
        decisions = [item for _, item in recording.steps]
        trial.warning = _lasted([not item.safe for item in decisions])
        if knows:
            trial.foresight = _lasted([item.time_to_violation < math.inf for item in decisions])
    return trial


def _lasted(flags: list[bool]) -> float:
    """Seconds for which the last cycles' flags were all set."""
    return CYCLE * [*reversed(flags), False].index(False)


_open_loops: dict[str, tuple[Model, AffineEngine]] = {}


def _shares(
    problem: Problem, name: str, state: dict[str, float], decision: GuardDecision
) -> np.ndarray:
    """The look-ahead's heading, against the same engine's under any of the policy's commands."""
    if name not in _open_loops:
        model = Model(problem)
        plant = without_policy(model.problem)
        _open_loops[name] = model, AffineEngine(plant, IDLE_NETWORK, MAX_TUBE_STEPS, is_open=True)
    model, engine = _open_loops[name]
    estimate = np.array([state[key] for key in problem.states])
    states = model.start(estimate, np.diag(problem.robot.floor), np.zeros((2, 2)))
    commands, yaw = np.array(_ACTIONS[name], float), problem.states.index("yaw")
    start = resized(states, kept=len(states.center), zeros=len(commands))
    tube = engine.follow(start, np.full(len(_GRID), CYCLE), np.array([commands] * len(_GRID))).tube
    widths = [np.interp(_GRID, x.times, (x.upper - x.lower)[:, yaw]) for x in (decision.tube, tube)]
    return widths[0] / widths[1]


def runs_row(name: str, arm: str, knows: bool, trials: Sequence[Trial]) -> str:
    runs = [trial.run for trial in trials]

    def median(values: list[float]) -> str:
        values = [value for value in values if not math.isnan(value)]
        return f"{statistics.median(values):.2f}" if values else ""

    cells = [
        name,
        arm,
        "known" if knows else "unknown",
        str(sum(run.ending == "goal" for run in runs)),
        str(sum(run.ending == "collision" for run in runs)),
        f"{time_ratio(runs, [trial.unguarded for trial in trials]):.2f}".replace("nan", ""),
        f"{sum(run.changed for run in runs) / sum(len(run.cycle_seconds) for run in runs):.1%}",
        str(sum(run.hard_brakes for run in runs)),
        median([trial.warning for trial in trials]),
        median([trial.foresight for trial in trials]),
    ]
    return f"| {' | '.join(cells)} |"


def tubes_row(name: str, trials: Sequence[Trial]) -> str:
    """For trials under `steer` with the network."""
    shares = np.median([row for trial in trials for row in trial.shares], axis=0)
    informative = _GRID[shares <= 0.5]
    cycles = 1e3 * np.concatenate([trial.run.cycle_seconds for trial in trials])
    cells = [
        name,
        *(f"{share:.2f}" for share in np.interp(TIMES, _GRID, shares)),
        f"{informative.max(initial=0):.2f}",
        f"{np.mean([flag for trial in trials for flag in trial.proven]):.0%}",
        f"{np.median(cycles):.1f} / {np.percentile(cycles, 99):.1f}",
    ]
    return f"| {' | '.join(cells)} |"
