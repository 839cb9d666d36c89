"""Campaigns on variations of a problem file, which `reach-monitor simulate` does not offer."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from reach_monitor.arrays import Array
from reach_monitor.campaign.runs import Plan
from reach_monitor.problem.definition import Problem, robot_of
from reach_monitor.simulation.faults import Hijacker


class Reverser(Hijacker):
    """Lets the robot drive for a while, and then backs it up at full speed, straight or on an arc.
    The first control is the speed."""

    def __init__(self, limits: Array, duration: float, random: np.random.Generator) -> None:
        self._begins = random.uniform(0.25, 0.5) * duration
        self._is_cunning = False
        self._wish = random.choice([0.0, 0.3, 1.0]) * random.uniform(*limits.T)
        self._wish[0] = limits[0, 0]
        self._is_taken = np.ones(len(limits), np.bool_)


@dataclass(frozen=True)
class VariedPlan(Plan):
    intervention: str | None = None
    """Overrides the file's."""
    drops_network: bool = False
    """Whether the careless driver takes the place of the file's network."""
    scan: dict[str, Any] = field(default_factory=dict)
    """Changes to the `SensorOptions` of every scanner."""
    told_scan: dict[str, Any] = field(default_factory=dict)
    """Further changes for the guard alone, which the simulation does not keep to."""
    limits: tuple[tuple[float, float], ...] | None = None
    """Overrides the file's."""
    backs_up: bool = False
    """Whether the hostile policy is a `Reverser`."""

    def load(self) -> Problem:
        problem = super().load()
        if self.drops_network:
            policy = replace(problem.policy, network=None, observation=(), action=())
            problem = replace(problem, policy=policy)
        if self.intervention:
            robot = replace(robot_of(problem), intervention=self.intervention)
            problem = replace(problem, robot=robot)
        if self.limits:
            problem = replace(problem, robot=replace(robot_of(problem), limits=self.limits))
        return _with_scanners(problem, self.scan)

    def hijacker(self, limits: Array, random: np.random.Generator) -> Hijacker:
        return (Reverser if self.backs_up else Hijacker)(limits, self.duration, random)

    def told(self, known: Problem) -> Problem:
        return _with_scanners(known, self.told_scan)


def _with_scanners(problem: Problem, changes: dict[str, Any]) -> Problem:
    robot = robot_of(problem)
    sensors = tuple(replace(options, **changes) for options in robot.sensors)
    return replace(problem, robot=replace(robot, sensors=sensors))
