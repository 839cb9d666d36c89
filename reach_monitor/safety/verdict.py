"""What the monitor tells the arbiter."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from enum import IntEnum


class Reason(IntEnum):
    """The constants of msg/Verdict.msg."""

    NOT_SET = 0
    SAFE = 1
    NO_ESTIMATE = 2
    STALE_ESTIMATE = 3
    CLOCK_MISMATCH = 4
    WRONG_FRAME = 5
    INVALID_ESTIMATE = 6
    UNREPORTED_UNCERTAINTY = 7
    TOO_UNCERTAIN = 8
    LOOK_AHEAD = 9
    BOUNDS_LOST = 10
    STOP_UNPROVEN = 11
    INTERNAL_ERROR = 12
    NO_REST = 13
    NO_SCAN = 14
    INVALID_SCAN = 15
    NO_MAP = 16
    INVALID_MAP = 17
    INVALID_INPUTS = 18
    MODEL_MISMATCH = 19
    COMMAND_MISMATCH = 20
    DEADLINE_MISSED = 21
    CLOCK_PAUSED = 22
    ESCAPING = 23
    CORRECTING = 24
    TOO_CLOSE = 25
    NO_COMMAND = 26
    INVALID_COMMAND = 27
    ARBITER_SILENT = 28
    STALE_TRANSFORM = 29
    INVALID_TRANSFORM = 30
    NO_KEEP_OUT = 31
    INVALID_KEEP_OUT = 32


_CERTIFYING = frozenset({Reason.SAFE, Reason.ESCAPING, Reason.CORRECTING})


class CannotCertify(Exception):
    """Ends a cycle without a proof."""

    def __init__(self, reason: Reason, text: str) -> None:
        super().__init__(reason, text)
        self.reason = reason
        self.text = text


@dataclass(slots=True)
class Verdict:
    """The outcome of one cycle, as in msg/Verdict.msg. Times are in seconds."""

    stamp: float
    reason: Reason
    text: str
    """What is the matter and what to do about it, for a person."""
    margin: float = math.nan
    """A lower bound on the clearance in metres, or on a condition's margin. NaN without a proof."""
    time_to_violation: float = math.nan
    """From the stamp to the first moment that is unproven."""
    controls: tuple[str, ...] = ()
    command_lower: tuple[float, ...] = ()
    command_upper: tuple[float, ...] = ()
    """The box of certified commands, in the order of `controls`."""
    expiry: float = 0.0
    """The time until which those may be sent."""
    compute_time: float = 0.0
    obstacle: str = ""
    """The obstacle or condition that `margin` is from."""

    @property
    def safe(self) -> bool:
        """Whether the policy's own command is proven safe."""
        return self.reason == Reason.SAFE

    @property
    def certifies(self) -> bool:
        """Whether the commands in its box may be sent."""
        return self.reason in _CERTIFYING

    @property
    def passes(self) -> bool:
        """Whether it certifies the policy's commands rather than a correction."""
        return self.certifies and self.reason != Reason.CORRECTING

    def covers(self, controls: tuple[str, ...], command: Sequence[float]) -> bool:
        """Whether it certifies this command. False for NaN, and if it is about other controls."""
        lower, upper = self.command_lower, self.command_upper
        if not (self.certifies and controls == self.controls):
            return False
        if not len(controls) == len(command) == len(lower) == len(upper):
            return False
        for k, value in enumerate(command):
            if not (lower[k] <= value <= upper[k] and math.isfinite(value)):
                return False
        return True

    def nearest(self, command: Sequence[float]) -> tuple[float, ...]:
        """The command, moved into the box. Only `covers` says that the result may be sent."""
        bounds = zip(self.command_lower, command, self.command_upper, strict=False)
        return tuple(min(max(value, low), high) for low, value, high in bounds)


def spelled(controls: Iterable[str], command: Iterable[float]) -> str:
    """A command as text, such as "speed 0.5, turn 0"."""
    return ", ".join(f"{name} {x + 0.0:.3g}" for name, x in zip(controls, command, strict=False))
