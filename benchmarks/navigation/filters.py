"""What stands between a controller and the base: nothing, Nav2's approach rule, or a `Guard`."""

from __future__ import annotations

import cmath
import tempfile
from pathlib import Path

import numpy as np
import yaml

from navigation.robots import Body
from reach_monitor import Guard, load_problem

KNOWING = "+network"
"""Ends the name of an arm in which the guard is told the policy's network."""
ARMS = ("none", "approach", "stop", "slow", "steer", f"slow{KNOWING}", f"steer{KNOWING}")
Command = tuple[float, float]


class NoFilter:
    def reset(self) -> None:
        pass

    def observe_goal(self, goal: complex) -> None:
        pass

    def observe_scan(self, stamp: float, ranges: np.ndarray) -> None:
        pass

    def step(self, now: float, state: dict[str, float], command: Command) -> Command:
        return command


class ApproachRule(NoFilter):
    """The approach model of Nav2's collision monitor, with the settings of nav2_bringup: if the
    command would put six scan points inside the footprint within 1.2 s, it is scaled by the time
    until then over 1.2 s."""

    _SECONDS = 1.2
    _STEP = 0.1
    _LEAST_POINTS = 6

    def __init__(self, body: Body) -> None:
        self._body = body
        self.reset()

    def reset(self) -> None:
        self._poses: dict[float, tuple[complex, float]] = {}
        self._scan: tuple[float, np.ndarray] | None = None

    def observe_scan(self, stamp: float, ranges: np.ndarray) -> None:
        is_near = ranges < 2.0
        points = ranges[is_near] * np.exp(1j * self._body.angles[is_near])
        self._scan = stamp, points + self._body.scanner_x

    def step(self, now: float, state: dict[str, float], command: Command) -> Command:
        position, yaw = self._poses[now] = complex(state["x"], state["y"]), state["yaw"]
        if self._scan is None:
            return 0.0, 0.0
        stamp, seen = self._scan
        then, turned = self._poses[stamp]
        speed, turn = command
        points = (then + seen * cmath.exp(1j * turned) - position) * cmath.exp(-1j * yaw)
        for k in range(round(self._SECONDS / self._STEP) + 1):
            points = (points - speed * self._STEP) * cmath.exp(-1j * turn * self._STEP)
            x = (np.abs(points.real) - self._body.half.real).clip(min=0)
            y = (np.abs(points.imag) - self._body.half.imag).clip(min=0)
            if (np.hypot(x, y) <= self._body.radius).sum() >= self._LEAST_POINTS:
                share = k * self._STEP / self._SECONDS
                return share * speed, share * turn
        return command


class Guarded(NoFilter):
    """A `Guard` with the defaults of all parameters. Its problem file is the robot's, or with a
    `network` the one of the same name. `robot` replaces keys of that section."""

    def __init__(self, body: Body, network: Path | None = None, **robot: object) -> None:
        source = body.problem.with_stem(network.stem) if network else body.problem
        document = yaml.safe_load(source.read_text())
        document["robot"] |= robot
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, body.problem.name)
            path.write_text(yaml.safe_dump(document, sort_keys=False))
            self.problem = load_problem(path, network=network)
        self._guard = Guard(self.problem)
        self._body = body

    def reset(self) -> None:
        self._guard.reset()

    def observe_goal(self, goal: complex) -> None:
        if self.problem.inputs:
            self._guard.observe_inputs(0.0, {"goal_x": goal.real, "goal_y": goal.imag})

    def observe_scan(self, stamp: float, ranges: np.ndarray) -> None:
        first, second = self._body.angles[:2]
        self._guard.observe_scan(
            stamp,
            ranges,
            angle_min=first,
            angle_increment=second - first,
            range_max=self._body.range_max,
        )

    def step(self, now: float, state: dict[str, float], command: Command) -> Command:
        self._guard.observe_state(now, state)
        self.decision = self._guard.step(now, {"speed": command[0], "turn": command[1]})
        return self.decision.command["speed"], self.decision.command["turn"]


def make_filter(
    arm: str, body: Body, network: Path | None = None, model_check: str = "stop"
) -> NoFilter:
    """With or without a `network`, a guard is told the same of the robot and its scanner."""
    if arm == "none":
        return NoFilter()
    if arm == "approach":
        return ApproachRule(body)
    robot = yaml.safe_load(body.problem.read_text())["robot"]
    robot |= {"intervention": arm.removesuffix(KNOWING), "model_check": model_check}
    return Guarded(body, network, **robot)
