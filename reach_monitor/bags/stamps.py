"""Compares the estimates' header stamps with their record times, to tell a gap from a bad clock."""

from __future__ import annotations

import enum
from typing import NamedTuple

REWIND = 1.0
"""A stamp this many seconds before the last one restarts the clock. Less is a late message."""
_LONGEST_REPEAT = 1.0
"""Recorded seconds for which a stamp may repeat, as under a coarse /clock."""
_LEAST_JUMP = 10.0
"""Seconds. A shorter step is taken for a gap, since a network can hold messages up."""
_MOST_SPEED_UP = 10.0
"""A simulation may suddenly run this many times as fast as it has so far."""


class Anchor(NamedTuple):
    """One estimate's time on both clocks, in seconds."""

    recorded: float
    stamp: float

    def rate_until(self, later: Anchor) -> float:
        """The stamps' seconds per recorded second."""
        elapsed = later.recorded - self.recorded
        return max(later.stamp - self.stamp, 0.0) / elapsed if elapsed > 0 else 1.0


class Step(enum.Enum):
    """What the clock did between two estimates."""

    STEADY = enum.auto()
    """Time passed, perhaps a long gap."""
    BACK = enum.auto()
    FORWARD = enum.auto()
    """It was set forward: the record times show that no such time passed."""
    UNUSABLE = enum.auto()
    """The stamp is unset or stuck, so the estimate has no time."""


class Stamps:
    """Give it each estimate's times, in the order of the bag."""

    def __init__(self) -> None:
        self.count = 0
        self.last: Anchor | None = None
        """The last usable estimate, with the latest stamp since the clock jumped."""
        self._start = Anchor(0.0, 0.0)
        """The first estimate since the clock jumped."""
        self._changed_at = 0.0
        self._previous: float | None = None
        self._has_changed = False
        self._unusable: list[float] = []
        self._jumps: list[tuple[float, float]] = []

    def take(self, anchor: Anchor) -> Step:
        self.count += 1
        if anchor.stamp != self._previous:
            self._has_changed = self._previous is not None
            self._previous = anchor.stamp
            self._changed_at = anchor.recorded
        last = self.last
        step = self._step(last, anchor) if last else Step.STEADY
        if step == Step.UNUSABLE:
            self._unusable.append(anchor.stamp)
        elif last and step == Step.STEADY:
            self.last = Anchor(anchor.recorded, max(anchor.stamp, last.stamp))
        else:
            self.last = self._start = anchor
        if last and step == Step.FORWARD:
            self._jumps.append((last.stamp, anchor.stamp))
        return step

    def _step(self, last: Anchor, anchor: Anchor) -> Step:
        if anchor.recorded - self._changed_at > _LONGEST_REPEAT:
            return Step.UNUSABLE
        if anchor.stamp < last.stamp - REWIND:
            return Step.BACK if anchor.stamp else Step.UNUSABLE
        rate = max(self._start.rate_until(last), 1.0)
        explained = _MOST_SPEED_UP * rate * max(anchor.recorded - last.recorded, 0.0)
        least = _LEAST_JUMP if last.stamp else REWIND  # A stamp of 0 was probably never set.
        return Step.FORWARD if anchor.stamp - last.stamp > least + explained else Step.STEADY

    def fault(self) -> str | None:
        """Why the stamps give no time at all, if that is so."""
        if self.count < 2 or self._has_changed:
            return None
        return (
            f"all {self.count} header stamps are {self._previous:.15g}, so no time passes. Make "
            "its publisher set header.stamp. With use_sim_time, check that it hears /clock."
        )

    def warnings(self) -> list[str]:
        warnings = []
        if self._jumps:
            before, after = self._jumps[0]
            others = f", and {len(self._jumps) - 1} more times" * (len(self._jumps) > 1)
            warnings.append(
                f"the header stamps jump from {before:.3f} s to {after:.3f} s{others}, though no "
                "such time passed. Its publisher's clock was probably set only then."
            )
        if self._unusable:
            warnings.append(
                f"{len(self._unusable)} of {self.count} messages are left out, since their header "
                f"stamps are unset or stuck, first at {self._unusable[0]:.3f} s."
            )
        return warnings
