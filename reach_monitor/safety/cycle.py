"""What one cycle of the monitor finds."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from reach_monitor.arrays import Array
from reach_monitor.safety.proof.checked_tube import CheckedTube
from reach_monitor.safety.state.frames import Placement
from reach_monitor.safety.verdict import Reason, Verdict

if TYPE_CHECKING:  # It loads the kernels, which the arbiter must start without.
    from reach_monitor.safety.obstacles.sightings import Sightings


@dataclass(slots=True)
class Cycle:
    """The verdict, and what lies behind it, for pictures, logs and tests. The monitor's stages fill
    it in one after the other."""

    verdict: Verdict
    ahead: CheckedTube | None = None
    """The look-ahead: the tube under the network, if there is one."""
    stop: CheckedTube | None = None
    """The tube in which the fallback takes over, if one was computed."""
    model_mismatch: str | None = None
    """How the estimates contradict the model, if they do."""
    command_mismatch: bool = False
    """Whether the network cannot have given the policy's newest command."""
    asked: tuple[float, ...] = ()
    """What the network gives for the estimate."""
    judged: tuple[float, ...] = ()
    """The policy's command that the verdict is about, if it is about one."""
    paths: Array | None = None
    """Of a correction: the nominal positions, [asked or sent, sample, x or y]."""
    frames: Mapping[str, Placement] = field(default_factory=dict)
    """Where it took the frames other than robot.frame to be."""
    sightings: Sightings | None = None

    @property
    def passes(self) -> bool:
        """Whether the policy's own command is certified. An escape may be on a gentler one."""
        verdict = self.verdict
        if verdict.reason == Reason.ESCAPING and self.judged:
            return verdict.covers(verdict.controls, self.judged)
        return verdict.passes

    @property
    def is_clear(self) -> bool:
        """Whether pictures show its tube as safe. Not every verdict needs the look-ahead."""
        return self.verdict.safe and (self.ahead is None or self.ahead.is_proven)
