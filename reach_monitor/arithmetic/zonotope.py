"""Zonotopes: one affine form per variable, over shared symbols in [-1, 1]."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from reach_monitor.arithmetic import blocks, rows, simd
from reach_monitor.arithmetic import interval as iv
from reach_monitor.arithmetic.compiled import Integers, dense_kernel, kernel
from reach_monitor.arithmetic.interval import Interval
from reach_monitor.arithmetic.pinned import pin
from reach_monitor.arithmetic.simd import BLOCK, new_table
from reach_monitor.arrays import Array


class Zonotope(NamedTuple):
    """The points centre + generators @ symbols that also lie in the box [lower, upper]."""

    center: Array
    generators: Array
    """One row per variable. Only the first symbols[0] columns are in use."""
    symbols: Integers
    lower: Array
    upper: Array


def new_zonotope(variables: int, capacity: int) -> Zonotope:
    """The kernels need one of these: its rows are padded, with 0 after the last symbol in use."""
    return Zonotope(
        center=np.zeros(variables),
        generators=new_table(variables, capacity),
        symbols=np.zeros(1, np.int64),
        lower=np.zeros(variables),
        upper=np.zeros(variables),
    )


@kernel
def radius(zonotope: Zonotope, variable: int) -> float:
    count = zonotope.symbols[0]
    total = blocks.absolute_sum(zonotope.generators, variable, count)
    return iv.raised(count, total) if total != 0 else 0.0


@kernel
def set_bounds(zonotope: Zonotope, variable: int, known: Interval) -> bool:
    """Sets a variable's box from its form and from `known`. False if the form has overflowed."""
    extent = iv.around(zonotope.center[variable], radius(zonotope, variable))
    zonotope.lower[variable], zonotope.upper[variable] = iv.intersect(extent, known)
    return iv.is_bounded(extent)


@kernel
def copy_variables(target: Zonotope, source: Zonotope, first: int, last: int) -> None:
    """Copies the variables in range(first, last), and the number of symbols."""
    target.symbols[0] = source.symbols[0]
    for i in range(first, last):
        target.center[i] = source.center[i]
        target.lower[i], target.upper[i] = source.lower[i], source.upper[i]
        blocks.copy(target.generators, i, source.generators, i, source.symbols[0])


@kernel
def load(target: Zonotope, source: Zonotope) -> None:
    """Copies a zonotope that need not be padded."""
    count = target.symbols[0] = source.symbols[0]
    for i in range(len(source.center)):
        target.center[i] = source.center[i]
        target.lower[i], target.upper[i] = source.lower[i], source.upper[i]
        blocks.clear(target.generators, i, count)
        rows.copy(target.generators[i], source.generators[i], count)


@kernel
def add_box(zonotope: Zonotope, first: int, radii: Array) -> None:
    """Gives variable first + i a new symbol of size radii[i]. The caller has made room."""
    count = zonotope.symbols[0]
    for i in range(len(radii)):
        if radii[i] != 0:
            if count % BLOCK == 0:
                for row in range(len(zonotope.center)):
                    simd.store(simd.zero(), zonotope.generators, row, count)
            zonotope.generators[first + i, count] = radii[i]
            count += 1
    zonotope.symbols[0] = count


@dense_kernel
def _score(zonotope: Zonotope, scores: Array, largest: Array) -> None:
    """What boxing each generator would cost: its 1-norm less its largest entry (Girard's rule),
    with every variable scaled by its radius so that units do not matter."""
    count = zonotope.symbols[0]
    rows.fill(scores, 0.0, count)
    rows.fill(largest, 0.0, count)
    for i in range(len(zonotope.center)):
        weight = 1 / (radius(zonotope, i) + iv.TINY)
        for j in range(count):
            share = abs(zonotope.generators[i, j]) * weight
            scores[j] += share
            largest[j] = share if share > largest[j] else largest[j]
    rows.add_scaled(scores, -1.0, largest, count)


@kernel
def _threshold(scores: Array, count: int, keep: int) -> float:
    """A score that at most `keep` generators exceed, found by bisection of its exponent."""
    low, high = 1e-16, 1e6
    for _ in range(12):
        trial = math.sqrt(low * high)
        above = 0
        for j in range(count):
            above += scores[j] > trial
        if above > keep:
            low = trial
        else:
            high = trial
    return high


@kernel
def make_room(zonotope: Zonotope, needed: int, scratch: Array) -> None:
    """Frees `needed` columns by replacing the generators that matter least with their bounding
    box. Any choice of generators is sound. `scratch` has two rows of the capacity."""
    variables, capacity = zonotope.generators.shape
    count = zonotope.symbols[0]
    if count + needed <= capacity:
        return
    scores, boxed = scratch[0], scratch[1]
    _score(zonotope, scores, boxed)
    threshold = _threshold(scores, count, (capacity - variables - needed) * 2 // 3)
    for i in range(variables):
        generators = zonotope.generators[i]
        kept, dropped = 0, 0.0
        for j in range(count):  # Without branches, since they could not be predicted.
            entry, is_kept = generators[j], scores[j] > threshold
            generators[np.uint64(kept)] = entry
            kept += is_kept
            dropped += 0.0 if is_kept else abs(entry)
        rows.fill(generators[kept:], 0.0, -kept % BLOCK)
        boxed[i] = iv.raised(count, dropped) if dropped != 0 else 0.0
        zonotope.symbols[0] = kept
    add_box(zonotope, 0, boxed[:variables])


def reduced(zonotope: Zonotope, symbols: int) -> Zonotope:
    """A superset with at most this many symbols, which is at least the number of variables."""
    if zonotope.symbols[0] <= symbols:
        return zonotope
    result = new_zonotope(*zonotope.generators.shape)
    capacity = result.generators.shape[1]
    load(pin(result), zonotope)
    make_room(pin(result), capacity - symbols, new_table(2, capacity))
    return result
