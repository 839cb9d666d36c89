"""What the guard needs to know about time: jumps, pauses, ages, and when a cycle is due."""

from __future__ import annotations

import math

from reach_monitor.safety.verdict import CannotCertify, Reason

_CLOCKS_DIFFER = 10.0
"""A message that is this many seconds old on arrival suggests another clock, not a slow sensor."""

PAUSED = "The clock stands still. Check use_sim_time, and that /clock is published."


def check_age(
    source: str,
    stamp: float,
    now: float,
    limits: tuple[float, float],
    stale: Reason,
    heard_at: float,
) -> None:
    """Raises `CannotCertify` unless the newest message from `source` is fresh.

    `limits` are the seconds that its stamp may lie ahead of `now`, and behind. `heard_at` is when
    the source last sent anything. If the stamp was about right then, the source is on our clock,
    and the reason is `stale` however long it has been silent. Otherwise it is CLOCK_MISMATCH.
    """
    most_ahead, most_behind = limits
    age = now - stamp
    if -most_ahead <= age <= most_behind:
        return
    text = f"The {source} is stamped {stamp:.3f} s at time {now:.3f} s. Check that"
    if age > 0 and abs(heard_at - stamp) < _CLOCKS_DIFFER + most_behind:
        raise CannotCertify(stale, f"{text} its publisher is running.")
    advice = "every node has the same use_sim_time, and that its publisher is running."
    raise CannotCertify(Reason.CLOCK_MISMATCH, f"{text} {advice}")


class Rewinds:
    """Notices when the clock jumps back. A step of up to `tolerance` seconds, as from a time
    server, is no jump."""

    def __init__(self, tolerance: float) -> None:
        self._tolerance = tolerance
        self._latest = -math.inf

    def has_jumped_back(self, now: float) -> bool:
        has_jumped = now < self._latest - self._tolerance
        if has_jumped or not now <= self._latest:
            self._latest = now
        return has_jumped


class Pauses:
    """Notices when the clock has stood still for `timeout` seconds of wall time."""

    def __init__(self, timeout: float) -> None:
        self._timeout = timeout
        self._last_time = math.nan
        self._wall_at_last_change = math.nan

    def is_paused(self, now: float, wall: float) -> bool:
        if now != self._last_time:
            self._last_time = now
            self._wall_at_last_change = wall
        return wall - self._wall_at_last_change > self._timeout


class Pacer:
    """Says when the monitor runs a cycle: once per period, right after an estimate where that is
    possible. A command that waits for a verdict gets the period's cycle at once."""

    def __init__(self, period: float) -> None:
        self._period = period
        self._earliest = -math.inf
        """The time from which an estimate starts the next cycle."""
        self._last_command = -math.inf
        self.overdue_after = 1.5 * period
        """Seconds after an estimate's cycle at which cycles start to run without one."""

    def takes_estimate(self, now: float) -> bool:
        """Whether an estimate that arrives now starts a cycle."""
        if self._earliest - 2 * self._period < now < self._earliest:
            return False
        on_time = min(self._earliest, now) + self._period
        self._earliest = max(on_time, now + 0.5 * self._period)
        return True

    def takes_command(self, now: float) -> bool:
        """Whether a command that waits for a verdict starts a cycle. At most two per period do."""
        if 0 <= now - self._last_command < 0.5 * self._period:
            return False
        self._last_command = now
        self._earliest = now + self._period
        return True


class Backoff:
    """Paces the attempts to get something. The wait doubles after each, up to `longest` seconds."""

    def __init__(self, first: float, longest: float) -> None:
        self._first = self._wait = first
        self._longest = longest
        self._since: float | None = None

    def is_due(self, is_wanted: bool, now: float) -> bool:
        if not is_wanted:
            self._since, self._wait = None, self._first
        elif self._since is None:
            self._since = now
        elif now - self._since >= self._wait:
            self._since, self._wait = now, min(2 * self._wait, self._longest)
            return True
        return False
