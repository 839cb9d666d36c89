"""Integrates an embedding system over some spans of the horizon, in one compiled call."""

from __future__ import annotations

import math

from reach_monitor.arithmetic import interval as iv
from reach_monitor.arithmetic.compiled import driver, kernel
from reach_monitor.arithmetic.natural import get, put
from reach_monitor.arithmetic.region import set_box
from reach_monitor.arrays import Array
from reach_monitor.problem.definition import TIME_TOLERANCE
from reach_monitor.reach import record as rec
from reach_monitor.reach.boxes import step as stepping
from reach_monitor.reach.boxes.field import copy_box, refine
from reach_monitor.reach.boxes.policy import bound_policy, set_ranges
from reach_monitor.reach.boxes.work import BoxWork
from reach_monitor.reach.conditions import check_instant, check_step
from reach_monitor.reach.loop import HELD, Loop
from reach_monitor.reach.record import Record
from reach_monitor.reach.schedule import TICKS, Schedule, Span, next_ticks, span_at, time_at

_SMOOTHEST = TICKS >> 5
"""Steps get shorter than this only when the enclosure fails."""


@kernel
def _write_box(time: float, work: BoxWork, record: Record) -> None:
    for i in range(len(work.visited)):
        put(work.visited, i, iv.hull(get(work.visited, i), get(work.box, i)))
    rec.add_box(record, time, work.box[:, 0], work.box[:, 1])


@driver
def _finish_step(loop: Loop, step: float, end: float, work: BoxWork, record: Record) -> bool:
    start, policy = rec.now(record), work.policy
    stepping.settle(loop, step, work)
    if not (set_box(policy.region, work.sweep, 0) and stepping.commit(loop, step, work)):
        return False
    check_step(loop, start, end, policy.region, policy.forms, work.margins)
    rec.add_margins(record, start, work.margins)
    rec.add_sweep(record, loop, policy.region, policy.forms)
    _write_box(end, work, record)
    return True


@driver
def _cross(loop: Loop, span: Span, ticks: int, work: BoxWork, record: Record) -> tuple[int, int]:
    """Steps through one span. Returns the outcome, and the step to try next."""
    position = 0
    while position < TICKS:
        if rec.is_full(record):
            return rec.FULL, ticks
        if not stepping.rates_now(loop, False, work):
            return rec.PLANT_UNDEFINED, ticks
        while True:
            step = span.length * (ticks / TICKS)
            is_proven = stepping.enclose(loop, step, work)
            rough = stepping.roughness(loop, span.horizon, work) if is_proven else math.inf
            if is_proven and (rough <= 1 or ticks <= _SMOOTHEST):
                break
            if ticks == 1:
                return rec.NO_ENCLOSURE, ticks
            ticks //= 2
        position += ticks
        if not _finish_step(loop, step, time_at(span, position), work, record):
            return rec.NO_ENCLOSURE, ticks
        ticks = next_ticks(ticks, position, rough < 0.4 or ticks < _SMOOTHEST)
    return rec.COMPLETE, ticks


@driver
def _cross_by_euler(loop: Loop, span: Span, euler: float, work: BoxWork, record: Record) -> int:
    count = max(1, math.ceil(span.length / euler - TIME_TOLERANCE))
    step = span.length / count
    for k in range(1, count + 1):
        if rec.is_full(record):
            return rec.FULL
        if not (stepping.rates_now(loop, True, work) and stepping.take_euler(loop, step, work)):
            return rec.PLANT_UNDEFINED
        if not _finish_step(
            loop, step, span.end if k == count else span.start + k * step, work, record
        ):
            return rec.CROSSED
    return rec.COMPLETE


@driver
def _jump(loop: Loop, time: float, work: BoxWork, record: Record) -> int:
    """One period in discrete time."""
    if rec.is_full(record):
        return rec.FULL
    if not (stepping.rates_now(loop, False, work) and set_box(work.policy.region, work.sweep, 0)):
        return rec.PLANT_UNDEFINED
    rec.add_sweep(record, loop, work.policy.region, work.policy.forms)
    copy_box(work.box, work.first_rates)
    refine(work.field.constraints, work.box)
    _write_box(time, work, record)
    return rec.COMPLETE


@driver
def _hold_control(loop: Loop, estimation_error: Array, domain: Array, work: BoxWork) -> bool:
    """Bounds the policy over what it may see now, and over `domain` if that is not empty."""
    seen, wider = work.sweep, work.field.face
    for j in range(len(seen)):
        error = estimation_error[j] if j < len(estimation_error) else 0.0
        put(work.shift, j, (-error, error))
        put(seen, j, iv.add(get(work.box, j), (-error, error)))
        put(wider, j, iv.hull(get(seen, j), get(domain, j)) if j < len(domain) else get(seen, j))
    if not bound_policy(loop, wider, work.policy):
        return False
    set_ranges(work.field.controls, work.policy.lines, seen)
    return True


@driver
def _check_now(loop: Loop, span: float, is_last: bool, work: BoxWork, record: Record) -> bool:
    policy = work.policy
    if not set_box(policy.region, work.box, 0):
        return False
    when = (rec.now(record), TIME_TOLERANCE * span)
    check_instant(loop, when, is_last, policy.region, policy.forms, work.margins)
    rec.add_margins(record, when[0], work.margins)
    return True


@kernel
def compute_boxes(
    loop: Loop,
    schedule: Schedule,
    spans: tuple[int, int],
    estimation_error: Array,
    domain: Array,
    work: BoxWork,
    record: Record,
) -> int:
    """Carries `work.box` through the spans in range(*spans), and returns an outcome."""
    refine(work.field.constraints, work.box)
    copy_box(work.visited, work.box[: loop.states])
    rec.clear(record)
    _write_box(span_at(schedule, spans[0]).start, work, record)
    if loop.kind != HELD:
        work.policy.lines.domain[0, 0] = math.nan  # Results must not depend on earlier calls.
    ticks = TICKS
    for k in range(spans[0], spans[1]):
        if (loop.is_discrete or k == 0) and not _check_now(
            loop, schedule.span, False, work, record
        ):
            return rec.PLANT_UNDEFINED
        if loop.kind == HELD and not _hold_control(loop, estimation_error, domain, work):
            return rec.POLICY_UNDEFINED
        span = span_at(schedule, k)
        if loop.is_discrete:
            outcome = _jump(loop, span.end, work, record)
        elif schedule.euler > 0:
            outcome = _cross_by_euler(loop, span, schedule.euler, work, record)
        else:
            outcome, ticks = _cross(loop, span, ticks, work, record)
        if outcome != rec.COMPLETE:
            return outcome
    if spans[1] == schedule.spans and not _check_now(loop, schedule.span, True, work, record):
        return rec.PLANT_UNDEFINED
    return rec.COMPLETE
