"""Splits the set of current states when one tube from all of it proves too little.

A tube overestimates more for a larger set, so pieces may be provable where the whole is not. The
set is center + generators @ symbols, with each symbol in [-1, 1]. A piece narrows those ranges.
"""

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
"""How many generators are tried alone, to learn which are worth splitting."""


class Budget:
    """What refinement may spend in a cycle: a number of tubes, and a deadline on
    `time.perf_counter` after which none starts."""

    def __init__(self, tubes: float, deadline: float) -> None:
        self._tubes = tubes
        self._deadline = deadline

    def spend(self, tubes: int) -> bool:
        """Whether so many more tubes may be computed. They count as spent either way."""
        self._tubes -= tubes
        return self._tubes >= 0 and time.perf_counter() < self._deadline


@dataclass(order=True)
class _Piece:
    """The part of the set whose symbols lie within middle +- half, each [symbol], and its tube.
    Pieces sort by their least margin."""

    margin: float
    middle: Array = field(compare=False)
    half: Array = field(compare=False)
    tube: CheckedTube = field(compare=False)


def _subset(whole: Zonotope, middle: Array, half: Array) -> Zonotope:
    """A set around the part of `whole` whose symbols lie within middle +- half.

    Each half is 0 or a power of two, so only the centre is rounded. It is a sum of n + 1 terms,
    whose error is at most n + 2 units in the last place of the sum of their sizes.
    """
    generators = whole.generators[:, : len(middle)]
    size = np.abs(whole.center) + np.abs(generators).sum(axis=1)
    rounding = np.diag((len(middle) + 2) * np.spacing(size))
    part = bounded(whole.center + generators @ middle, np.hstack([generators * half, rounding]))
    lower = np.maximum(part.lower, whole.lower)
    upper = np.minimum(part.upper, whole.upper)
    return part._replace(lower=lower, upper=upper) if (lower <= upper).all() else part


def prove_with_refinement(
    prove: Callable[[Zonotope], CheckedTube], start: Zonotope, budget: Budget
) -> CheckedTube:
    """The tube from `start`. If that is unproven, this halves the worst piece again and again.
    Once pieces that cover `start` are all proven, the tube gets their findings."""

    def piece(middle: Array, half: Array) -> _Piece:
        result = prove(_subset(start, middle, half))
        margin = min(result.margins.values(), default=0.0) if result.is_complete else -math.inf
        return _Piece(margin=margin, middle=middle, half=half, tube=result)

    tube = prove(start)
    if tube.is_proven:
        return tube
    count = int(start.symbols[0])
    zeros = np.zeros(count)
    if not budget.spend(1):
        return tube
    center = piece(zeros, zeros)
    if not center.tube.is_proven:  # Then no splitting can help.
        return tube
    costs = _margin_costs(start, center.margin, lambda half: piece(zeros, half).margin, budget)
    unproven = [_Piece(margin=-math.inf, middle=zeros, half=np.ones(count), tube=tube)]
    proven = []
    while unproven:
        worst = heapq.heappop(unproven)
        if not budget.spend(2):
            return tube
        step = worst.half * (np.arange(count) == np.argmax(costs * worst.half)) / 2
        for shift in (step, -step):
            child = piece(worst.middle + shift, worst.half - step)
            if child.tube.is_proven:
                proven.append(child.tube)
            elif budget.spend(1) and piece(child.middle, zeros).tube.is_proven:
                heapq.heappush(unproven, child)
            else:  # The budget is spent, or not even the piece's centre is proven.
                return tube
    findings = zip(*(item.findings for item in proven), strict=True)
    return CheckedTube(
        reach=replace(tube.reach, lost=None),
        findings=tuple(map(_weakest, findings)),
        rests_at=max(item.rests_at for item in proven),
        creep=max(item.creep for item in proven),
    )


def _weakest(findings: Sequence[Finding]) -> Finding:
    """What holds in all pieces, from each piece's finding about one source."""
    margin, last = np.min([(item.margin, item.last_margin) for item in findings], axis=0).tolist()
    return replace(findings[0], margin=margin, last_margin=last)


def _margin_costs(
    start: Zonotope, at_center: float, margin_with: Callable[[Array], float], budget: Budget
) -> Array:
    """How much margin each generator takes by itself, [symbol]. Only the largest are measured."""
    generators = np.abs(start.generators[:, : start.symbols[0]])
    shares = (generators / (generators.sum(axis=1, keepdims=True) + 1e-300)).max(axis=0)
    costs = 1e-9 * shares
    for k in np.argsort(-shares, kind="stable")[:_MAX_DIRECTIONS]:
        if shares[k] > 0.2 and budget.spend(1):
            costs[k] += np.clip(at_center - margin_with(1.0 * (np.arange(len(costs)) == k)), 0, 1e9)
    return costs
