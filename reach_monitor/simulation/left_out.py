"""Takes `robot.sources` out of a problem, since the simulator plays only `robot.scan`."""

from __future__ import annotations

from dataclasses import replace

from reach_monitor.problem.definition import Problem, robot_of
from reach_monitor.problem.errors import quote


def without_sources(problem: Problem) -> Problem:
    robot = robot_of(problem)
    sensors = (robot.scan,) if robot.scan else ()
    return replace(problem, robot=replace(robot, sensors=sensors, keep_outs=(), costmaps=()))


def left_out_warnings(problem: Problem) -> list[str]:
    """A sentence for the user, if the problem has sources."""
    names = ", ".join(map(quote, robot_of(problem).sources))
    text = f"The simulator does not play robot.sources, so this leaves out {names}."
    return [f"{text} Replay a recording to try them and to time them."] if names else []
