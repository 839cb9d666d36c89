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

from reach_monitor.arithmetic import forms as fm
from reach_monitor.arithmetic import interval as iv
from reach_monitor.arithmetic import rows, zonotope
from reach_monitor.arithmetic.compiled import Floats, Integers, kernel
from reach_monitor.arithmetic.forms import Forms
from reach_monitor.arithmetic.region import Region
from reach_monitor.arithmetic.zonotope import Zonotope, new_zonotope

_MAX_TERMS = 16
_MAX_ROUNDS = 40


class Flow(NamedTuple):
    """A step's result, and its work space. The arrays have one entry per state.

    Every solution stays within (1 - s) start + s end + [-below, above], and ends within
    end +- deviation.
    """

    end: Zonotope
    below: Floats
    above: Floats
    deviation: Floats
    travel: Floats
    """The sum of the terms' sizes: bounds |p(s) - start|."""
    forcing: Floats
    size: Floats
    tolerance: Floats
    terms: Floats
    """The latest two terms. Column 0 is the centre, and the others are generators."""
    pattern: Integers
    """Row i lists the states that state i's derivative depends on, and ends with -1."""


def new_flow(states: int, variables: int, capacity: int) -> Flow:
    below, above, deviation, travel, forcing, size, tolerance = np.zeros((7, states))
    return Flow(
        end=new_zonotope(variables, capacity),
        below=below,
        above=above,
        deviation=deviation,
        travel=travel,
        forcing=forcing,
        size=size,
        tolerance=tolerance,
        terms=np.zeros((2, states, 1 + capacity)),
        pattern=np.zeros((states, states + 1), np.int64),
    )


@kernel
def _first_term(forms: Forms, rates: Integers, region: Region, step: float, flow: Flow) -> None:
    start, end = region.start, flow.end
    count, variables = start.symbols[0], len(region.origin)
    for i in range(len(rates)):
        term, gradient, scalars = (
            flow.terms[1, i],
            forms.gradients[rates[i]],
            forms.scalars[rates[i]],
        )
        rows.fill(term, 0.0, 1 + count)
        term[0], used = step * scalars[fm.VALUE], 0
        for j in range(variables):
            if gradient[j] != 0:
                term[0] += step * gradient[j] * (start.center[j] - region.origin[j])
                rows.add_scaled(term[1:], step * gradient[j], start.generators[j], count)
                flow.pattern[i, used] = j
                used += j < len(rates)
        flow.pattern[i, used] = -1
        error = scalars[fm.ERROR]
        flow.forcing[i] = error + iv.rounding(variables + 4, scalars[fm.SIZE] + error)
        flow.below[i] = flow.above[i] = flow.travel[i] = 0.0
        flow.tolerance[i] = 1e-4 * zonotope.radius(start, i) + 1e-12 * abs(start.center[i])
        end.center[i] = start.center[i]
        rows.copy(end.generators[i], start.generators[i], count)


@kernel
def _next_term(forms: Forms, rates: Integers, order: int, step: float, flow: Flow) -> None:
    width = 1 + flow.end.symbols[0]
    terms, previous = flow.terms[order % 2], flow.terms[1 - order % 2]
    for i in range(len(rates)):
        rows.fill(terms[i], 0.0, width)
        for j in flow.pattern[i]:
            if j < 0:
                break
            factor = step / order * forms.gradients[rates[i], j]
            rows.add_scaled(terms[i], factor, previous[j], width)


@kernel
def _add_term(order: int, flow: Flow) -> bool:
    """Adds a term to the end, and its sag to the padding. True if the term is negligible.

    Off the chord, term k contributes -(s - s^k) Tk, and 0 <= s - s^k <= (k - 1) / (k + 2).
    """
    end, count = flow.end, flow.end.symbols[0]
    sag, is_negligible = (order - 1) / (order + 2), True
    for i in range(len(flow.size)):
        term = flow.terms[order % 2, i]
        radius = rows.absolute_sum(term[1:], count)
        flow.size[i] = abs(term[0]) + radius
        if flow.size[i] != 0:
            end.center[i] += term[0]
            rows.add_scaled(end.generators[i], 1.0, term[1:], count)
            flow.below[i] += sag * max(radius + term[0], 0.0)
            flow.above[i] += sag * max(radius - term[0], 0.0)
            flow.travel[i] += flow.size[i]
        is_negligible &= flow.size[i] <= flow.tolerance[i] + 1e-8 * flow.travel[i]
    return is_negligible


@kernel
def _add_defect(forms: Forms, rates: Integers, flow: Flow) -> None:
    """p' misses the equation by A times the last term, and by each product's rounding."""
    operations = flow.end.symbols[0] + len(rates) + _MAX_TERMS
    for i in range(len(rates)):
        tail = products = 0.0
        for j in flow.pattern[i]:
            if j < 0:
                break
            tail += abs(forms.gradients[rates[i], j]) * flow.size[j]
            products += abs(forms.gradients[rates[i], j]) * flow.travel[j]
        flow.forcing[i] += tail + iv.rounding(2 * operations, products + flow.forcing[i])


@kernel
def _bound_deviation(forms: Forms, rates: Integers, step: float, flow: Flow) -> bool:
    """Finds D with D_i > gain_i (forcing_i + sum over j != i of |A_ij| D_j), where gain_i is the
    integral of exp(A_ii t) over the step. Then no |d_i| can be the first to reach its D_i."""
    bound, gains = flow.deviation, flow.size
    for i in range(len(rates)):
        exponent = forms.gradients[rates[i], i] * step
        gains[i] = step * (math.expm1(exponent) / exponent if abs(exponent) > 1e-14 else 1.0)
        bound[i] = 0.0
    for _ in range(_MAX_ROUNDS):
        holds = True
        for i in range(len(rates)):
            drive = flow.forcing[i]
            for j in flow.pattern[i]:
                if j < 0:
                    break
                drive += abs(forms.gradients[rates[i], j]) * bound[j] if j != i else 0.0
            needed = gains[i] * drive * (1 + 1e-9) + iv.TINY  # The factor covers all rounding.
            if not bound[i] > needed:
                bound[i], holds = needed * 1.001, False
        if holds:
            return True
    return False


@kernel
def advance(forms: Forms, rates: Integers, region: Region, step: float, flow: Flow) -> bool:
    """Flows `region.start` for `step` seconds under the forms in the rows `rates`. False if the
    step is too long for that. The result is a proof only while the state stays in the region."""
    start, end = region.start, flow.end
    zonotope.copy_variables(end, start, len(rates))
    _first_term(forms, rates, region, step, flow)
    order = 1
    while not _add_term(order, flow):
        order += 1
        if order > _MAX_TERMS:
            return False
        _next_term(forms, rates, order, step, flow)
    _add_defect(forms, rates, flow)
    if not _bound_deviation(forms, rates, step, flow):
        return False
    bounded = True
    for i in range(len(rates)):
        # Summing the terms into `end` rounds, and so does summing the sags.
        size = abs(region.origin[i]) + region.reach[i] + flow.travel[i] + flow.deviation[i]
        flow.deviation[i] += iv.rounding(order, size) + iv.rounding(end.symbols[0], flow.travel[i])
        flow.below[i] += flow.deviation[i]
        flow.above[i] += flow.deviation[i]
        bounded &= size <= iv.LIMIT and zonotope.set_bounds(end, i, (-math.inf, math.inf))
    return bounded
