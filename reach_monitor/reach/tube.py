"""The result of a reachability computation."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from reach_monitor.arrays import Array


@dataclass(frozen=True)
class Tube:
    """Boxes that contain every trajectory, from time 0 to the horizon or to where bounds were lost.

    `lower[k, i] <= state i <= upper[k, i]` at `times[k]`, in seconds. Both have the
    shape (times, states). The sweeps say the same of all of `[times[k], times[k + 1]]`, so they
    have one row less. They are None in discrete time.
    """

    states: tuple[str, ...]
    times: Array
    lower: Array
    upper: Array
    sweep_lower: Array | None
    sweep_upper: Array | None

    def pieces(self, at_most: int = 100) -> list[tuple[float, float, Array, Array]]:
        """Covers the tube with at most `at_most` boxes, merging neighbours if there are more. Each
        is (start, end, lower, upper), with times in seconds and bounds of shape (states,)."""
        if self.sweep_lower is None or self.sweep_upper is None or len(self.times) == 1:
            starts, ends, lower, upper = self.times, self.times, self.lower, self.upper
        else:
            starts, ends = self.times[:-1], self.times[1:]
            lower, upper = self.sweep_lower, self.sweep_upper
        firsts = np.arange(0, len(starts), -(-len(starts) // at_most))
        merged = (
            starts[firsts].tolist(),
            np.maximum.reduceat(ends, firsts).tolist(),
            np.minimum.reduceat(lower, firsts),
            np.maximum.reduceat(upper, firsts),
        )
        return list(zip(*merged, strict=True))


@dataclass(unsafe_hash=True)
class Finding:
    """What a tube shows about one condition. Nothing changes one, but a cycle builds many, and a
    frozen one takes three times as long."""

    condition: str
    is_goal: bool
    margin: float
    """A lower bound on how far the condition holds, in the units of its comparison."""
    unproven_from: float | None
    """The first time, in seconds, at which the condition is not proven. None if it is proven
    throughout."""
    last_margin: float
    """The margin at the last time that the condition is due. It is only meaningful for a single
    cell."""


@dataclass
class Reach:
    """A tube, and all that was learned while computing it."""

    tube: Tube
    findings: tuple[Finding, ...]
    lost: str | None
    """Why the tube ends before the horizon, if it does."""
    controls: Array | None
    """(steps, controls, 2): bounds on the held controls. None once results are merged."""
    outlines: Array
    """(steps, poses, OUTLINE): the outlines of the `Probes`, for a single cell."""
    ranges: Array
    """(steps, watched expressions, 2): the ranges of the `Probes`, for a single cell."""
    is_rigorous: bool
    """False after Euler steps, which prove nothing."""

    @property
    def final_box(self) -> Array:
        """The box where the tube ends, of shape (states, 2)."""
        box = np.empty((len(self.tube.states), 2))
        box[:, 0], box[:, 1] = self.tube.lower[-1], self.tube.upper[-1]
        return box

    @property
    def is_proven(self) -> bool:
        all_hold = all(item.unproven_from is None for item in self.findings)
        return self.is_rigorous and self.lost is None and all_hold
