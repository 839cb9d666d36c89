"""Narrows a step for the states whose rate saturates, which one band fits badly."""

from __future__ import annotations

from reach_monitor.arithmetic import blocks, zonotope
from reach_monitor.arithmetic import forms as fm
from reach_monitor.arithmetic import interval as iv
from reach_monitor.arithmetic import tape as tp
from reach_monitor.arithmetic.compiled import kernel
from reach_monitor.arithmetic.elementary import ATAN, TANH
from reach_monitor.arithmetic.faces import march
from reach_monitor.arithmetic.forms import Forms
from reach_monitor.arithmetic.natural import cone_of
from reach_monitor.reach.affine.interaction import Work
from reach_monitor.reach.loop import OPEN, Loop

_FACE_STEPS = 4


@kernel
def _is_bent(loop: Loop, state: int, forms: Forms) -> bool:
    """Whether a saturation in the state's rate has a band that is thick for its range. Either
    answer is sound."""
    tape = loop.dynamics
    is_bent = False
    for row in cone_of(loop.cones, state).instructions:
        if tape.instructions[row - tape.first, tp.CODE] in (tp.MINIMUM, tp.MAXIMUM, TANH, ATAN):
            lower, upper = fm.bounds(forms, row)
            is_bent |= forms.planes[row, fm.MISS] > 0.02 * (upper - lower) + 1e-9 * abs(lower)
    return is_bent


@kernel
def _face(loop: Loop, state: int, sign: float, step: float, work: Work) -> tuple[float, float]:
    """Returns two bounds on sign * state: one at the step's end, and one for the whole step."""
    region = work.region
    for j in cone_of(loop.cones, state).arguments:
        work.box[j, 0], work.box[j, 1] = region.lower[j], region.upper[j]
    face = (state, sign, region.start.upper[state] if sign > 0 else -region.start.lower[state])
    return march(loop.dynamics, loop.cones, face, (step, _FACE_STEPS), work.box, work.expansion)


@kernel
def follow_faces(loop: Loop, step: float, work: Work) -> None:
    """Narrows the boxes of a settled step for the saturating states.

    If a state's box is clearly narrower than its form, the box replaces the form. Otherwise other
    states would integrate the excess. In a closed loop the box must win by more, because the
    controller's stabilising effect acts through the form.
    """
    region, flow, end = work.region, work.flow, work.flow.end
    clearly = 0.9 if loop.kind == OPEN else 0.5
    for i in loop.saturating:
        if not _is_bent(loop, i, work.forms):
            continue
        down, deepest = _face(loop, i, -1.0, step, work)
        up, highest = _face(loop, i, 1.0, step, work)
        swept = iv.intersect((region.lower[i], region.upper[i]), (-deepest, highest))
        region.lower[i], region.upper[i] = swept
        end.lower[i], end.upper[i] = iv.intersect((end.lower[i], end.upper[i]), (-down, up))
        middle, radius = iv.middle_and_radius((end.lower[i], end.upper[i]))
        if radius < clearly * (zonotope.radius(end, i) + flow.end_radius[i]):
            blocks.clear(end.generators, i, end.symbols[0])
            end.center[i], flow.end_radius[i] = middle, radius
