"""Tries a robot's problem file in simulation, for its cycle time and its stopping distance."""

from __future__ import annotations

import itertools
from dataclasses import dataclass, replace

import numpy as np

from reach_monitor.problem.definition import Condition, Problem, robot_of
from reach_monitor.problem.expression import number
from reach_monitor.safety.cycle import Cycle
from reach_monitor.safety.monitor import Monitor
from reach_monitor.safety.proof.checked_tube import CheckedTube
from reach_monitor.safety.proof.correction import BEYOND_LIMITS
from reach_monitor.safety.settings import ArbiterSettings, MonitorSettings
from reach_monitor.simulation.closed_loop import drive
from reach_monitor.simulation.drivers import make_policy
from reach_monitor.simulation.left_out import left_out_warnings, without_sources
from reach_monitor.simulation.robot import SimulatedRobot, SimulatorSettings

_CYCLES = 80
_ALWAYS = (Condition("1 >= 0", margin=number(1), negation=number(-1)),)


@dataclass(frozen=True)
class Checkup:
    """What the trial runs found. The stop's figures are None if no stop was proven."""

    cycle_seconds: dict[str, float]
    stopping_distance: float | None
    stopping_time: float | None
    creep: float | None
    faults: list[str]
    warnings: list[str]


def percentiles(seconds: list[float]) -> dict[str, float]:
    median, p99 = np.percentile(seconds, (50, 99))
    return {"median": float(median), "p99": float(p99), "max": max(seconds)}


def check_robot(problem: Problem) -> Checkup:
    """Drives the simulated robot twice, and reports what its guard does.

    The first run takes the problem as it is, except for its sources and a map from a topic. The
    second has nothing in the way, so that the robot gets up to speed.
    """
    left_out = left_out_warnings(problem)
    if left_out:
        problem = without_sources(problem)
        if not robot_of(problem).has_obstacles:
            problem = replace(problem, safe=(*problem.safe, *_ALWAYS))
    robot = robot_of(problem)
    period = robot.cycle
    if robot.map and not robot.map.file:
        problem = replace(problem, robot=replace(robot, map=None), safe=problem.safe or _ALWAYS)
    cycles, warnings = _run(problem)
    warnings += left_out
    times = percentiles([cycle.verdict.compute_time for cycle in cycles])
    stranded = []
    if not any(map(_lets_through, cycles)):
        stranded = [f"No cycle from the middle of 'initial' is safe. {cycles[0].verdict.text}"]
    if times["median"] > period:
        advice = "Shorten the horizon" if problem.policy.has_network else "Raise robot.cycle"
        warnings.append(f"A cycle takes longer than a period. {advice}.")
    if problem.policy_period > ArbiterSettings().command_timeout:
        warnings.append("Raise the arbiter's command_timeout above policy.period.")

    cycles, faults = on_a_clear_way(problem)
    faults = [*(f"On a clear way: {text}" for text in faults), *stranded]
    stops = [cycle.stop for cycle in cycles if cycle.stop and cycle.stop.is_complete]
    if not stops:
        return Checkup(
            cycle_seconds=times,
            stopping_distance=None,
            stopping_time=None,
            creep=None,
            faults=faults,
            warnings=warnings,
        )
    axes = robot.pose[:2] or [problem.states.index(name) for name in robot.rest.states]
    distance = max(_distance(stop, axes) for stop in stops)
    return Checkup(
        cycle_seconds=times,
        stopping_distance=distance,
        stopping_time=max(s.rests_at for s in stops),
        creep=max(s.creep for s in stops),
        faults=faults,
        warnings=warnings,
    )


def on_a_clear_way(problem: Problem) -> tuple[list[Cycle], list[str]]:
    """The cycles with nothing in the way, and why the first that is not safe is so."""
    robot = robot_of(without_sources(problem))
    sensors = (robot.scan,) if robot.scan and problem.policy.beams else ()  # The policy reads it.
    unhindered = replace(robot, obstacles=(), map=None, sensors=sensors)
    cycles, _ = _run(replace(problem, robot=unhindered, safe=_ALWAYS, goal=()))
    return cycles, [cycle.verdict.text for cycle in cycles if not _lets_through(cycle)][:1]


def _lets_through(cycle: Cycle) -> bool:
    """Whether the policy's command passes, or is only clipped to the robot's limits."""
    return cycle.verdict.safe or cycle.verdict.text == BEYOND_LIMITS


def _run(problem: Problem) -> tuple[list[Cycle], list[str]]:
    """The monitor's first cycles in a closed loop, and its warnings."""
    monitor = Monitor(problem, MonitorSettings())
    policy = make_policy(problem)
    start = () if problem.initial else (0.0,) * len(problem.states)
    ticks = drive(SimulatedRobot(problem, SimulatorSettings(), start, 0.0), policy, monitor)
    return list(itertools.islice(filter(None, (t.cycle for t in ticks)), _CYCLES)), monitor.warnings


def _distance(stop: CheckedTube, axes: list[int]) -> float:
    """How far the stop's boxes reach beyond the first one."""
    tube = stop.reach.tube
    beyond = np.maximum(tube.upper - tube.upper[0], tube.lower[0] - tube.lower).clip(min=0)
    return float(np.linalg.norm(beyond[:, axes], axis=1).max())
