"""Narrows one state's bounds over a stretch of time, from its rate at those bounds alone.

A zonotope is poor at a brake that saturates. But no trajectory passes a bound that moves at least
as fast as every state near it, and that needs no linearisation.
"""

from __future__ import annotations

import math

from reach_monitor.arithmetic import blocks, zonotope
from reach_monitor.arithmetic import interval as iv
from reach_monitor.arithmetic.compiled import kernel
from reach_monitor.arithmetic.expansion import Expansion, over_box
from reach_monitor.arithmetic.interval import Interval
from reach_monitor.arithmetic.natural import Cones, cone_of, get, put
from reach_monitor.arithmetic.tape import Tape
from reach_monitor.arithmetic.zonotope import Zonotope
from reach_monitor.arrays import Array

CLEARLY_NARROWER = 0.9
"""In an open loop, a box replaces a state's form if it has at most this share of its width."""


@kernel
def _outward(x: Interval, sign: float) -> Interval:
    """Returns sign * x, so that a lower bound can be treated like an upper one."""
    return x if sign > 0 else iv.negate(x)


@kernel
def _march(
    tape: Tape,
    cones: Cones,
    face: tuple[int, float, float],
    pace: tuple[float, int],
    box: Array,
    work: Expansion,
) -> tuple[float, float]:
    """Moves one bound of a state through time, at the state's greatest outward rate near that
    bound.

    `face` is (state, sign, bound): at the start, sign * state <= bound, with a sign of +1 or -1.
    `pace` is (seconds, steps), and the number of steps is a power of two. `box`, of
    shape (arguments, 2), must contain all variables for the whole time. The state's own row of it
    is overwritten.

    Returns two bounds on sign * state: one at the end, and one for the whole time. Both are
    infinite on failure.
    """
    state, sign, bound = face
    length, steps = pace
    cone = cone_of(cones, state)
    step = length / steps
    farthest = bound
    room = 1e-4 * (box[state, 1] - box[state, 0]) + 1e-12 * (1 + abs(bound))
    for _ in range(steps):
        put(box, state, _outward((bound, bound), sign))
        guess = step * _outward(over_box(tape, cone, box, work), sign)[1]
        slab = (bound + min(guess, 0.0) - room, bound + 2 * max(guess, 0.0) + room)
        if not iv.is_bounded(slab):
            return math.inf, math.inf
        put(box, state, _outward(slab, sign))
        rate = _outward(over_box(tape, cone, box, work), sign)
        bound = iv.add_up(bound, iv.multiply_up(step, rate[1]))
        if not (iv.is_bounded(rate) and slab[0] < bound < slab[1]):
            return math.inf, math.inf
        farthest = max(farthest, bound)
    return bound, farthest


@kernel
def march_faces(
    tape: Tape,
    cones: Cones,
    state: int,
    start: Interval,
    pace: tuple[float, int],
    box: Array,
    work: Expansion,
) -> tuple[Interval, Interval]:
    """Encloses a state that begins in `start`: at the end, and for the whole time.

    `pace` and `box` are as for `_march`, but the box is left as it was.
    """
    known = get(box, state)
    down, deepest = _march(tape, cones, (state, -1.0, -start[0]), pace, box, work)
    put(box, state, known)
    up, highest = _march(tape, cones, (state, 1.0, start[1]), pace, box, work)
    put(box, state, known)
    return (-down, up), (-deepest, highest)


@kernel
def confine(end: Zonotope, state: int, bounds: Interval, extra: float, share: float) -> float:
    """Narrows a state of a padded set to `bounds`. The state lies within `extra` of its form.

    If its box is then below `share` of that width, the box replaces the form. Otherwise other
    states would integrate the excess. Returns the new `extra`, for the caller to add to the set.
    """
    bounds = iv.intersect((end.lower[state], end.upper[state]), bounds)
    end.lower[state], end.upper[state] = bounds
    middle, radius = iv.middle_and_radius(bounds)
    if not radius < share * (zonotope.radius(end, state) + extra):
        return extra
    blocks.clear(end.generators, state, end.symbols[0])
    end.center[state] = middle
    return radius


@kernel
def rate_over(tape: Tape, cones: Cones, state: int, box: Array, work: Expansion) -> Interval:
    """Encloses a state's rate over a box of shape (arguments, 2). The bounds are infinite on
    failure."""
    rate = over_box(tape, cone_of(cones, state), box, work)
    return rate if iv.is_bounded(rate) else (-math.inf, math.inf)
