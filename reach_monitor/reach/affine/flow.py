"""One step of the linear inclusion x' in value + A (z - origin) +- error, on a zonotope.

The solution is a polynomial in s = t / h with affine forms as coefficients,

    p(s) = start + s T1 + s^2 T2 + ...,   T1 = h f(start),   T(k+1) = h A Tk / (k + 1),

plus a deviation d with d(0) = 0 and d' in A d +- forcing. The forcing is the inclusion's error
and all by which p misses the equation: its cut-off tail and its rounding.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from reach_monitor.arithmetic import blocks, simd, zonotope
from reach_monitor.arithmetic import forms as fm
from reach_monitor.arithmetic import interval as iv
from reach_monitor.arithmetic.compiled import Integers, inline_kernel, kernel
from reach_monitor.arithmetic.forms import Forms
from reach_monitor.arithmetic.interval import Interval
from reach_monitor.arithmetic.region import Region
from reach_monitor.arithmetic.simd import BLOCK, new_table
from reach_monitor.arithmetic.zonotope import Zonotope, new_zonotope
from reach_monitor.arrays import Array

_MAX_TERMS = 16
_MAX_ROUNDS = 40


class Flow(NamedTuple):
    """A step's result, and its work space. An array has the shape (states,) unless it says so.

    Every solution stays within (1 - s) start + s end + [-below, above], and ends within
    end +- deviation. `step.settle` then moves `end`, and every solution ends within
    end +- end_radius.
    """

    states: int
    end: Zonotope
    below: Array
    above: Array
    deviation: Array
    """Bounds |d| throughout the step."""
    end_radius: Array
    """Bounds the distance from the settled `end`, at the step's end only."""
    travel: Array
    """The sum of the terms' sizes, which bounds |p(s) - start|."""
    defect: Array
    """Bounds by how much p misses the equation, per second."""
    forcing: Array
    """The inclusion's error plus the defect, per second."""
    gains: Array
    """The integral of exp(A_ii t) over the step, in seconds."""
    start_rates: Array
    """f at the centre of the start."""
    term_size: Array
    """Bounds the absolute value of the latest term."""
    tolerance: Array
    """The size below which a term is negligible."""
    centers: Array
    """(2, states): the centres of the latest two terms. Term k is at index k % 2."""
    terms: Array
    """(2, states, capacity): the generators of those terms."""
    columns: Integers
    """(states, variables): the columns in which each row of A is not 0."""
    slopes: Array
    """(states, variables): the entries of A in those columns."""
    factors: Array
    """(variables,): one row of `slopes`, times h / k for the term k."""
    entries: Integers
    """How many of a row's `columns` are filled."""
    couplings: Integers
    """How many of a row's `entries` belong to states. They come first."""


def new_flow(states: int, variables: int, capacity: int) -> Flow:
    return Flow(
        states=states,
        end=new_zonotope(states, capacity),
        below=np.zeros(states),
        above=np.zeros(states),
        deviation=np.zeros(states),
        end_radius=np.zeros(states),
        travel=np.zeros(states),
        defect=np.zeros(states),
        forcing=np.zeros(states),
        gains=np.zeros(states),
        start_rates=np.zeros(states),
        term_size=np.zeros(states),
        tolerance=np.zeros(states),
        centers=np.zeros((2, states)),
        terms=new_table(2 * states, capacity).reshape(2, states, -1),
        columns=np.zeros((states, variables), np.int64),
        slopes=np.zeros((states, variables)),
        factors=np.zeros(variables),
        entries=np.zeros(states, np.int64),
        couplings=np.zeros(states, np.int64),
    )


@inline_kernel
def coupled(flow: Flow, state: int, amounts: Array) -> float:
    """Returns the sum of |A_ij| amounts[j] over the states j, where i is `state`."""
    total = 0.0
    for k in range(flow.couplings[state]):
        total += abs(flow.slopes[state, k]) * amounts[np.uint64(flow.columns[state, k])]
    return total


@kernel
def _begin(forms: Forms, rates: Integers, region: Region, precision: float, flow: Flow) -> None:
    """Starts a step: reads A and `start_rates` from the forms, and sets the end to the start."""
    start = region.start
    variables = len(region.origin)
    zonotope.copy_variables(flow.end, start, 0, len(rates))
    for i in range(len(rates)):
        gradient, scalars = forms.gradients[rates[i]], forms.scalars[rates[i]]
        rate = scalars[fm.VALUE]
        entries = couplings = 0
        for j in range(variables):
            if gradient[j] != 0:
                rate += gradient[j] * (start.center[j] - region.origin[j])
                flow.columns[i, entries], flow.slopes[i, entries] = j, gradient[j]
                entries += 1
                couplings += j < len(rates)
        flow.start_rates[i] = rate
        flow.entries[i], flow.couplings[i] = entries, couplings
        flow.defect[i] = iv.rounding(variables + 4, scalars[fm.SIZE] + scalars[fm.ERROR])
        flow.below[i] = flow.above[i] = flow.travel[i] = 0.0
        radius = (start.upper[i] - start.lower[i]) / 2
        flow.tolerance[i] = precision * radius + 1e-12 * abs(start.center[i])


@inline_kernel
def _add_generators(source: Array, target: Array, state: int, entries: int, flow: Flow) -> float:
    """Computes one state's generators of a term, as `factors` @ source. It writes them to the
    target, adds them to the end, and returns their 1-norm."""
    norm = simd.zero()
    end = flow.end.generators
    for j in range(0, flow.end.symbols[0], BLOCK):
        block = blocks.combination(source, flow.columns[state], flow.factors, entries, j)
        simd.store(block, target, state, j)
        simd.store(simd.add(simd.load(end, state, j), block), end, state, j)
        norm = simd.add(norm, simd.absolute(block))
    return simd.total(norm)


@kernel
def _add_term(start: Zonotope, order: int, step: float, flow: Flow) -> bool:
    """Adds the next term of the series to the end, and its sag to the padding. Returns True if the
    term is negligible.

    The sag is the distance from the chord. Term k contributes -(s - s^k) Tk to it, and
    0 <= s - s^k <= (k - 1) / (k + 2).
    """
    this, previous = order & 1, (order - 1) & 1
    scale = step / order
    source = start.generators if order == 1 else flow.terms[previous]
    sag = (order - 1) / (order + 2)
    is_negligible = True
    for i in range(flow.states):
        entries = flow.entries[i] if order == 1 else flow.couplings[i]
        center = step * flow.start_rates[i] if order == 1 else 0.0
        for k in range(entries):
            flow.factors[k] = scale * flow.slopes[i, k]
            if order > 1:
                center += flow.factors[k] * flow.centers[previous, flow.columns[i, k]]
        radius = _add_generators(source, flow.terms[this], i, entries, flow)
        flow.centers[this, i], flow.term_size[i] = center, abs(center) + radius
        flow.end.center[i] += center
        flow.below[i] += sag * max(radius + center, 0.0)
        flow.above[i] += sag * max(radius - center, 0.0)
        flow.travel[i] += flow.term_size[i]
        is_negligible &= flow.term_size[i] <= flow.tolerance[i] + 1e-8 * flow.travel[i]
    return is_negligible


@kernel
def _add_defect(forms: Forms, rates: Integers, flow: Flow) -> None:
    """Completes the defect and the forcing. p' misses the equation by A times the last term, and by
    each product's rounding."""
    operations = flow.end.symbols[0] + len(rates) + _MAX_TERMS
    for i in range(len(rates)):
        error = forms.scalars[rates[i], fm.ERROR]
        products = coupled(flow, i, flow.travel)
        flow.defect[i] += coupled(flow, i, flow.term_size)
        flow.defect[i] += iv.rounding(2 * operations, products + flow.defect[i] + error)
        flow.forcing[i] = error + flow.defect[i]


@kernel
def _bound_deviation(forms: Forms, rates: Integers, step: float, flow: Flow) -> bool:
    """Bounds the deviation over the step, and returns False if it finds no bound.

    Finds D with D_i > gain_i (forcing_i + sum over j != i of |A_ij| D_j), where gain_i is the
    integral of exp(A_ii t) over the step. Then no |d_i| can be the first to reach its D_i.
    """
    bound, gains = flow.deviation, flow.gains
    for i in range(len(rates)):
        exponent = forms.gradients[rates[i], i] * step
        gains[i] = step * (math.expm1(exponent) / exponent if abs(exponent) > 1e-14 else 1.0)
        bound[i] = 0.0
    for _ in range(_MAX_ROUNDS):
        holds = True
        for i in range(len(rates)):
            own = bound[i]
            bound[i] = 0.0  # Leaves j = i out of the sum.
            drive = flow.forcing[i] + coupled(flow, i, bound)
            needed = gains[i] * drive * (1 + 1e-9) + iv.TINY  # The factor covers all rounding.
            bound[i] = own if own > needed else needed * 1.001
            holds &= own > needed
        if holds:
            return True
    return False


@kernel
def advance(
    forms: Forms, rates: Integers, region: Region, step: float, precision: float, flow: Flow
) -> bool:
    """Moves `region.start` on by `step` seconds under the forms in the rows `rates`, and fills
    `flow`.

    Returns False if the step is too long for that. The result is a proof only while the state stays
    in the region. The series stops at a term that is `precision` times the set's size.
    """
    _begin(forms, rates, region, precision, flow)
    order = 1
    while not _add_term(region.start, order, step, flow):
        order += 1
        if order > _MAX_TERMS:
            return False
    _add_defect(forms, rates, flow)
    if not _bound_deviation(forms, rates, step, flow):
        return False
    bounded = True
    for i in range(len(rates)):
        # Summing the terms into `end` rounds, and so does summing the sags.
        size = abs(region.origin[i]) + region.radius[i] + flow.travel[i] + flow.deviation[i]
        error = iv.rounding(order, size) + iv.rounding(flow.end.symbols[0], flow.travel[i])
        flow.defect[i] += 2 * error / step  # So that `end_offset` covers it too.
        flow.deviation[i] += error
        flow.below[i] += flow.deviation[i]
        flow.above[i] += flow.deviation[i]
        bounded &= size <= iv.LIMIT and zonotope.set_bounds(flow.end, i, (-math.inf, math.inf))
    return bounded


@kernel
def mean_deviations(step: float, flow: Flow, result: Array) -> None:
    """Fills `result`, of shape (states,), with bounds on the average of each |d_i| over the step.
    The deviation starts at 0, and |d'| <= forcing + |A| D."""
    for i in range(len(result)):
        speed = flow.forcing[i] + coupled(flow, i, flow.deviation)
        result[i] = min(flow.deviation[i], step * speed / 2)


@kernel
def end_offset(flow: Flow, state: int, step: float, mean: Array, deviations: Array) -> Interval:
    """Encloses one state's deviation at the step's end.

    That is h times the average of d' = A d + error + defect. The inclusion's error averages
    mean[0] +- mean[1]. `deviations`, of shape (states,), bounds the average of |d|.
    """
    radius = step * (mean[1] + flow.defect[state] + coupled(flow, state, deviations))
    radius += iv.rounding(2 * len(deviations) + 8, radius + abs(step * mean[0]))
    bound = flow.deviation[state]
    return iv.intersect((-bound, bound), iv.around(step * mean[0], radius))
