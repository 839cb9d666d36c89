"""Where a kernel writes a tube, and what it proved about the conditions."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from reach_monitor.arithmetic import rows
from reach_monitor.arithmetic.compiled import Integers, driver, kernel
from reach_monitor.arithmetic.forms import Forms
from reach_monitor.arithmetic.region import Region
from reach_monitor.arrays import Array
from reach_monitor.reach.loop import Loop
from reach_monitor.reach.probes import OUTLINE, Probes, probe

COMPLETE, PLANT_UNDEFINED, POLICY_UNDEFINED, NO_ENCLOSURE, FULL, CROSSED = range(6)


class Record(NamedTuple):
    length: Integers
    """[the number of times written]"""
    limit: Integers
    """[the most that may be written]. Another thread may lower it, to end the tube."""
    times: Array
    boxes: Array
    """[time, lower or upper, state]"""
    sweeps: Array
    """[step, lower or upper, variable], over the whole step."""
    outlines: Array
    """[step, pose, column of an outline]"""
    ranges: Array
    """[step, watched expression, lower or upper]"""
    margins: Array
    """Per condition: the least lower bound on its margin so far."""
    doubted_at: Array
    """Per condition: the first time from which it is unproven, or infinity."""
    last_margins: Array
    """Per condition: the margin at the latest check at which it was due."""


def new_record(loop: Loop, probes: Probes, steps: int) -> Record:
    conditions = len(loop.conditions.results)
    return Record(
        length=np.zeros(1, np.int64),
        limit=np.array([steps + 1], np.int64),
        times=np.empty(steps + 1),
        boxes=np.empty((steps + 1, 2, loop.states)),
        sweeps=np.empty((steps, 2, loop.dynamics.first)),
        outlines=np.empty((steps, len(probes.poses), OUTLINE)),
        ranges=np.empty((steps, len(probes.watched), 2)),
        last_margins=np.empty(conditions),
        margins=np.empty(conditions),
        doubted_at=np.empty(conditions),
    )


@kernel
def clear(record: Record) -> None:
    record.length[0] = 0
    rows.fill(record.margins, math.inf, len(record.margins))
    rows.fill(record.last_margins, math.inf, len(record.margins))
    rows.fill(record.doubted_at, math.inf, len(record.margins))


@kernel
def is_full(record: Record) -> bool:
    return bool(record.length[0] >= record.limit[0])


@kernel
def now(record: Record) -> float:
    return record.times[record.length[0] - 1]


@kernel
def add_box(record: Record, time: float, lower: Array, upper: Array) -> None:
    k = record.length[0]
    record.times[k] = time
    rows.copy(record.boxes[k, 0], lower, record.boxes.shape[2])
    rows.copy(record.boxes[k, 1], upper, record.boxes.shape[2])
    record.length[0] += 1


@driver
def add_sweep(record: Record, loop: Loop, region: Region, forms: Forms) -> None:
    """For the step that starts at the last time written, and stays in the region."""
    k = record.length[0] - 1
    rows.copy(record.sweeps[k, 0], region.lower, len(region.lower))
    rows.copy(record.sweeps[k, 1], region.upper, len(region.upper))
    probe(loop.probes, region, forms, record.outlines[k], record.ranges[k])


@kernel
def add_margins(record: Record, time: float, margins: Array) -> None:
    for k in range(len(margins)):
        if margins[k] != math.inf:
            record.last_margins[k] = margins[k]
        record.margins[k] = min(record.margins[k], margins[k])
        if not margins[k] >= 0:
            record.doubted_at[k] = min(record.doubted_at[k], time)


@kernel
def has_new_doubt(record: Record, margins: Array) -> bool:
    found = False
    for k in range(len(margins)):
        found |= not margins[k] >= 0 and record.doubted_at[k] == math.inf
    return found
