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
from reach_monitor.arithmetic import rows, zonotope
from reach_monitor.arithmetic.compiled import driver, kernel
from reach_monitor.arithmetic.region import focus_on_start
from reach_monitor.arithmetic.zonotope import Zonotope
from reach_monitor.arrays import Array
from reach_monitor.problem.definition import TIME_TOLERANCE
from reach_monitor.reach import record as rec
from reach_monitor.reach.affine.interaction import (
    Work,
    allow_controls,
    hold_control,
    linearize_at_start,
)
from reach_monitor.reach.affine.saturation import follow_faces
from reach_monitor.reach.affine.step import commit, enclose, roughness, settle
from reach_monitor.reach.conditions import check_instant, check_step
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

_SMOOTHEST = TICKS >> 6
"""Steps get shorter than this only when the enclosure fails."""
_FINEST_DOUBT = TICKS >> 4
"""A step that first leaves a condition unproven is halved down to this."""


@kernel
def _write_box(time: float, work: Work, record: Record) -> None:
    start, visited = work.region.start, work.visited
    for i in range(visited.shape[1]):
        visited[0, i] = min(visited[0, i], start.lower[i])
        visited[1, i] = max(visited[1, i], start.upper[i])
    rec.add_box(record, time, start.lower, start.upper)


@driver
def _cross(loop: Loop, span: Span, ticks: int, work: Work, record: Record) -> tuple[int, int]:
    """Steps through one span. Returns the outcome, and the step to try next."""
    region, position = work.region, 0
    while position < TICKS:
        if rec.is_full(record):
            return rec.FULL, ticks
        if not linearize_at_start(loop, work):
            return rec.PLANT_UNDEFINED, ticks
        step, start = span.length * (ticks / TICKS), rec.now(record)
        after = position + ticks
        end = time_at(span, after)
        is_proven = enclose(loop, step, work)
        rough = roughness(loop, span.horizon, work) if is_proven else 0.0
        if rough > 1 and ticks > _SMOOTHEST:
            ticks //= 2
            continue
        if not (is_proven and settle(loop, step, work)):
            if ticks == 1:
                return rec.NO_ENCLOSURE, ticks
            ticks //= 2
            continue
        follow_faces(loop, step, work)
        check_step(loop, start, end, region, work.forms, work.margins)
        if ticks > _FINEST_DOUBT and rec.has_new_doubt(record, work.margins):
            ticks //= 2
            continue
        rec.add_margins(record, start, work.margins)
        rec.add_sweep(record, loop, region, work.forms)
        commit(work)
        _write_box(end, work, record)
        position = after
        ticks = next_ticks(ticks, position, rough < 0.3 or ticks < _SMOOTHEST)
    return rec.COMPLETE, ticks


@driver
def _jump(loop: Loop, time: float, work: Work, record: Record) -> int:
    """One period in discrete time."""
    if rec.is_full(record):
        return rec.FULL
    if not focus_on_start(work.region):
        return rec.PLANT_UNDEFINED
    rec.add_sweep(record, loop, work.region, work.forms)
    if not linearize_at_start(loop, work):
        return rec.PLANT_UNDEFINED
    if not fm.assign(work.forms, loop.dynamics.results, work.region, 0):
        return rec.PLANT_UNDEFINED
    _write_box(time, work, record)
    return rec.COMPLETE


@driver
def _check_now(loop: Loop, span: float, is_last: bool, work: Work, record: Record) -> bool:
    if not focus_on_start(work.region):
        return False
    time = rec.now(record)
    when = (time, TIME_TOLERANCE * span)
    check_instant(loop, when, is_last, work.region, work.forms, work.margins)
    rec.add_margins(record, time, work.margins)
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
    """Fills `record`, and returns an outcome from `record`'s list."""
    zonotope.load(work.region.start, initial)
    rows.copy(work.visited[0], initial.lower, loop.states)
    rows.copy(work.visited[1], initial.upper, loop.states)
    rec.clear(record)
    _write_box(0.0, work, record)
    ticks, length = TICKS, schedule.span
    for k in range(schedule.spans):
        if loop.kind == OPEN:
            allow_controls(loop, schedule.controls[k], work)
        if (loop.is_discrete or k == 0) and not _check_now(
            loop, schedule.span, False, work, record
        ):
            return rec.PLANT_UNDEFINED
        if loop.kind == HELD and not hold_control(loop, estimation_error, work):
            return rec.POLICY_UNDEFINED
        span = span_at(schedule, k)
        if loop.is_discrete:
            outcome = _jump(loop, span.end, work, record)
        else:
            outcome, ticks = _cross(loop, span, rescaled(ticks, length, span.length), work, record)
            length = span.length
        if outcome != rec.COMPLETE:
            return outcome
    is_checked = _check_now(loop, schedule.span, True, work, record)
    return rec.COMPLETE if is_checked else rec.PLANT_UNDEFINED
