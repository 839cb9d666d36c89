"""A tube, with what it proves about each condition and obstacle."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

from reach_monitor.reach.tube import Finding, Reach


@dataclass
class CheckedTube:
    """A tube that starts now, checked against the conditions and then the obstacles."""

    reach: Reach
    findings: tuple[Finding, ...]
    """One for each condition, and then one for each obstacle."""
    rests_at: float = 0.0
    """Of a stop: the seconds until the robot is at rest, or infinity if that is unproven."""
    creep: float = 0.0
    """Of a stop: a bound on the rates of `rest.states` from then on."""

    @property
    def is_complete(self) -> bool:
        """Whether the bounds hold to the end, and a stop ends at rest. It may still be unsafe."""
        return self.reach.lost is None and self.rests_at < math.inf

    @property
    def is_proven(self) -> bool:
        """Whether it is complete, keeps every condition and clears every obstacle."""
        return self.is_complete and all(item.unproven_from is None for item in self.findings)

    @property
    def sources(self) -> list[str | int]:
        """A key for each finding, which is the same in all tubes of one cycle.

        A condition's key is its text. An obstacle's is its index, because a shape may have the
        same name as a condition, the map or the scan.
        """
        texts = [item.condition for item in self.reach.findings]
        return [*texts, *range(len(self.findings) - len(texts))]

    @cached_property
    def margins(self) -> dict[str | int, float]:
        """The least margin from each of the `sources`."""
        margins: dict[str | int, float] = {}
        for source, item in zip(self.sources, self.findings, strict=True):
            margins[source] = min(item.margin, margins.get(source, math.inf))
        return margins
