"""Where a kernel writes a tube, and what it proved about the conditions."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from reach_monitor.arithmetic import rows
from reach_monitor.arithmetic.compiled import Integers, kernel, pasted_kernel
from reach_monitor.arithmetic.forms import Forms
from reach_monitor.arithmetic.region import Region
from reach_monitor.arrays import Array
from reach_monitor.reach.loop import Loop
from reach_monitor.reach.probes import OUTLINE, Probes, probe

COMPLETE, PLANT_UNDEFINED, POLICY_UNDEFINED, NO_ENCLOSURE, FULL, CROSSED = range(6)
"""The outcomes of computing a tube. `engine._WHY_LOST` explains each failure."""


class Record(NamedTuple):
    """The memory that receives a tube. Only the first `length` instants, and the steps between
    them, are valid."""

    length: Integers
    """(1,): the number of instants written."""
    limit: Integers
    """(1,): the most instants that may be written. Another thread may lower it, to end the tube."""
    times: Array
    """(instants,), in seconds."""
    boxes: Array
    """(instants, states, 2)"""
    sweeps: Array
    """(steps, variables, 2): bounds over each whole step."""
    outlines: Array
    """(steps, poses, OUTLINE)"""
    ranges: Array
    """(steps, watched expressions, 2)"""
    margins: Array
    """(conditions,): the least lower bound on each margin so far."""
    unproven_from: Array
    """(conditions,): the first time at which each is unproven, or infinity."""
    last_margins: Array
    """(conditions,): each margin at the latest check at which it was due."""


def new_record(loop: Loop, probes: Probes, steps: int) -> Record:
    conditions = len(loop.conditions.results)
    return Record(
        length=np.zeros(1, np.int64),
        limit=np.array([steps + 1], np.int64),
        times=np.empty(steps + 1),
        boxes=np.empty((steps + 1, loop.states, 2)),
        sweeps=np.empty((steps, loop.dynamics.first, 2)),
        outlines=np.empty((steps, len(probes.poses), OUTLINE)),
        ranges=np.empty((steps, len(probes.watched), 2)),
        last_margins=np.empty(conditions),
        margins=np.empty(conditions),
        unproven_from=np.empty(conditions),
    )


@kernel
def reset(record: Record) -> None:
    record.length[0] = 0
    rows.fill(record.margins, math.inf, len(record.margins))
    rows.fill(record.last_margins, math.inf, len(record.margins))
    rows.fill(record.unproven_from, math.inf, len(record.margins))


@kernel
def is_full(record: Record) -> bool:
    return bool(record.length[0] >= record.limit[0])


@kernel
def now(record: Record) -> float:
    """Returns the time of the last instant written, in seconds."""
    return record.times[record.length[0] - 1]


@kernel
def add_instant(record: Record, time: float, lower: Array, upper: Array) -> None:
    """Appends the states' box at `time`. `lower` and `upper` start with the states, and may be
    longer."""
    k = record.length[0]
    record.times[k] = time
    for i in range(record.boxes.shape[1]):
        record.boxes[k, i, 0], record.boxes[k, i, 1] = lower[i], upper[i]
    record.length[0] += 1


@pasted_kernel
def add_sweep(record: Record, loop: Loop, region: Region, forms: Forms) -> None:
    """Writes the bounds and the probes of the step that starts at the last instant written. The
    step must stay in the region."""
    k = record.length[0] - 1
    for i in range(len(region.lower)):
        record.sweeps[k, i, 0], record.sweeps[k, i, 1] = region.lower[i], region.upper[i]
    probe(loop.probes, region, forms, record.outlines[k], record.ranges[k])


@kernel
def add_margins(record: Record, time: float, margins: Array) -> None:
    """Takes in the margins, of shape (conditions,), of a check that starts at `time`."""
    for k in range(len(margins)):
        if margins[k] != math.inf:
            record.last_margins[k] = margins[k]
        record.margins[k] = min(record.margins[k], margins[k])
        if not margins[k] >= 0:
            record.unproven_from[k] = min(record.unproven_from[k], time)


@kernel
def has_newly_unproven(record: Record, margins: Array) -> bool:
    """Whether these margins fail to prove a condition that was proven until now."""
    found = False
    for k in range(len(margins)):
        found |= not margins[k] >= 0 and record.unproven_from[k] == math.inf
    return found
