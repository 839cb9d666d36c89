"""Refuses a problem that the monitor could not guard, with the reason."""

from __future__ import annotations

from reach_monitor.problem.analysis import configured
from reach_monitor.problem.definition import Problem, robot_of
from reach_monitor.safety.settings import MonitorSettings


def guardable(problem: Problem, settings: MonitorSettings) -> Problem:
    """The problem with the method that the settings choose, or a `ProblemError`."""
    robot = robot_of(problem)
    problem = configured(problem, settings.method)
    has_obstacles = robot.has_obstacles
    if not (problem.safe or has_obstacles):
        raise problem.source.error(
            ("safe",),
            "the monitor has nothing to guard",
            "Add a condition under 'safe', or obstacles, a map or a scan under 'robot'.",
        )
    is_due = [item.start <= 0 for item in problem.safe]
    if problem.judges_commands and not (any(is_due) or has_obstacles):
        raise problem.source.error(
            ("safe",),
            "no condition is due from time 0, and the proof of the stop keeps only those",
            "Remove 'during', or use a network with 'intervention: stop'.",
        )
    if problem.analysis.euler:
        raise problem.source.error(
            ("analysis", "euler"), "Euler steps prove nothing", "Remove this for the monitor."
        )
    return problem
