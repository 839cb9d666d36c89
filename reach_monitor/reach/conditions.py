"""Lower bounds on the conditions' margins over a region."""

from __future__ import annotations

import math

from reach_monitor.arithmetic import forms as fm
from reach_monitor.arithmetic.compiled import kernel, pasted_kernel
from reach_monitor.arithmetic.forms import Forms
from reach_monitor.arithmetic.linearize import linearize
from reach_monitor.arithmetic.region import Region
from reach_monitor.arrays import Array
from reach_monitor.problem.definition import TIME_TOLERANCE
from reach_monitor.reach.loop import Loop
from reach_monitor.reach.record import Record, add_margins, now
from reach_monitor.reach.schedule import TICKS

SHORTEST_AT_EDGE = TICKS >> 16
"""A step that `fails_at_edge` is halved down to this."""


@pasted_kernel
def _bound_margins(loop: Loop, region: Region, forms: Forms, margins: Array) -> None:
    """Fills `margins` with a lower bound on each condition's margin, or minus infinity where there
    is none."""
    fm.set_variables(forms, region)
    linearize(loop.conditions, region, forms)
    for k in range(len(margins)):
        row = loop.conditions.results[k]
        margins[k] = fm.bounds(forms, row)[0] if fm.is_defined(forms, row) else -math.inf


@pasted_kernel
def check_step(
    loop: Loop, start: float, end: float, region: Region, forms: Forms, margins: Array
) -> None:
    """Fills `margins`, of shape (conditions,), for a region that covers the seconds [start, end].

    A condition that is not due gets an infinite margin. A window that only touches the step at one
    end is left to the neighbouring step or, at 0 and at the horizon, to `check_instant`.
    """
    _bound_margins(loop, region, forms, margins)
    for k in range(len(margins)):
        is_due = False
        if k < len(loop.windows):
            opens = max(loop.windows[k, 0], 0.0)
            closes = loop.windows[k, 1]
            is_due = end > opens and (start < closes or 0 < start <= opens)
        margins[k] = margins[k] if is_due else math.inf


@kernel
def _sticks_out(loop: Loop, condition: int, start: float, end: float) -> bool:
    """Whether the step [start, end] lies partly within a condition's window, and partly outside."""
    opens, closes = loop.windows[condition, 0], loop.windows[condition, 1]
    return bool(start < opens < end or start < closes < end or start == opens == closes)


@kernel
def meets_edge(loop: Loop, start: float, end: float) -> bool:
    """Whether a window opens or closes during the step [start, end]."""
    found = False
    for k in range(len(loop.windows)):
        found |= _sticks_out(loop, k, start, end)
    return found


@kernel
def fails_at_edge(loop: Loop, start: float, end: float, margins: Array, record: Record) -> bool:
    """Whether `check_step`'s margins first leave a condition unproven on a step that sticks out of
    its window. The part outside may be to blame, so a shorter step may prove it."""
    found = False
    for k in range(len(loop.windows)):
        is_new = not margins[k] >= 0 and record.unproven_from[k] == math.inf
        found |= is_new and _sticks_out(loop, k, start, end)
    return found


@pasted_kernel
def check_instant(
    loop: Loop,
    span: float,
    is_last: bool,
    region: Region,
    forms: Forms,
    margins: Array,
    record: Record,
) -> None:
    """Checks the conditions on a region that covers the record's last instant, and records the
    result. `margins`, of shape (conditions,), is work space.

    A window counts if it comes within rounding of that instant, for spans of `span` seconds. The
    goal is due only if `is_last`.
    """
    time, slack = now(record), TIME_TOLERANCE * span
    _bound_margins(loop, region, forms, margins)
    for k in range(len(margins)):
        is_due = is_last
        if k < len(loop.windows):
            is_due = loop.windows[k, 0] - slack <= time <= loop.windows[k, 1] + slack
        margins[k] = margins[k] if is_due else math.inf
    add_margins(record, time, margins)
