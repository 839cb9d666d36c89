"""Divides the horizon into spans (the control periods, if there are any), and those into steps."""

from __future__ import annotations

import functools
import itertools
import math
from typing import NamedTuple

import numpy as np

from reach_monitor.arithmetic.compiled import kernel
from reach_monitor.arrays import Array
from reach_monitor.problem.definition import TIME_TOLERANCE

TICKS = 1 << 24
"""The number of ticks in a span. A step is a power of two of ticks, so steps add up exactly."""

_FEEDBACK_SPANS = 16


class Schedule(NamedTuple):
    """The horizon, cut into `spans` pieces of the length `span`. The last has the length
    `last_span`. All times are in seconds."""

    span: float
    spans: int
    last_span: float
    horizon: float
    euler: float
    """The length of a fixed Euler step, which has no error bound. It is 0 for proven steps."""
    ends: Array = np.zeros(0)
    """(spans,): each span's end, if the spans differ in length. `span` is then the first length.
    Otherwise this is empty."""
    controls: Array = np.zeros((0, 0, 2))
    """(spans, controls, 2): the controls' box in each span of an open loop."""
    short_step: float = 0.0
    """A step that is no longer than this is not halved merely to be tighter."""

    def instants(self) -> list[float]:
        """Returns 0 and the spans' ends, exactly as a tube has them."""
        return [k * self.span for k in range(self.spans)] + [self.horizon]


class Span(NamedTuple):
    """One piece of a schedule, in seconds."""

    start: float
    end: float
    length: float
    horizon: float
    short_step: float


@functools.lru_cache(maxsize=64, typed=True)
def make_schedule(
    period: float | None, horizon: float, euler: float | None = None, short_step: float = 0.0
) -> Schedule:
    """Returns a schedule with one span per control period. Without a period, a span is one Euler
    step, or else a fixed share of the horizon."""
    span = period or euler or horizon / _FEEDBACK_SPANS
    spans = max(1, math.ceil(horizon / span - TIME_TOLERANCE))
    is_whole = abs(horizon / span - spans) <= TIME_TOLERANCE
    last_span = span if is_whole else math.fmod(horizon, span)
    return Schedule(
        span=span,
        spans=spans,
        last_span=last_span,
        horizon=float(horizon),
        euler=euler or 0.0,
        short_step=short_step,
    )


def open_schedule(lengths: Array, controls: Array, short_step: float = 0.0) -> Schedule:
    """Returns an open loop's schedule. `lengths` has the shape (spans,), in seconds, and `controls`
    the shape (spans, controls, 2)."""
    seconds = lengths.tolist()
    ends = list(itertools.accumulate(seconds))
    return Schedule(
        span=float(seconds[0]),
        spans=len(ends),
        last_span=float(seconds[-1]),
        horizon=float(ends[-1]),
        euler=0.0,
        ends=np.array(ends, np.float64),
        controls=np.ascontiguousarray(controls),
        short_step=short_step,
    )


@kernel
def span_at(schedule: Schedule, k: int) -> Span:
    if len(schedule.ends):
        start = schedule.ends[k - 1] if k else 0.0
        end = schedule.ends[k]
        length = end - start
    elif k == schedule.spans - 1:
        start = k * schedule.span
        end = schedule.horizon
        length = schedule.last_span
    else:
        start = k * schedule.span
        end = (k + 1) * schedule.span
        length = schedule.span
    return Span(start, end, length, horizon=schedule.horizon, short_step=schedule.short_step)


@kernel
def time_at(span: Span, position: int) -> float:
    """Returns the time, in seconds, that is `position` ticks into a span."""
    return span.end if position == TICKS else span.start + span.length * (position / TICKS)


@kernel
def next_ticks(ticks: int, position: int, may_grow: bool) -> int:
    """Returns the next step's length, which doubles if it may. A step starts at a multiple of its
    own length, so it never runs past the span's end."""
    return 2 * ticks if may_grow and position % (2 * ticks) == 0 else ticks


@kernel
def rescaled(ticks: int, old_length: float, new_length: float) -> int:
    """Returns the ticks that give about the same step in a span of another length."""
    step = ticks * old_length
    ticks = TICKS
    while ticks > 1 and ticks * new_length > 1.5 * step:
        ticks //= 2
    return ticks
