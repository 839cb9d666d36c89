"""How far the look-ahead through the scanner sees: that table of docs/navigation.md."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from navigation.filters import Command, Guarded
from navigation.policies import POLICIES
from navigation.runs import CYCLE, Run, drive
from navigation.worlds import draw_room
from reach_monitor import GuardDecision, Tube
from reach_monitor.safety.proof.stop import StopTubes
from reach_monitor.safety.state.model import Model

TIMES = (0.1, 0.2, 0.3, 0.5, 1.0)
HEADER = (
    f"| Controller | {' | '.join(f'{time} s' for time in TIMES)} | Informative for, s "
    "| Proven for 1 s | Cycle, ms |\n" + "|---" * (len(TIMES) + 4) + "|"
)
ACTIONS = {
    "drlnav_ddpg": [[0, 0.22], [-2, 2]],
    "combra_ddpg": [[0.05, 0.5], [-1.8, 1.8]],
    "tb3_dqn_ros1": [[0.15, 0.15], [-1.5, 1.5]],
    "robotis_dqn": [[0.2, 0.2], [-1.5, 1.5]],
}
"""The range of each policy's speed and rate of turn."""
_GRID = np.arange(1, 21) * CYCLE
_EVERY = 7
"""Every so many cycles, the look-ahead is compared with the tube under any command."""


class Foreseeing(Guarded):
    """The guard of a policy's own problem file. It keeps the decisions of the last run."""

    def __init__(self, folder: Path, name: str) -> None:
        super().__init__(POLICIES[name][1], folder / f"{name}.onnx")
        self.name = name
        self._folder = folder
        self.steps: list[tuple[dict[str, float], GuardDecision]] = []

    def step(self, now: float, state: dict[str, float], command: Command) -> Command:
        sent = super().step(now, state, command)
        self.steps.append((state, self.decision))
        return sent

    def play(self, room: int) -> Run:
        make, body = POLICIES[self.name]
        assert body.room
        self.steps = []
        return drive(body, draw_room(body.room, room), make(self._folder), self, room)

    @functools.cached_property
    def _open_loop(self) -> tuple[Model, StopTubes]:
        model = Model(self.problem)
        return model, StopTubes(model)

    def any_command(self, estimate: Sequence[float]) -> Tube:
        """The tube from an estimate, [state], under any of the policy's commands. It is by the
        method that ends the look-ahead, so that only knowledge of the policy makes a difference."""
        model, tubes = self._open_loop
        floor = np.diag(self.problem.robot.floor)
        states = model.start(np.array(estimate), floor, np.zeros((2, 2)))
        return tubes.planar_hold(states, np.array(ACTIONS[self.name], float), _GRID[-1]).tube


def heading_widths(tube: Tube, times: np.ndarray | float) -> np.ndarray:
    return np.interp(times, tube.times, (tube.upper - tube.lower)[:, tube.states.index("yaw")])


def row(guard: Foreseeing, rooms: int) -> str:
    shares, proven, cycles = [], [], []
    for room in range(rooms):
        cycles += guard.play(room).cycle_seconds
        steps = [(state, item) for state, item in guard.steps if item.tube is not None]
        proven += [item.time_to_violation == math.inf for _, item in steps]
        for state, item in steps[::_EVERY]:
            widest = guard.any_command([state[key] for key in guard.problem.states])
            shares.append(heading_widths(item.tube, _GRID) / heading_widths(widest, _GRID))
    medians = np.median(shares, axis=0)
    cells = [
        guard.name,
        *(f"{share:.2f}" for share in np.interp(TIMES, _GRID, medians)),
        f"{_GRID[medians <= 0.5].max(initial=0):.2f}",
        f"{np.mean(proven):.0%}",
        f"{1e3 * np.median(cycles):.1f} / {1e3 * np.percentile(cycles, 99):.1f}",
    ]
    return f"| {' | '.join(cells)} |"
