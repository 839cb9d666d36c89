"""Checks `policy.beams`: the ranges that a policy reads from the scan."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from reach_monitor.arrays import Array
from reach_monitor.problem.expression import variable
from reach_monitor.problem.schema import BeamsSection, ProblemFile
from reach_monitor.problem.scope import Scope
from reach_monitor.problem.vectors import vector

NO_RETURN = 1e6
"""Metres that a beam without a return reads, if the file gives no `max`."""
_MOST_ENTRIES = 2000


@dataclass(frozen=True)
class BeamVector:
    """One vector of ranges. Angles are radians from the robot's heading, and ranges metres."""

    name: str
    first: float
    last: float
    count: int
    reduce: str | None
    """"min" or "median" over equal sectors. None for the beam nearest to each angle."""
    longest: float
    """What a longer range reads, and a beam without a return."""
    invalid: float
    """What a beam reads that has no valid range."""

    @property
    def names(self) -> list[str]:
        """The variable for each entry."""
        return [f"#{self.name}[{index}]" for index in range(self.count)]

    @property
    def angles(self) -> Array:
        """Of single beams: each one's angle, [entry]."""
        return np.linspace(self.first, self.last, self.count)


def declare_beams(file: ProblemFile, scope: Scope) -> tuple[BeamVector, ...]:
    """Reads the vectors, and makes their names known."""
    if file.policy.beams and not (file.robot and file.robot.has("scan")):
        raise scope.source.error(
            ("policy", "beams"), "beams need a scanner", "Add 'scan: {}' under 'robot'."
        )
    vectors = tuple(_read_vector(*item, scope) for item in file.policy.beams.items())
    if sum(item.count for item in vectors) > _MOST_ENTRIES:
        raise scope.source.error(
            ("policy", "beams"), "there are too many", f"Use at most {_MOST_ENTRIES} in all."
        )
    for item in vectors:
        meaning = vector([variable(name) for name in item.names])
        scope.declare(item.name, ("policy", "beams", item.name), meaning)
    return vectors


def _read_vector(name: str, section: BeamsSection, scope: Scope) -> BeamVector:
    place = ("policy", "beams", name)
    first = scope.number(section.from_, (*place, "from"))
    last = scope.number(section.to, (*place, "to"))
    if max(abs(first), abs(last - first)) > 1.01 * math.tau:
        raise scope.source.error(place, "this goes beyond a full turn", "Use radians.")
    reduce = None
    if section.has("reduce"):
        reduce = scope.choice(section.reduce, (*place, "reduce"), ("min", "median"))
        if first == last:
            raise scope.source.error(place, "the sectors are empty", "Let 'from' and 'to' differ.")
    longest = NO_RETURN
    if section.has("max"):
        longest = min(scope.positive(section.max, (*place, "max")), NO_RETURN)
    return BeamVector(
        name=name,
        first=first,
        last=last,
        count=scope.whole(section.count, (*place, "count"), 1, _MOST_ENTRIES),
        reduce=reduce,
        longest=longest,
        invalid=min(scope.positive(section.invalid, (*place, "invalid"), or_zero=True), longest),
    )
