"""Finds which error bounds of a problem file keep its robot from driving."""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import replace

from reach_monitor.problem.definition import Problem, Range, robot_of

_SHRUNK = 0.01
"""The share of a bound that is left when it is tried without."""
_LATENCY = "robot.latency"
_FLOOR = "robot.uncertainty.floor."
_DISTURBANCE = "disturbances."


def to_blame(problem: Problem, is_usable: Callable[[Problem], bool]) -> list[str]:
    """The keys of the bounds that have to shrink for an unusable problem to be usable. Empty if
    shrinking all of them does not help.

    It starts with all of them shrunk, and gives back as many as it can, half of them at a time.
    """
    keys = list(_sizes(problem))
    shrunk = set(keys)
    if not is_usable(_shrunk(problem, shrunk)):
        return []
    groups = [keys]
    while groups:
        group = groups.pop()
        rest = shrunk - set(group)
        if rest and is_usable(_shrunk(problem, rest)):
            shrunk = rest
        elif len(group) > 1:
            groups += [group[len(group) // 2 :], group[: len(group) // 2]]
    return [key for key in keys if key in shrunk]


def blame_text(problem: Problem, keys: Collection[str]) -> str:
    """Says what `to_blame` found, and what to do."""
    if not keys:
        return "No error bound is to blame: it is the same with all of them near 0."
    sizes = _sizes(problem)
    named = ", ".join(f"{key} ({sizes[key]})" for key in keys)
    return (
        f"To blame: {named}. With {'that' if len(keys) == 1 else 'those'} near 0, the robot could "
        "drive. A bound has to stay true, so make the robot, its estimate or its model better: "
        "`reach-monitor calibrate --report` shows where the model misses."
    )


def _sizes(problem: Problem) -> dict[str, str]:
    """Each bound that is not 0, by its key."""
    robot = robot_of(problem)
    sizes = {_LATENCY: f"{robot.latency:g} s"} if robot.latency else {}
    floors = zip(problem.states, robot.floor, strict=True)
    sizes |= {_FLOOR + name: f"+-{floor:g}" for name, floor in floors if floor}
    ranges = problem.disturbances.items()
    return sizes | {_DISTURBANCE + name: f"{a:g} to {b:g}" for name, (a, b) in ranges if a or b}


def _shrunk(problem: Problem, keys: Collection[str]) -> Problem:
    def share(key: str) -> float:
        return _SHRUNK if key in keys else 1.0

    robot = robot_of(problem)
    floors = zip(problem.states, robot.floor, strict=True)
    robot = replace(
        robot,
        latency=0.0 if _LATENCY in keys else robot.latency,
        floor=tuple(floor * share(_FLOOR + name) for name, floor in floors),
    )
    disturbances = {}
    for name, (low, high) in problem.disturbances.items():
        nearest = min(max(low, 0.0), high)  # A range such as a mass's does not hold 0.
        ends = (nearest + (end - nearest) * share(_DISTURBANCE + name) for end in (low, high))
        disturbances[name] = Range(*ends)
    return replace(problem, robot=robot, disturbances=disturbances)
