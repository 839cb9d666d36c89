"""Integrates an embedding system over some spans of the horizon, in one compiled call."""

from __future__ import annotations

import math

from reach_monitor.arithmetic import interval as iv
from reach_monitor.arithmetic.compiled import kernel, pasted_kernel
from reach_monitor.arithmetic.natural import get, put
from reach_monitor.arithmetic.region import set_box
from reach_monitor.arrays import Array
from reach_monitor.problem.definition import TIME_TOLERANCE
from reach_monitor.reach import record as rec
from reach_monitor.reach.boxes import step as stepping
from reach_monitor.reach.boxes.field import apply_constraints, copy_box
from reach_monitor.reach.boxes.policy import bound_policy, set_ranges
from reach_monitor.reach.boxes.work import BoxWork
from reach_monitor.reach.conditions import (
    SHORTEST_AT_EDGE,
    check_instant,
    check_step,
    fails_at_edge,
    meets_edge,
)
from reach_monitor.reach.loop import HELD, Loop
from reach_monitor.reach.record import Record
from reach_monitor.reach.schedule import TICKS, Schedule, Span, next_ticks, span_at, time_at

_SHORTEST_CHOSEN = TICKS >> 5
"""Steps get shorter than this only when the enclosure fails, or at the edge of a window."""


@kernel
def _record_set(time: float, work: BoxWork, record: Record) -> None:
    """Records the current box at `time`."""
    for i in range(len(work.visited)):
        put(work.visited, i, iv.hull(get(work.visited, i), get(work.box, i)))
    rec.add_instant(record, time, work.box[:, 0], work.box[:, 1])


@pasted_kernel
def _finish_step(loop: Loop, step: float, end: float, work: BoxWork, record: Record) -> bool:
    """Takes a step of `step` seconds at `work.rates`, checks it and records it. Returns False if
    the result is not a bounded box."""
    start = rec.now(record)
    policy = work.policy
    stepping.settle(loop, step, work)
    if not (set_box(policy.region, work.sweep, 0) and stepping.commit(loop, step, work)):
        return False
    check_step(loop, start, end, policy.region, policy.forms, work.margins)
    rec.add_margins(record, start, work.margins)
    rec.add_sweep(record, loop, policy.region, policy.forms)
    _record_set(end, work, record)
    return True


@pasted_kernel
def _would_fail_at_edge(loop: Loop, step: float, end: float, work: BoxWork, record: Record) -> bool:
    """Whether a proven step of `step` seconds `fails_at_edge`. It does not take the step."""
    start = rec.now(record)
    if not meets_edge(loop, start, end):
        return False
    stepping.settle(loop, step, work)
    if not set_box(work.policy.region, work.sweep, 0):
        return False
    check_step(loop, start, end, work.policy.region, work.policy.forms, work.margins)
    return fails_at_edge(loop, start, end, work.margins, record)


@pasted_kernel
def _step_through(
    loop: Loop, span: Span, ticks: int, work: BoxWork, record: Record
) -> tuple[int, int]:
    """Steps through one span, starting with a step of `ticks`. Returns the outcome, and the step to
    try next."""
    position = 0
    while position < TICKS:
        if rec.is_full(record):
            return rec.FULL, ticks
        if not stepping.rates_now(loop, work, anew=False):
            return rec.PLANT_UNDEFINED, ticks
        while True:
            step = span.length * (ticks / TICKS)
            is_proven = stepping.enclose(loop, step, work)
            rough = stepping.roughness(loop, span.horizon, work) if is_proven else math.inf
            if is_proven and (rough <= 1 or ticks <= _SHORTEST_CHOSEN):
                end = time_at(span, position + ticks)
                if ticks <= SHORTEST_AT_EDGE or not _would_fail_at_edge(
                    loop, step, end, work, record
                ):
                    break
            if ticks == 1:
                return rec.NO_ENCLOSURE, ticks
            ticks //= 2
        position += ticks
        if not _finish_step(loop, step, time_at(span, position), work, record):
            return rec.NO_ENCLOSURE, ticks
        ticks = next_ticks(ticks, position, rough < 0.4 or ticks < _SHORTEST_CHOSEN)
    return rec.COMPLETE, ticks


@pasted_kernel
def _euler_steps_through(
    loop: Loop, span: Span, euler: float, work: BoxWork, record: Record
) -> int:
    """Steps through one span with equal Euler steps of at most `euler` seconds. Returns the
    outcome."""
    count = max(1, math.ceil(span.length / euler - TIME_TOLERANCE))
    step = span.length / count
    for k in range(1, count + 1):
        if rec.is_full(record):
            return rec.FULL
        if not (
            stepping.rates_now(loop, work, anew=True) and stepping.take_euler(loop, step, work)
        ):
            return rec.PLANT_UNDEFINED
        end = span.end if k == count else span.start + k * step
        if not _finish_step(loop, step, end, work, record):
            return rec.CROSSED
    return rec.COMPLETE


@pasted_kernel
def _jump(loop: Loop, time: float, work: BoxWork, record: Record) -> int:
    """Advances one period in discrete time, to `time`. Returns the outcome."""
    if rec.is_full(record):
        return rec.FULL
    if not (
        stepping.rates_now(loop, work, anew=False) and set_box(work.policy.region, work.sweep, 0)
    ):
        return rec.PLANT_UNDEFINED
    rec.add_sweep(record, loop, work.policy.region, work.policy.forms)
    copy_box(work.box, work.first_rates)
    apply_constraints(work.field.constraints, work.box)
    _record_set(time, work, record)
    return rec.COMPLETE


@pasted_kernel
def _hold_control(loop: Loop, estimation_error: Array, domain: Array, work: BoxWork) -> bool:
    """Bounds the policy over what it may see now, and over `domain` if that is not empty."""
    seen, wider = work.seen, work.policy_domain
    for j in range(len(seen)):
        error = estimation_error[j] if j < len(estimation_error) else 0.0
        put(work.shift, j, (-error, error))
        put(seen, j, iv.add(get(work.box, j), (-error, error)))
        put(wider, j, iv.hull(get(seen, j), get(domain, j)) if j < len(domain) else get(seen, j))
    if not bound_policy(loop, wider, work.policy):
        return False
    set_ranges(work.field.controls, work.policy.lines, seen)
    return True


@pasted_kernel
def _check_now(loop: Loop, span: float, work: BoxWork, record: Record, is_last: bool) -> bool:
    """Checks the conditions on the current box. Returns False if the box has overflowed."""
    policy = work.policy
    if not set_box(policy.region, work.box, 0):
        return False
    check_instant(loop, span, is_last, policy.region, policy.forms, work.margins, record)
    return True


@kernel
def compute_boxes(
    loop: Loop,
    schedule: Schedule,
    first_span: int,
    end_span: int,
    estimation_error: Array,
    domain: Array,
    work: BoxWork,
    record: Record,
) -> int:
    """Moves `work.box` through the spans in range(first_span, end_span), fills `record`, and
    returns an outcome.

    `estimation_error` has the shape (states,), and `domain` is a box of shape (variables, 2) that
    the policy's bounds must cover too. Either may be empty.
    """
    apply_constraints(work.field.constraints, work.box)
    copy_box(work.visited, work.box[: loop.states])
    rec.reset(record)
    _record_set(span_at(schedule, first_span).start, work, record)
    if loop.kind != HELD:
        work.policy.lines.domain[0, 0] = math.nan  # Results must not depend on earlier calls.
    ticks = TICKS
    for k in range(first_span, end_span):
        is_check_due = loop.is_discrete or k == 0
        if is_check_due and not _check_now(loop, schedule.span, work, record, is_last=False):
            return rec.PLANT_UNDEFINED
        if loop.kind == HELD and not _hold_control(loop, estimation_error, domain, work):
            return rec.POLICY_UNDEFINED
        span = span_at(schedule, k)
        if loop.is_discrete:
            outcome = _jump(loop, span.end, work, record)
        elif schedule.euler > 0:
            outcome = _euler_steps_through(loop, span, schedule.euler, work, record)
        else:
            outcome, ticks = _step_through(loop, span, ticks, work, record)
        if outcome != rec.COMPLETE:
            return outcome
    if end_span == schedule.spans and not _check_now(
        loop, schedule.span, work, record, is_last=True
    ):
        return rec.PLANT_UNDEFINED
    return rec.COMPLETE
