"""Zonotopes: one affine form per variable, over shared symbols in [-1, 1]."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from reach_monitor.arithmetic import blocks, rows, simd
from reach_monitor.arithmetic import interval as iv
from reach_monitor.arithmetic.compiled import Integers, dense_kernel, inline_kernel, kernel
from reach_monitor.arithmetic.interval import Interval
from reach_monitor.arithmetic.pinned import pin
from reach_monitor.arithmetic.simd import BLOCK, new_table
from reach_monitor.arrays import Array


class Zonotope(NamedTuple):
    """The points center + generators @ e, for symbols e in [-1, 1], that also lie in the box
    [lower, upper].

    `center`, `lower` and `upper` have the shape (variables,).
    """

    center: Array
    generators: Array
    """(variables, capacity). Only the first symbols[0] columns are in use."""
    symbols: Integers
    """(1,): the number of symbols in use. It is an array so that kernels can change it."""
    lower: Array
    upper: Array


def new_zonotope(variables: int, capacity: int) -> Zonotope:
    """Allocates a zonotope that kernels can work on: its rows are padded, with 0 after the last
    symbol in use."""
    return Zonotope(
        center=np.zeros(variables),
        generators=new_table(variables, capacity),
        symbols=np.zeros(1, np.int64),
        lower=np.zeros(variables),
        upper=np.zeros(variables),
    )


@inline_kernel
def radius(zonotope: Zonotope, variable: int) -> float:
    """Bounds a variable's distance from its centre, ignoring the box."""
    count = zonotope.symbols[0]
    total = blocks.absolute_sum(zonotope.generators, variable, count)
    return iv.raised(count, total) if total != 0 else 0.0


@kernel
def set_bounds(zonotope: Zonotope, variable: int, known: Interval) -> bool:
    """Sets a variable's box from its form and from `known`. Returns False if the form has
    overflowed."""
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
    """Copies any zonotope into a padded one, which must have room for its symbols."""
    count = target.symbols[0] = source.symbols[0]
    for i in range(len(source.center)):
        target.center[i] = source.center[i]
        target.lower[i], target.upper[i] = source.lower[i], source.upper[i]
        blocks.clear(target.generators, i, count)
        rows.copy(target.generators[i], source.generators[i], count)


@kernel
def _cover_box(zonotope: Zonotope, box: Array) -> None:
    """Sets the first variables of a zonotope of zeros to a box, with a symbol for each range."""
    for i in range(len(box)):
        lower, upper = box[i, 0], box[i, 1]
        zonotope.lower[i], zonotope.upper[i], zonotope.center[i] = lower, upper, lower
        if lower != upper:
            center = zonotope.center[i] = lower / 2 + upper / 2
            extent = max(iv.add_up(upper, -center), iv.add_up(center, -lower))
            zonotope.generators[i, zonotope.symbols[0]] = extent
            zonotope.symbols[0] += 1


def around_box(box: Array, zeros: int = 0) -> Zonotope:
    """Returns a zonotope that contains a box of shape (variables, 2), with one symbol for each
    variable that is not a point. It has `zeros` more variables, which are 0."""
    variables = len(box) + zeros
    ranges = sum(lower != upper for lower, upper in box.tolist())
    result = Zonotope(
        center=np.zeros(variables),
        generators=np.zeros((variables, ranges)),
        symbols=np.zeros(1, np.int64),
        lower=np.zeros(variables),
        upper=np.zeros(variables),
    )
    _cover_box(result, box)
    return result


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
    """Rates what it would cost to replace each generator by a box. The score is its 1-norm less its
    largest entry (Girard's rule), with every variable scaled by its radius so that units do not
    matter."""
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
    """Finds a score that at most `keep` generators exceed, by bisection of its exponent."""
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


def new_scratch(capacity: int) -> Array:
    """Allocates the work space of `make_room`."""
    return new_table(3, capacity)


@inline_kernel
def keep_above(row: Array, count: int, scores: Array, threshold: float) -> tuple[int, float]:
    """Closes up the first `count` entries of a padded row, keeping those whose score exceeds the
    threshold. Returns their number, and a bound on the 1-norm of the others."""
    kept = 0
    dropped = 0.0
    for j in range(count):  # Without branches, since they could not be predicted.
        entry = row[j]
        is_kept = scores[j] > threshold
        row[np.uint64(kept)] = entry
        kept += is_kept
        dropped += 0.0 if is_kept else abs(entry)
    rows.fill(row[kept:], 0.0, -kept % BLOCK)
    return kept, iv.raised(count, dropped) if dropped != 0 else 0.0


@kernel
def make_room(zonotope: Zonotope, needed: int, scratch: Array) -> float:
    """Frees `needed` columns by replacing the generators that matter least with their bounding box.
    Any choice of generators is sound. `scratch` comes from `new_scratch`.

    Returns -1 if there was room already. Otherwise it returns a threshold, and has kept the
    generators whose score in scratch[0] exceeds that, in their order.
    """
    variables, capacity = zonotope.generators.shape
    count = zonotope.symbols[0]
    if count + needed <= capacity:
        return -1.0
    scores, largest, boxed = scratch[0], scratch[1], scratch[2]
    _score(zonotope, scores, largest)
    threshold = _threshold(scores, count, (capacity - variables - needed) * 2 // 3)
    for i in range(variables):
        zonotope.symbols[0], boxed[i] = keep_above(zonotope.generators[i], count, scores, threshold)
    add_box(zonotope, 0, boxed[:variables])
    return threshold


def reduced(zonotope: Zonotope, symbols: int) -> Zonotope:
    """Returns a superset with at most `symbols` symbols. That must be at least the number of
    variables."""
    if zonotope.symbols.item() <= symbols:
        return zonotope
    result = new_zonotope(*zonotope.generators.shape)
    capacity = result.generators.shape[1]
    load(pin(result), zonotope)
    make_room(pin(result), capacity - symbols, new_scratch(capacity))
    return result
