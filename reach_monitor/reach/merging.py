"""Combines the results of several cells.

Each cell chooses its own steps, so the only times that they share are the schedule's instants.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from reach_monitor.arrays import Array
from reach_monitor.reach.tube import Finding, Reach, Tube


def coarsened(reach: Reach, instants: Array) -> Reach:
    """Returns a result with boxes only at `instants`, in seconds, and with the sweeps in between
    merged."""
    tube = reach.tube
    is_last_of_its_time = np.append(np.diff(tube.times) > 0, True)
    kept = np.flatnonzero(np.isin(tube.times, instants) & is_last_of_its_time)

    def over_spans(combine: np.ufunc, steps: Array | None) -> Array | None:
        if steps is None:
            return None
        return combine.reduceat(steps[: kept[-1]], kept[:-1]) if len(kept) > 1 else steps[:0]

    tube = Tube(
        states=tube.states,
        times=tube.times[kept],
        lower=tube.lower[kept],
        upper=tube.upper[kept],
        sweep_lower=over_spans(np.minimum, tube.sweep_lower),
        sweep_upper=over_spans(np.maximum, tube.sweep_upper),
    )
    return replace(reach, tube=tube, controls=None)


def _weaker(first: Finding, second: Finding) -> Finding:
    """Returns what two findings about one condition show for both cells together."""
    times = [item.unproven_from for item in (first, second) if item.unproven_from is not None]
    margin = min(first.margin, second.margin)
    return replace(first, margin=margin, unproven_from=min(times, default=None))


def _with_both_findings(kept: Reach, other: Reach, tube: Tube) -> Reach:
    findings = tuple(map(_weaker, kept.findings, other.findings))
    return replace(kept, tube=tube, findings=findings, lost=kept.lost or other.lost)


def union(first: Reach, second: Reach) -> Reach:
    """Returns the hull of two coarsened results that start at the same time. It ends where the
    shorter one does."""
    short, long = sorted((first, second), key=lambda reach: len(reach.tube.times))
    bounds = {}
    for name in ("lower", "upper", "sweep_lower", "sweep_upper"):
        if (own := getattr(short.tube, name)) is not None:
            combine = np.minimum if name.endswith("lower") else np.maximum
            bounds[name] = combine(own, getattr(long.tube, name)[: len(own)])
    return _with_both_findings(short, long, replace(short.tube, **bounds))


def union_of(reaches: Sequence[Reach], instants: Array) -> Reach:
    """Returns the hull of several results at `instants`. A single result keeps its own steps."""
    if len(reaches) == 1:
        return reaches[0]
    return functools.reduce(union, (coarsened(reach, instants) for reach in reaches))


def followed_by(first: Reach, second: Reach) -> Reach:
    """Joins two results in time. `second` must start when `first` ends."""
    parts: dict[str, Any] = {}
    for name in ("times", "lower", "upper", "sweep_lower", "sweep_upper"):
        if (own := getattr(first.tube, name)) is not None:
            later = getattr(second.tube, name)
            parts[name] = np.concatenate([own, later if name.startswith("sweep") else later[1:]])
    return _with_both_findings(replace(first, controls=None), second, replace(first.tube, **parts))
