"""Tries a robot's problem file in simulation, for its cycle time and its stopping distance."""

from __future__ import annotations

import itertools
import statistics
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from reach_monitor.problem.definition import Condition, Problem, robot_of
from reach_monitor.problem.expression import number
from reach_monitor.problem.oversights import goal_warnings
from reach_monitor.safety.cycle import Cycle
from reach_monitor.safety.monitor import Monitor
from reach_monitor.safety.proof.checked_tube import CheckedTube
from reach_monitor.safety.proof.correction import BEYOND_LIMITS
from reach_monitor.safety.settings import ArbiterSettings, MonitorSettings
from reach_monitor.simulation.blame import blame_text, to_blame
from reach_monitor.simulation.closed_loop import drive
from reach_monitor.simulation.drivers import make_policy
from reach_monitor.simulation.left_out import left_out_warnings, without_sources
from reach_monitor.simulation.robot import SimulatedRobot, SimulatorSettings

_CYCLES = 80
_FEW_CYCLES = 15
"""How many cycles a trial for the blame runs beyond the one that failed."""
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
    blame: list[str]
    """The keys of the error bounds that cause the first fault."""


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
    if not robot.obstacles:  # In an empty world every beam is infinite, though none has failed.
        sensors = tuple(replace(sensor, inf_is_valid=True) for sensor in robot.sensors)
        problem = replace(problem, robot=replace(robot_of(problem), sensors=sensors))
    monitor = Monitor(problem, MonitorSettings())
    clear = on_a_clear_way(problem)
    # Cycles that prove no stop are slow, and more of them would say nothing new.
    cycles = list(_cycles(problem, _FEW_CYCLES if clear.fault else _CYCLES, monitor))
    warnings = monitor.warnings + left_out + goal_warnings(problem)
    clipped = sum(cycle.verdict.text == BEYOND_LIMITS for cycle in cycles)
    if clipped and not any("robot.limits" in text for text in warnings):
        warnings.append(
            f"The policy's command was beyond robot.limits in {clipped} of {len(cycles)} cycles, "
            "so the guard changed it. If the base may get such commands, widen the limits."
        )
    # Open space can be the slower case, since a look-ahead through the scanner goes farther there.
    runs = [cycles] if clear.fault else [cycles, clear.cycles]
    timed = [[cycle.verdict.compute_time for cycle in run] for run in runs]
    times = percentiles(max(timed, key=statistics.median))
    if times["median"] > period:
        advice = "Raise robot.cycle"
        if problem.policy.has_network:
            advice = "Shorten the horizon, or do without the look-ahead of policy.network"
        warnings.append(f"A cycle takes longer than a period. {advice}.")
    if problem.policy_period > ArbiterSettings().command_timeout:
        warnings.append("Raise the arbiter's command_timeout above policy.period.")

    faults = [f"On a clear way: {clear.fault}"] if clear.fault else []
    blame = clear.blame
    if not any(map(_lets_through, cycles)):
        faults.append(f"No cycle from the middle of 'initial' is safe. {cycles[0].verdict.text}")
        if not clear.fault:
            blame = to_blame(problem, lambda x: any(map(_lets_through, _cycles(x, _FEW_CYCLES))))
            faults[0] += f" {blame_text(problem, blame)}"
    stops = [cycle.stop for cycle in clear.cycles if cycle.stop and cycle.stop.is_complete]
    if not stops:
        return Checkup(
            cycle_seconds=times,
            stopping_distance=None,
            stopping_time=None,
            creep=None,
            faults=faults,
            warnings=warnings,
            blame=blame,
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
        blame=blame,
    )


class ClearWay(NamedTuple):
    """A run with nothing in the way, up to its first cycle that is not safe."""

    cycles: list[Cycle]
    fault: str | None
    """Why that cycle is not safe, and what is to blame."""
    blame: list[str]


def on_a_clear_way(problem: Problem) -> ClearWay:
    robot = robot_of(without_sources(problem))
    sensors = (robot.scan,) if robot.scan and problem.policy.beams else ()  # The policy reads it.
    unhindered = replace(robot, obstacles=(), map=None, sensors=sensors)
    problem = replace(problem, robot=unhindered, safe=_ALWAYS, goal=())
    cycles = []
    for cycle in _cycles(problem, _CYCLES):
        cycles.append(cycle)
        if not _lets_through(cycle):
            break
    else:
        return ClearWay(cycles, fault=None, blame=[])
    count = len(cycles) + _FEW_CYCLES
    blame = to_blame(problem, lambda trial: all(map(_lets_through, _cycles(trial, count))))
    fault = f"{cycles[-1].verdict.text} {blame_text(problem, blame)}"
    return ClearWay(cycles, fault, blame)


def _lets_through(cycle: Cycle) -> bool:
    """Whether the policy's command passes, or is only clipped to the robot's limits."""
    return cycle.verdict.safe or cycle.verdict.text == BEYOND_LIMITS


def _cycles(problem: Problem, count: int, monitor: Monitor | None = None) -> Iterator[Cycle]:
    """The monitor's first cycles in a closed loop."""
    monitor = monitor or Monitor(problem, MonitorSettings())
    policy = make_policy(problem)
    start = () if problem.initial else (0.0,) * len(problem.states)
    ticks = drive(SimulatedRobot(problem, SimulatorSettings(), start, 0.0), policy, monitor)
    return itertools.islice(filter(None, (tick.cycle for tick in ticks)), count)


def _distance(stop: CheckedTube, axes: list[int]) -> float:
    """How far the stop's boxes reach beyond the first one."""
    tube = stop.reach.tube
    beyond = np.maximum(tube.upper - tube.upper[0], tube.lower[0] - tube.lower).clip(min=0)
    return float(np.linalg.norm(beyond[:, axes], axis=1).max())
