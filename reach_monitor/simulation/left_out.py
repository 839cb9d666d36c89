"""Takes out of a problem those of `robot.sources` that the simulator cannot play."""

from __future__ import annotations

from dataclasses import replace

from reach_monitor.problem.definition import Problem, robot_of
from reach_monitor.problem.errors import quote


def without_sources(problem: Problem) -> Problem:
    """The problem with its scanners alone."""
    robot = robot_of(problem)
    sensors = tuple(item for item in robot.sensors if item.kind == "scan")
    return replace(problem, robot=replace(robot, sensors=sensors, keep_outs=(), costmaps=()))


def left_out_warnings(problem: Problem) -> list[str]:
    """A sentence for the user, if the problem has other sources than scanners."""
    sources = robot_of(problem).sources
    names = ", ".join(quote(name) for name, item in sources.items() if item.kind != "scan")
    text = f"Of robot.sources, the simulator plays only scanners, so this leaves out {names}."
    return [f"{text} Replay a recording to try them and to time them."] if names else []
