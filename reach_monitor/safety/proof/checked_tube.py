"""A tube, with what it proves about each condition and obstacle."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

from reach_monitor.reach.tube import Finding, Reach


@dataclass(frozen=True)
class CheckedTube:
    """A tube that starts now, checked against the conditions and then the obstacles."""

    reach: Reach
    findings: tuple[Finding, ...]
    rests_at: float = 0.0
    creep: float = 0.0

    @property
    def is_complete(self) -> bool:
        return self.reach.lost is None and self.rests_at < math.inf

    @cached_property
    def is_proven(self) -> bool:
        return self.is_complete and all(item.unproven_from is None for item in self.findings)

    @property
    def sources(self) -> list[str | int]:
        """What each finding is about, in any course of one cycle: a condition by its text, and an
        obstacle by its place, since a shape may be named like a condition, the map or the scan."""
        texts = [item.condition for item in self.reach.findings]
        return [*texts, *range(len(self.findings) - len(texts))]

    @cached_property
    def margins(self) -> dict[str | int, float]:
        margins: dict[str | int, float] = {}
        for source, item in zip(self.sources, self.findings, strict=True):
            margins[source] = min(item.margin, margins.get(source, math.inf))
        return margins
