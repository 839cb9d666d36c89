"""What one cycle of the monitor hands to its proofs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from reach_monitor.arithmetic.zonotope import Zonotope
from reach_monitor.arrays import Array
from reach_monitor.safety.obstacles.view import View
from reach_monitor.safety.proof.refinement import Budget
from reach_monitor.safety.state.commands import PendingCommands


@dataclass
class EstimateQuality:
    """How wrong and how late the estimates are that the policy and the fallback act on."""

    error: Array
    """Half-widths of the estimate's error, [state]."""
    delay: float
    """The most seconds from an estimate's stamp to the end of its command's effect."""
    recent: Array
    """How the states that the fallback reads have moved during that delay. It is a box with a row
    for each one's rate, and then a row for each one's value."""


@dataclass
class Situation:
    """All that one cycle knows about the robot and its surroundings."""

    now: float
    start: Zonotope
    """The set that holds the true state now. Its rows are those of `Model.start`."""
    view: View
    """The obstacles."""
    quality: EstimateQuality
    budget: Budget
    """What is left for refinement."""
    was_escaping: bool
    """Whether the last verdict was ESCAPING."""
    pending: Sequence[PendingCommands] = ()
    """Earlier commands that may act for part of the stop, beside those that it is to prove."""
