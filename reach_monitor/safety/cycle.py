"""What one cycle of the monitor finds."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

from reach_monitor.reach.tube import Finding, Reach
from reach_monitor.safety.verdict import Verdict


@dataclass(frozen=True)
class Course:
    """A tube that starts now, checked against the conditions and then the obstacles."""

    reach: Reach
    findings: tuple[Finding, ...]
    rests_at: float = 0.0
    creep: float = 0.0

    @property
    def is_whole(self) -> bool:
        return self.reach.lost is None and self.rests_at < math.inf

    @cached_property
    def is_proven(self) -> bool:
        return self.is_whole and all(item.unproven_from is None for item in self.findings)

    @cached_property
    def margins(self) -> dict[str, float]:
        margins: dict[str, float] = {}
        for item in self.findings:
            margins[item.condition] = min(item.margin, margins.get(item.condition, math.inf))
        return margins


@dataclass(frozen=True)
class Cycle:
    verdict: Verdict
    ahead: Course | None = None
    stop: Course | None = None
    model_mismatch: str | None = None
    command_mismatch: bool = False
    asked: tuple[float, ...] = ()
    """What the network gives for the estimate."""
