"""What the guard needs to know about time: jumps, pauses, ages, and when a cycle is due."""

from __future__ import annotations

import math

from reach_monitor.safety.verdict import CannotCertify, Reason

_CLOCKS_DIFFER = 10.0
"""An age above this many seconds suggests another clock, not a slow sensor."""

PAUSED = "The clock stands still. Check use_sim_time, and that /clock is published."


def check_age(
    source: str, stamp: float, now: float, limits: tuple[float, float], stale: Reason
) -> None:
    """`limits` are how far the stamp may lie ahead of `now`, and how far behind."""
    age = now - stamp
    if -limits[0] <= age <= limits[1]:
        return
    text = f"The {source} is stamped {stamp:.3f} s at time {now:.3f} s. Check that"
    if 0 < age < _CLOCKS_DIFFER + limits[1]:
        raise CannotCertify(stale, f"{text} its publisher is running.")
    advice = "every node has the same use_sim_time, and that its publisher is running."
    raise CannotCertify(Reason.CLOCK_MISMATCH, f"{text} {advice}")


class Rewinds:
    """A step back within the tolerance, as from a time server, is no jump."""

    def __init__(self, tolerance: float) -> None:
        self._tolerance, self._latest = tolerance, -math.inf

    def has_jumped_back(self, now: float) -> bool:
        has_jumped = now < self._latest - self._tolerance
        self._latest = now if has_jumped else max(now, self._latest)
        return has_jumped


class Pauses:
    def __init__(self, timeout: float) -> None:
        self._timeout = timeout
        self._seen = (math.nan, math.nan)

    def is_paused(self, now: float, wall: float) -> bool:
        if now != self._seen[0]:
            self._seen = (now, wall)
        return wall - self._seen[1] > self._timeout


class Pacer:
    """One cycle per period, right after an estimate where that is possible. A command that waits
    for a verdict gets the period's cycle at once."""

    def __init__(self, period: float) -> None:
        self._period = period
        self._earliest = self._last_command = -math.inf
        self.overdue_after = 1.5 * period
        """Seconds after an estimate's cycle at which cycles start to run without one."""

    def takes_estimate(self, now: float) -> bool:
        if self._earliest - 2 * self._period < now < self._earliest:
            return False
        on_time = min(self._earliest, now) + self._period
        self._earliest = max(on_time, now + 0.5 * self._period)
        return True

    def takes_command(self, now: float) -> bool:
        """At most two per period, however many come."""
        if 0 <= now - self._last_command < 0.5 * self._period:
            return False
        self._last_command, self._earliest = now, now + self._period
        return True
