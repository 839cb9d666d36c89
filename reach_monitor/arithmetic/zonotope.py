"""Zonotopes: one affine form per variable, over shared symbols in [-1, 1]."""

from __future__ import annotations

import copy
import math
from typing import NamedTuple

import numpy as np

from reach_monitor.arithmetic import interval as iv
from reach_monitor.arithmetic import rows
from reach_monitor.arithmetic.compiled import Floats, Integers, dense_kernel, kernel
from reach_monitor.arithmetic.interval import Interval


class Zonotope(NamedTuple):
    """The points centre + generators @ symbols that also lie in the box [lower, upper]."""

    center: Floats
    generators: Floats
    """One row per variable. Only the first symbols[0] columns are in use."""
    symbols: Integers
    lower: Floats
    upper: Floats


def new_zonotope(variables: int, capacity: int) -> Zonotope:
    return Zonotope(
        center=np.zeros(variables),
        generators=np.zeros((variables, capacity)),
        symbols=np.zeros(1, np.int64),
        lower=np.zeros(variables),
        upper=np.zeros(variables),
    )


@kernel
def radius(zonotope: Zonotope, variable: int) -> float:
    count = zonotope.symbols[0]
    return iv.raised(count, rows.absolute_sum(zonotope.generators[variable], count))


@kernel
def set_bounds(zonotope: Zonotope, variable: int, known: Interval) -> bool:
    """Sets a variable's box from its form and from `known`. False if the form has overflowed."""
    extent = iv.around(zonotope.center[variable], radius(zonotope, variable))
    zonotope.lower[variable], zonotope.upper[variable] = iv.intersect(extent, known)
    return iv.is_bounded(extent)


@kernel
def copy_variables(target: Zonotope, source: Zonotope, first: int) -> None:
    """Copies the variables from `first` on, and the number of symbols."""
    target.symbols[0] = source.symbols[0]
    for i in range(first, len(source.center)):
        target.center[i] = source.center[i]
        target.lower[i], target.upper[i] = source.lower[i], source.upper[i]
        rows.copy(target.generators[i], source.generators[i], source.symbols[0])


@kernel
def add_box(zonotope: Zonotope, first: int, radii: Floats) -> None:
    """Gives variable first + i a new symbol of size radii[i]. The caller has made room."""
    start = zonotope.symbols[0]
    for i in range(len(zonotope.center)):
        rows.fill(zonotope.generators[i, start:], 0.0, len(radii))
    for i in range(len(radii)):
        if radii[i] != 0:
            zonotope.generators[first + i, zonotope.symbols[0]] = radii[i]
            zonotope.symbols[0] += 1


@dense_kernel
def _score(zonotope: Zonotope, scores: Floats, largest: Floats) -> None:
    """What boxing each generator would cost: its 1-norm less its largest entry (Girard's rule),
    with every variable scaled by its radius so that units do not matter."""
    count = zonotope.symbols[0]
    rows.fill(scores, 0.0, count)
    rows.fill(largest, 0.0, count)
    for i in range(len(zonotope.center)):
        weight = 1 / radius(zonotope, i)
        for j in range(count):
            share = abs(zonotope.generators[i, j]) * weight
            scores[j] += share
            largest[j] = share if share > largest[j] else largest[j]
    rows.add_scaled(scores, -1.0, largest, count)


@kernel
def _threshold(scores: Floats, count: int, keep: int) -> float:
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
def make_room(zonotope: Zonotope, needed: int, scratch: Floats) -> None:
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
        for j in range(count):
            if scores[j] > threshold:
                generators[kept] = generators[j]
                kept += 1
            else:
                dropped += abs(generators[j])
        boxed[i] = iv.raised(count, dropped) if dropped != 0 else 0.0
        zonotope.symbols[0] = kept
    add_box(zonotope, 0, boxed[:variables])


def reduced(zonotope: Zonotope, symbols: int) -> Zonotope:
    """A superset with at most this many symbols, which is at least the number of variables."""
    if zonotope.symbols[0] <= symbols:
        return zonotope
    result, capacity = copy.deepcopy(zonotope), zonotope.generators.shape[1]
    make_room(result, capacity - symbols, np.zeros((2, capacity)))
    return result
