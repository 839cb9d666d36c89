"""Brings a back end's lines into a table of forms."""

from __future__ import annotations

from reach_monitor.arithmetic import forms as fm
from reach_monitor.arithmetic import interval as iv
from reach_monitor.arithmetic.compiled import Integers, kernel, pasted_kernel
from reach_monitor.arithmetic.forms import Forms, Term
from reach_monitor.arithmetic.natural import get, put
from reach_monitor.arithmetic.region import Region
from reach_monitor.network.backend import Backend, bound
from reach_monitor.network.lines import LOWER, UPPER

ANYTHING = (-iv.LIMIT, iv.LIMIT)


def spare_rows(outputs: int) -> int:
    """Returns how many rows these kernels need at the end of a table of forms."""
    return 2 * outputs + 1


@kernel
def line_row(forms: Forms, side: int, output: int) -> int:
    """Returns the spare row that holds one side's line of an output."""
    return len(forms.scalars) - 2 - 2 * output - side


@kernel
def add_term(forms: Forms, row: int, term: Term, offset: float) -> None:
    """Adds term + offset to a row. An undefined row stays undefined."""
    known = (
        ANYTHING if fm.is_defined(forms, row) and fm.is_defined(forms, term.row) else iv.UNDEFINED
    )
    fm.combine(forms, row, Term(1.0, row), term, rest=(offset, 0.0), known=known)


@pasted_kernel
def compose_lines(backend: Backend, inputs: Integers, region: Region, forms: Forms) -> bool:
    """Bounds the network over the box of the rows `inputs`, and writes each output's two lines,
    as functions of the region's variables, to their `line_row`s."""
    lines = backend.lines
    if not fm.all_defined(forms, inputs):
        return False
    for j in range(len(inputs)):
        fm.tighten(forms, inputs[j], region)
        put(lines.domain, j, fm.bounds(forms, inputs[j]))
    defined = bound(backend)
    for k in range(len(lines.ranges) if defined else 0):
        for side in (LOWER, UPPER):
            row = line_row(forms, side, k)
            offset = lines.offsets[side, k]
            fm.set_interval(forms, row, (offset, offset))
            for j in range(len(inputs)):
                add_term(forms, row, Term(lines.slopes[side, k, j], inputs[j]), 0.0)
            defined &= fm.is_defined(forms, row)
    return defined


@pasted_kernel
def bound_between_lines(
    backend: Backend, inputs: Integers, first: int, region: Region, forms: Forms
) -> bool:
    """Does the job of `affine.bound_network` with a back end's lines. Each output is the mean of
    its two lines, give or take half their gap."""
    if not compose_lines(backend, inputs, region, forms):
        return False
    gap = len(forms.scalars) - 1
    for k in range(len(backend.lines.ranges)):
        lower, upper = line_row(forms, LOWER, k), line_row(forms, UPPER, k)
        fm.combine(forms, gap, Term(0.5, upper), Term(-0.5, lower), rest=iv.ZERO, known=ANYTHING)
        if not fm.is_defined(forms, gap):
            return False
        fm.tighten(forms, gap, region)
        rest = (0.0, max(fm.bounds(forms, gap)[1], 0.0))
        known = get(backend.lines.ranges, k)
        fm.combine(forms, first + k, Term(0.5, upper), Term(0.5, lower), rest, known)
        fm.tighten(forms, first + k, region)
    return True
