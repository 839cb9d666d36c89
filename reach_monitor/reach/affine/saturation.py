"""Narrows a step for the states whose rate saturates, which one band fits badly."""

from __future__ import annotations

from reach_monitor.arithmetic import forms as fm
from reach_monitor.arithmetic import interval as iv
from reach_monitor.arithmetic import tape as tp
from reach_monitor.arithmetic.compiled import kernel
from reach_monitor.arithmetic.elementary import ATAN, TANH
from reach_monitor.arithmetic.faces import CLEARLY_NARROWER, confine, march_faces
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
def follow_faces(loop: Loop, step: float, work: Work) -> None:
    """Narrows the boxes of a settled step for the saturating states.

    A box that is clearly narrower than its state's form replaces it. In a closed loop the box must
    win by more, because the controller's stabilising effect acts through the form.
    """
    region, flow = work.region, work.flow
    share = CLEARLY_NARROWER if loop.kind == OPEN else 0.5
    for i in loop.saturating:
        if not _is_bent(loop, i, work.forms):
            continue
        for j in cone_of(loop.cones, i).arguments:
            work.box[j, 0], work.box[j, 1] = region.lower[j], region.upper[j]
        start = (region.start.lower[i], region.start.upper[i])
        at_end, swept = march_faces(
            loop.dynamics, loop.cones, i, start, (step, _FACE_STEPS), work.box, work.expansion
        )
        region.lower[i], region.upper[i] = iv.intersect((region.lower[i], region.upper[i]), swept)
        flow.end_radius[i] = confine(flow.end, i, at_end, flow.end_radius[i], share)
