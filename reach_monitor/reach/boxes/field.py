"""The embedding system's vector field: each rate is bounded on its own face of the box."""

from __future__ import annotations

import math

from reach_monitor.arithmetic import interval as iv
from reach_monitor.arithmetic.compiled import kernel
from reach_monitor.arithmetic.expansion import over_box
from reach_monitor.arithmetic.interval import Interval
from reach_monitor.arithmetic.natural import cone_of, get, put
from reach_monitor.arithmetic.tape import Tape
from reach_monitor.arrays import Array
from reach_monitor.network.lines import LOWER, UPPER, between
from reach_monitor.reach.boxes.interaction import interaction_bound
from reach_monitor.reach.boxes.work import INPUT_OUTPUT, INTERACTION, INTERCONNECTION, Field


@kernel
def copy_box(target: Array, source: Array) -> None:
    for j in range(len(source)):
        put(target, j, get(source, j))


@kernel
def _narrow(box: Array, j: int, known: Interval) -> None:
    """Intersects one row of a box with `known`. An empty result means that no state is in the box,
    so leaving the row as it is stays sound."""
    narrowed = iv.intersect(get(box, j), known)
    if narrowed[0] <= narrowed[1]:
        put(box, j, narrowed)


@kernel
def apply_constraints(constraints: Array, box: Array) -> None:
    """Narrows a box with the redundant variables. Each row c of `constraints` says that c . z = 0,
    which bounds each z_j by the others."""
    for _ in range(2):
        for c in constraints:
            for j in range(len(c)):
                if c[j] != 0:
                    rest = (0.0, 0.0)
                    for i in range(len(c)):
                        rest = rest if i == j else iv.add(rest, iv.scale(c[i], get(box, i)))
                    inverse = iv.reciprocal((-c[j], -c[j]))
                    if iv.is_bounded(rest) and iv.is_bounded(inverse):
                        _narrow(box, j, iv.multiply(rest, inverse))


@kernel
def bound_rate(dynamics: Tape, state: int, side: int, field: Field) -> float:
    """Bounds one side of a state's rate, or of its next value, over `field.face`. The bound is
    infinite on failure.

    The method input_output gives the plant the controls' whole box. The method interconnection,
    which is the paper's Theorem 2, gives it their range on this face.
    """
    cone = cone_of(field.cones, state)
    face = field.face
    for j in cone.arguments:
        if j >= field.first_control:
            put(face, j, get(field.controls.ranges, j - field.first_control))
            if field.method != INPUT_OUTPUT:
                _narrow(face, j, between(field.controls, j - field.first_control, face))
    bounds = (-math.inf, math.inf)
    if field.method != INTERACTION:
        natural = over_box(dynamics, cone, face, field.expansion)
        bounds = natural if iv.is_bounded(natural) else bounds
    if field.method not in (INPUT_OUTPUT, INTERCONNECTION):
        bound = interaction_bound(dynamics, cone, side, field)
        return min(bounds[1], bound) if side else max(bounds[0], bound)
    return bounds[side]


@kernel
def bound_rates(dynamics: Tape, sweep: Array, faces: Array, field: Field, rates: Array) -> bool:
    """Fills `rates`, of shape (states, 2), and returns False if one is unbounded.

    rates[i, side] bounds state i's rate while that state is in the interval faces[i, side], and all
    variables are in the box `sweep`.
    """
    for i in range(len(rates)):
        for side in (LOWER, UPPER):
            copy_box(field.face, sweep)
            put(field.face, i, get(faces[i], side))
            apply_constraints(field.constraints, field.face)
            rates[i, side] = bound_rate(dynamics, i, side, field)
            if not abs(rates[i, side]) <= iv.LIMIT:
                return False
    return True
