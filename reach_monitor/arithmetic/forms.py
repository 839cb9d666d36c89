"""Linear forms: first-order enclosures of functions over a region.

A form states that its function lies within value + gradient . (z - origin) +- error, and within
[lower, upper], at every point z of the region. A form whose bounds are NaN states nothing.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from reach_monitor.arithmetic import blocks, rows, simd, zonotope
from reach_monitor.arithmetic import interval as iv
from reach_monitor.arithmetic.compiled import Integers, inline_kernel, kernel
from reach_monitor.arithmetic.interval import Interval
from reach_monitor.arithmetic.region import Region, gather, support
from reach_monitor.arithmetic.simd import BLOCK, new_table
from reach_monitor.arithmetic.zonotope import Zonotope
from reach_monitor.arrays import Array

VALUE, ERROR, SIZE, LOWER_BOUND, UPPER_BOUND = range(5)
"""The columns of `Forms.scalars`."""
BY_LEFT, BY_RIGHT, OFFSET, MISS = range(4)
"""The columns of `Forms.planes`."""


class Forms(NamedTuple):
    """A table with one form per row. The first rows are the region's own variables."""

    scalars: Array
    """(rows, 5). SIZE bounds |value| + |gradient| . region.radius, which is the scale of rounding
    errors."""
    gradients: Array
    """(rows, variables), padded with zeros to whole blocks."""
    planes: Array
    """(rows, 4): for each of a tape's rows, the `Plane` that `linearize` used for its operation.
    MISS is that plane's error."""
    memos: Array
    """(rows, 9): the arguments and the result of the last call of `relax` for each row."""


class Term(NamedTuple):
    """A factor times the form in a row."""

    factor: float
    row: int


def new_forms(count: int, variables: int) -> Forms:
    return Forms(
        scalars=np.zeros((count, 5)),
        gradients=new_table(count, variables),
        planes=np.zeros((count, 4)),
        memos=np.full((count, 9), np.nan),
    )


@kernel
def bounds(forms: Forms, row: int) -> Interval:
    return forms.scalars[row, LOWER_BOUND], forms.scalars[row, UPPER_BOUND]


@kernel
def is_defined(forms: Forms, row: int) -> bool:
    return iv.is_bounded(bounds(forms, row))


@kernel
def all_defined(forms: Forms, results: Integers) -> bool:
    """Whether all the rows listed in `results` state something."""
    defined = True
    for row in results:
        defined &= is_defined(forms, row)
    return defined


@inline_kernel
def set_scalars(
    forms: Forms, row: int, value: float, error: float, size: float, known: Interval
) -> None:
    """Writes all of a form but its gradient. `known` gives its bounds. An overflow makes it
    undefined."""
    if not (size + error <= iv.LIMIT and iv.is_bounded(known)):
        known = iv.UNDEFINED
    scalars = forms.scalars
    scalars[row, VALUE], scalars[row, ERROR], scalars[row, SIZE] = value, error, size
    scalars[row, LOWER_BOUND], scalars[row, UPPER_BOUND] = known


@kernel
def set_interval(forms: Forms, row: int, known: Interval) -> None:
    """Sets a row to a form without a gradient, for a value of which only bounds are known."""
    middle, radius = iv.middle_and_radius(known)
    blocks.clear(forms.gradients, row, forms.gradients.shape[1])
    set_scalars(forms, row, middle, radius, abs(middle), known)


@kernel
def set_variables(forms: Forms, region: Region) -> None:
    """Fills the first rows with the region's own variables."""
    variables = len(region.origin)
    for i in range(variables):
        blocks.clear(forms.gradients, i, variables)
        forms.gradients[i, i] = 1.0
        size = abs(region.origin[i]) + region.radius[i]
        set_scalars(forms, i, region.origin[i], 0.0, size, (region.lower[i], region.upper[i]))


@kernel
def copy_form(forms: Forms, target: int, source: int) -> None:
    rows.copy(forms.scalars[target], forms.scalars[source], 5)
    blocks.copy(forms.gradients, target, forms.gradients, source, forms.gradients.shape[1])


@inline_kernel
def combine(
    forms: Forms, row: int, first: Term, second: Term, rest: tuple[float, float], known: Interval
) -> None:
    """Sets a row to first + second + offset +- error, where `rest` is (offset, error). `known`
    gives its bounds."""
    scalars, gradients = forms.scalars, forms.gradients
    a, i = first.factor, first.row
    b, j = second.factor, second.row
    offset, error = rest
    for k in range(0, gradients.shape[1], BLOCK):
        block = simd.add_scaled(simd.zero(), a, simd.load(gradients, i, k))
        simd.store(simd.add_scaled(block, b, simd.load(gradients, j, k)), gradients, row, k)
    value = a * scalars[i, VALUE] + b * scalars[j, VALUE] + offset
    size = abs(a) * scalars[i, SIZE] + abs(b) * scalars[j, SIZE] + abs(offset)
    error += abs(a) * scalars[i, ERROR] + abs(b) * scalars[j, ERROR]
    set_scalars(forms, row, value, error + iv.rounding(4, size + error), size, known)


@kernel
def tighten(forms: Forms, row: int, region: Region) -> None:
    """Narrows a row's bounds to what its form allows over the region."""
    scalars = forms.scalars
    offset = iv.around(scalars[row, VALUE], scalars[row, ERROR])
    linear = iv.add(offset, support(region, forms.gradients[row]))
    scalars[row, LOWER_BOUND], scalars[row, UPPER_BOUND] = iv.intersect(bounds(forms, row), linear)


@kernel
def project(forms: Forms, row: int, region: Region, target: Zonotope, variable: int) -> float:
    """Writes a form into the zonotope `target`, as its variable number `variable`.

    The form is taken over `region.start` and the padding, and is written in the symbols of
    `region.start`. Returns the radius that those symbols leave out.
    """
    start = region.start
    parts = gather(region, forms.gradients[row])
    for j in range(0, start.symbols[0], BLOCK):
        block = blocks.combination(start.generators, region.used, region.slopes, parts.terms, j)
        simd.store(block, target.generators, variable, j)
    target.center[variable] = forms.scalars[row, VALUE] + parts.at_start
    error = forms.scalars[row, ERROR] + max(parts.below, parts.above)
    return error + iv.rounding(parts.terms + 2, forms.scalars[row, SIZE] + error)


@kernel
def assign(forms: Forms, results: Integers, region: Region, first: int) -> bool:
    """Replaces the variables of `region.start`, from `first` on, by the forms in the rows
    `results`.

    All are replaced at once, so a form may read a variable that another replaces. Each result adds
    one symbol, and `region.end` is overwritten. Returns False if a result is undefined or
    overflows.
    """
    start = region.start
    staged = region.end  # Holds the results until no form needs the old variables any more.
    errors = region.new_symbols
    if not all_defined(forms, results):
        return False
    for k in range(len(results)):
        errors[k] = project(forms, results[k], region, staged, first + k)
        middle, radius = iv.middle_and_radius(bounds(forms, results[k]))
        if radius < errors[k]:  # A saturated result: its bounds say more than its form.
            blocks.clear(staged.generators, first + k, start.symbols[0])
            staged.center[first + k], errors[k] = middle, radius
    for i in range(first, first + len(results)):
        start.center[i] = staged.center[i]
        blocks.copy(start.generators, i, staged.generators, i, start.symbols[0])
    zonotope.add_box(start, first, errors[: len(results)])
    bounded = True
    for k in range(len(results)):
        bounded &= zonotope.set_bounds(start, first + k, bounds(forms, results[k]))
    return bounded
