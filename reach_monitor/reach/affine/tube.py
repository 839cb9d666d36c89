"""The default method: interaction-based inclusion that keeps first-order dependence across steps.

The set is a zonotope over states, inputs and controls. At each control instant the controls become
the network's linear form of it. In between, the plant is linearised over the step's sweep, the
linear part is solved to rounding error, and the remainder joins the zonotope as new symbols. The
cost is linear in the number of symbols; the remainder is quadratic in the set's width.

After Jafarpour, Harapanahalli and Coogan, "Efficient Interaction-Aware Interval Analysis of Neural
Network Feedback Loops", which takes a box after every step.
"""

from __future__ import annotations

from reach_monitor.arithmetic import forms as fm
from reach_monitor.arithmetic import interval as iv
from reach_monitor.arithmetic import zonotope
from reach_monitor.arithmetic.compiled import kernel, pasted_kernel
from reach_monitor.arithmetic.natural import get, put
from reach_monitor.arithmetic.region import focus_on_start
from reach_monitor.arithmetic.zonotope import Zonotope
from reach_monitor.arrays import Array
from reach_monitor.reach import record as rec
from reach_monitor.reach.affine.interaction import (
    Work,
    allow_controls,
    hold_control,
    linearize_at_start,
)
from reach_monitor.reach.affine.kinks import narrow_box
from reach_monitor.reach.affine.saturation import follow_faces
from reach_monitor.reach.affine.step import commit, enclose, roughness, settle
from reach_monitor.reach.conditions import (
    SHORTEST_AT_EDGE,
    check_instant,
    check_step,
    fails_at_edge,
)
from reach_monitor.reach.loop import HELD, OPEN, Loop
from reach_monitor.reach.record import Record
from reach_monitor.reach.schedule import (
    TICKS,
    Schedule,
    Span,
    next_ticks,
    rescaled,
    span_at,
    time_at,
)

_SHORTEST_CHOSEN = TICKS >> 6
"""Steps get shorter than this only when the enclosure fails, or at the edge of a window."""
_SHORTEST_UNPROVEN = TICKS >> 4
"""A step that first leaves a condition unproven is halved down to this."""


@kernel
def _record_set(time: float, work: Work, record: Record) -> None:
    """Records the current set's box at `time`."""
    start, visited = work.region.start, work.visited
    for i in range(len(visited)):
        put(visited, i, iv.hull(get(visited, i), (start.lower[i], start.upper[i])))
    rec.add_instant(record, time, start.lower, start.upper)


@pasted_kernel
def _step_through(
    loop: Loop, span: Span, ticks: int, work: Work, record: Record
) -> tuple[int, int]:
    """Steps through one span, starting with a step of `ticks`. Returns the outcome, and the step to
    try next."""
    region = work.region
    position = 0
    while position < TICKS:
        if rec.is_full(record):
            return rec.FULL, ticks
        if not linearize_at_start(loop, work):
            return rec.PLANT_UNDEFINED, ticks
        step = span.length * (ticks / TICKS)
        start = rec.now(record)
        after = position + ticks
        end = time_at(span, after)
        is_proven = enclose(loop, step, work)
        rough = roughness(loop, span.horizon, work) if is_proven else 0.0
        if rough > 1 and ticks > _SHORTEST_CHOSEN and step > span.short_step:
            ticks //= 2
            continue
        if not (is_proven and settle(loop, step, work)):
            if ticks == 1:
                return rec.NO_ENCLOSURE, ticks
            ticks //= 2
            continue
        follow_faces(loop, step, work)
        check_step(loop, start, end, region, work.forms, work.margins)
        if ticks > _SHORTEST_UNPROVEN and rec.has_newly_unproven(record, work.margins):
            ticks //= 2
            continue
        if ticks > SHORTEST_AT_EDGE and fails_at_edge(loop, start, end, work.margins, record):
            ticks //= 2
            continue
        rec.add_margins(record, start, work.margins)
        rec.add_sweep(record, loop, region, work.forms)
        commit(work)
        if after == TICKS:
            narrow_box(region.start, loop.states, work.kinks)
        _record_set(end, work, record)
        position = after
        is_too_short = ticks < _SHORTEST_CHOSEN or 2 * step <= span.short_step
        ticks = next_ticks(ticks, position, rough < 0.3 or is_too_short)
    return rec.COMPLETE, ticks


@pasted_kernel
def _jump(loop: Loop, time: float, work: Work, record: Record) -> int:
    """Advances one period in discrete time, to `time`. Returns the outcome."""
    if rec.is_full(record):
        return rec.FULL
    if not focus_on_start(work.region):
        return rec.PLANT_UNDEFINED
    rec.add_sweep(record, loop, work.region, work.forms)
    if not linearize_at_start(loop, work):
        return rec.PLANT_UNDEFINED
    if not fm.assign(work.forms, loop.dynamics.results, work.region, 0):
        return rec.PLANT_UNDEFINED
    narrow_box(work.region.start, loop.states, work.kinks)
    _record_set(time, work, record)
    return rec.COMPLETE


@pasted_kernel
def _check_now(loop: Loop, span: float, work: Work, record: Record, is_last: bool) -> bool:
    """Checks the conditions on the current set. Returns False if the set has overflowed."""
    if not focus_on_start(work.region):
        return False
    check_instant(loop, span, is_last, work.region, work.forms, work.margins, record)
    return True


@kernel
def compute_tube(
    loop: Loop,
    schedule: Schedule,
    initial: Zonotope,
    estimation_error: Array,
    work: Work,
    record: Record,
) -> int:
    """Computes the tube from `initial` into `record`, and returns one of the outcomes that
    `reach.record` lists. `estimation_error` has the shape (states,), and is read only for held
    controls."""
    zonotope.load(work.region.start, initial)
    work.kinks.length[0] = 0
    for i in range(loop.states):
        put(work.visited, i, (initial.lower[i], initial.upper[i]))
    rec.reset(record)
    _record_set(0.0, work, record)
    ticks, length = TICKS, schedule.span
    for k in range(schedule.spans):
        if loop.kind == OPEN:
            allow_controls(loop, schedule.controls[k], work)
        is_check_due = loop.is_discrete or k == 0
        if is_check_due and not _check_now(loop, schedule.span, work, record, is_last=False):
            return rec.PLANT_UNDEFINED
        if loop.kind == HELD and not hold_control(loop, estimation_error, work):
            return rec.POLICY_UNDEFINED
        span = span_at(schedule, k)
        if loop.is_discrete:
            outcome = _jump(loop, span.end, work, record)
        else:
            ticks = rescaled(ticks, old_length=length, new_length=span.length)
            outcome, ticks = _step_through(loop, span, ticks, work, record)
            length = span.length
        if outcome != rec.COMPLETE:
            return outcome
    is_checked = _check_now(loop, schedule.span, work, record, is_last=True)
    return rec.COMPLETE if is_checked else rec.PLANT_UNDEFINED
