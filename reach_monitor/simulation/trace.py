"""What happened in one run of a simulated robot."""

from __future__ import annotations

from dataclasses import dataclass, field

from reach_monitor.arrays import Array
from reach_monitor.safety.verdict import Verdict


@dataclass
class Trace:
    times: list[float] = field(default_factory=list)
    states: list[Array] = field(default_factory=list)
    """The true state at each time."""
    policy_drives: list[bool] = field(default_factory=list)
    """Whether the policy drives at each time, corrected or not."""
    corrected: list[bool] = field(default_factory=list)
    verdicts: list[Verdict] = field(default_factory=list)
    tubes: list[tuple[Array, bool]] = field(default_factory=list)
    """Boxes as [box, lower or upper, state], each tube with whether it was proven clear."""

    def add_state(self, time: float, state: Array, policy_drives: bool, is_corrected: bool) -> None:
        self.times.append(time)
        self.states.append(state)
        self.policy_drives.append(policy_drives)
        self.corrected.append(is_corrected)
