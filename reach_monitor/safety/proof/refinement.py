"""Splits the set of current states when one tube from all of it proves too little."""

from __future__ import annotations

import heapq
import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from reach_monitor.arithmetic.zonotope import Zonotope
from reach_monitor.arrays import Array
from reach_monitor.reach.tube import Finding
from reach_monitor.safety.proof.checked_tube import CheckedTube
from reach_monitor.safety.state.model import bounded

_MAX_DIRECTIONS = 8


class Budget:
    """A number of tubes, and a time on `time.perf_counter` after which none starts."""

    def __init__(self, tubes: float, deadline: float) -> None:
        self._tubes, self._deadline = tubes, deadline

    def spend(self, tubes: int) -> bool:
        self._tubes -= tubes
        return self._tubes >= 0 and time.perf_counter() < self._deadline


@dataclass(order=True)
class _Piece:
    """The set's symbols within middle +- half."""

    margin: float
    middle: Array = field(compare=False)
    half: Array = field(compare=False)
    course: CheckedTube = field(compare=False)


def _part(whole: Zonotope, middle: Array, half: Array) -> Zonotope:
    """The halves are powers of two, so only the centre is rounded."""
    generators = whole.generators[:, : len(middle)]
    size = np.abs(whole.center) + np.abs(generators).sum(axis=1)
    rounding = np.diag((len(middle) + 2) * np.spacing(size))
    part = bounded(whole.center + generators @ middle, np.hstack([generators * half, rounding]))
    lower, upper = np.maximum(part.lower, whole.lower), np.minimum(part.upper, whole.upper)
    return part._replace(lower=lower, upper=upper) if (lower <= upper).all() else part


def prove_with_refinement(
    prove: Callable[[Zonotope], CheckedTube], start: Zonotope, budget: Budget
) -> CheckedTube:
    """A proven course with the findings of pieces that cover `start`, or else `course` itself."""

    def piece(middle: Array, half: Array) -> _Piece:
        result = prove(_part(start, middle, half))
        margin = min(result.margins.values(), default=0.0) if result.is_complete else -math.inf
        return _Piece(margin, middle, half, result)

    course = prove(start)
    if course.is_proven:
        return course
    count = int(start.symbols[0])
    zeros, ones = np.zeros(count), np.ones(count)
    if not budget.spend(1) or not (center := piece(zeros, zeros)).course.is_proven:
        return course
    costs = _costs(start, center.margin, lambda half: piece(zeros, half).margin, budget)
    unproven, proven = [_Piece(-math.inf, zeros, ones, course)], []
    while unproven:
        worst = heapq.heappop(unproven)
        if not budget.spend(2):
            return course
        step = worst.half * (np.arange(count) == np.argmax(costs * worst.half)) / 2
        for half in (piece(worst.middle + side, worst.half - step) for side in (step, -step)):
            if half.course.is_proven:
                proven.append(half.course)
            elif budget.spend(1) and piece(half.middle, zeros).course.is_proven:
                heapq.heappush(unproven, half)
            else:  # Not even a single state of it is proven.
                return course
    findings = zip(*(item.findings for item in proven), strict=True)
    return CheckedTube(
        replace(course.reach, lost=None),
        tuple(map(_weakest, findings)),
        max(item.rests_at for item in proven),
        max(item.creep for item in proven),
    )


def _weakest(findings: Sequence[Finding]) -> Finding:
    margin, last = np.min([(item.margin, item.last_margin) for item in findings], axis=0).tolist()
    return replace(findings[0], margin=margin, last_margin=last)


def _costs(
    start: Zonotope, at_center: float, margin_with: Callable[[Array], float], budget: Budget
) -> Array:
    """How much margin each of the largest generators takes by itself."""
    generators = np.abs(start.generators[:, : start.symbols[0]])
    shares = (generators / (generators.sum(axis=1, keepdims=True) + 1e-300)).max(axis=0)
    costs = 1e-9 * shares
    for k in np.argsort(-shares, kind="stable")[:_MAX_DIRECTIONS]:
        if shares[k] > 0.2 and budget.spend(1):
            costs[k] += np.clip(at_center - margin_with(1.0 * (np.arange(len(costs)) == k)), 0, 1e9)
    return costs
