"""Divides the horizon into spans (the control periods, if there are any), and those into steps."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from reach_monitor.arithmetic.compiled import kernel
from reach_monitor.arrays import Array
from reach_monitor.problem.definition import TIME_TOLERANCE

TICKS = 1 << 24
"""A step is a power of two of ticks, and a span is this many, so steps add up exactly."""

_FEEDBACK_SPANS = 16


class Schedule(NamedTuple):
    """The horizon as `spans` pieces of length `span`; the last has the length `last_span`."""

    span: float
    spans: int
    last_span: float
    horizon: float
    euler: float
    """A fixed step without an error bound, or 0."""
    ends: Array = np.zeros(0)
    """If not empty, each span's end: the spans then have any lengths, and the first is `span`."""
    controls: Array = np.zeros((0, 0, 2))
    """For an open loop: [span, control, lower or upper]."""

    def instants(self) -> list[float]:
        """The spans' ends, exactly as a tube has them."""
        return [k * self.span for k in range(self.spans)] + [self.horizon]


class Span(NamedTuple):
    start: float
    end: float
    length: float
    horizon: float


def make_schedule(period: float | None, horizon: float, euler: float | None = None) -> Schedule:
    span = period or euler or horizon / _FEEDBACK_SPANS
    spans = max(1, math.ceil(horizon / span - TIME_TOLERANCE))
    is_whole = abs(horizon / span - spans) <= TIME_TOLERANCE
    last_span = span if is_whole else math.fmod(horizon, span)
    return Schedule(span, spans, last_span, float(horizon), euler or 0.0)


def open_schedule(lengths: Array, controls: Array) -> Schedule:
    ends = np.cumsum(lengths)
    first, last, horizon = float(lengths[0]), float(lengths[-1]), float(ends[-1])
    return Schedule(first, len(ends), last, horizon, 0.0, ends, np.ascontiguousarray(controls))


@kernel
def span_at(schedule: Schedule, k: int) -> Span:
    if len(schedule.ends):
        start = schedule.ends[k - 1] if k else 0.0
        return Span(start, schedule.ends[k], schedule.ends[k] - start, schedule.horizon)
    if k == schedule.spans - 1:
        return Span(k * schedule.span, schedule.horizon, schedule.last_span, schedule.horizon)
    return Span(k * schedule.span, (k + 1) * schedule.span, schedule.span, schedule.horizon)


@kernel
def time_at(span: Span, position: int) -> float:
    return span.end if position == TICKS else span.start + span.length * (position / TICKS)


@kernel
def next_ticks(ticks: int, position: int, may_grow: bool) -> int:
    """A step starts at a multiple of its own length, so it never runs past the span's end."""
    return 2 * ticks if may_grow and position % (2 * ticks) == 0 else ticks


@kernel
def rescaled(ticks: int, old_length: float, new_length: float) -> int:
    """The ticks of about the same step, in a span of another length."""
    step, ticks = ticks * old_length, TICKS
    while ticks > 1 and ticks * new_length > 1.5 * step:
        ticks //= 2
    return ticks
