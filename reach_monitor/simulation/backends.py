"""Picks what plays the robot."""

from __future__ import annotations

import importlib.util
from collections.abc import Sequence

from reach_monitor.problem.definition import Problem
from reach_monitor.problem.errors import ProblemError
from reach_monitor.simulation.robot import SimulatedRobot, SimulatorSettings


def make_robot(
    problem: Problem, settings: SimulatorSettings, start: Sequence[float], now: float
) -> SimulatedRobot:
    if settings.backend == "model":
        return SimulatedRobot(problem, settings, start, now)
    if not importlib.util.find_spec("mujoco"):
        raise ProblemError(f"the back end {settings.backend} needs MuJoCo. Run: pip install mujoco")
    from reach_monitor.simulation.mujoco_robot import MujocoRobot

    return MujocoRobot(problem, settings, start, now)
