"""Affine bounds on the whole policy: observation, network and action."""

from __future__ import annotations

import math

from reach_monitor.arithmetic import forms as fm
from reach_monitor.arithmetic import interval as iv
from reach_monitor.arithmetic import rows
from reach_monitor.arithmetic.compiled import kernel, pasted_kernel
from reach_monitor.arithmetic.forms import Term
from reach_monitor.arithmetic.linearize import linearize
from reach_monitor.arithmetic.natural import get, put
from reach_monitor.arithmetic.region import set_box
from reach_monitor.arrays import Array
from reach_monitor.network.line_forms import add_term, compose_lines, line_row
from reach_monitor.network.lines import LOWER, UPPER, Lines, between, line_over
from reach_monitor.reach.boxes.work import PolicyWork
from reach_monitor.reach.loop import Loop


@kernel
def _write_line(action_row: int, control: int, side: int, work: PolicyWork) -> bool:
    """Writes one side's line of a control to `work.lines`, and returns False if it is unbounded.

    It puts each output's line into the action's form: the same side for a positive slope, and the
    other side for a negative one.
    """
    forms = work.forms
    variables = len(work.region.origin)
    row = len(forms.scalars) - 1
    scalars = work.action_forms.scalars[action_row]
    fm.set_interval(forms, row, iv.around(scalars[fm.VALUE], scalars[fm.ERROR]))
    for j, slope in enumerate(work.action_forms.gradients[action_row]):
        if slope != 0:
            line = side if slope > 0 else 1 - side
            source = j if j < variables else line_row(forms, line, j - variables)
            add_term(forms, row, Term(slope, source), -slope * work.action_region.origin[j])
    offset = iv.around(forms.scalars[row, fm.VALUE], forms.scalars[row, fm.ERROR])
    for j in range(variables):
        origin = work.region.origin[j]
        offset = iv.subtract(offset, iv.scale(forms.gradients[row, j], (origin, origin)))
    rows.copy(work.lines.slopes[side, control], forms.gradients[row], variables)
    work.lines.offsets[side, control] = offset[side]
    return fm.is_defined(forms, row) and iv.is_bounded(offset)


@pasted_kernel
def _bound(loop: Loop, domain: Array, work: PolicyWork) -> bool:
    """Fills `work.lines` for a box of shape (variables, 2). Returns False on failure."""
    if not set_box(work.region, domain, 0):
        return False
    fm.set_variables(work.forms, work.region)
    linearize(loop.observation, work.region, work.forms)
    if not compose_lines(loop.backend, loop.observation.results, work.region, work.forms):
        return False
    set_box(work.action_region, domain, 0)
    if not set_box(work.action_region, loop.backend.lines.ranges, len(domain)):
        return False
    fm.set_variables(work.action_forms, work.action_region)
    linearize(loop.action, work.action_region, work.action_forms)
    defined = fm.all_defined(work.action_forms, loop.action.results)
    for k, row in enumerate(loop.action.results):
        put(work.lines.ranges, k, fm.bounds(work.action_forms, row))
        for side in (LOWER, UPPER):
            defined &= _write_line(row, k, side, work)
    return defined


@pasted_kernel
def bound_policy(loop: Loop, domain: Array, work: PolicyWork) -> bool:
    """Makes `work.lines` hold over `domain`, a box of shape (variables, 2) whose controls are
    ignored. Lines that were made for the same box are kept. Returns False on failure."""
    lines = work.lines
    is_same = True
    for j in range(len(domain)):
        wanted = get(domain, j) if j < loop.first_control else (0.0, 0.0)
        is_same &= get(lines.domain, j) == wanted
        put(lines.domain, j, wanted)
    if is_same or _bound(loop, lines.domain, work):
        return True
    lines.domain[0, 0] = math.nan
    return False


@kernel
def covers(loop: Loop, box: Array, work: PolicyWork) -> bool:
    """Whether `work.lines` already hold for all states and inputs in the box."""
    inside = True
    for j in range(loop.first_control):
        inside &= work.lines.domain[j, 0] <= box[j, 0] and box[j, 1] <= work.lines.domain[j, 1]
    return inside


@kernel
def set_ranges(target: Lines, source: Lines, seen: Array) -> None:
    """Sets `target.ranges` to the controls' box, for a policy that saw some point of the box
    `seen`."""
    for k in range(len(source.ranges)):
        put(target.ranges, k, iv.intersect(get(source.ranges, k), between(source, k, seen)))


@kernel
def shift_lines(target: Lines, source: Lines, shift: Array) -> bool:
    """Rewrites the controls' lines from what the policy saw to the variables z as they are now.

    If the policy saw z + s, with s in the box `shift`, then
    u >= C (z + s) + d >= C z + min(C s + d). This is how a held control enters. Freezing each
    face's control instead would be unsound, because a state on a face now need not have been there
    at the last instant.
    """
    bounded = True
    for k in range(len(source.ranges)):
        for side in (LOWER, UPPER):
            rows.copy(target.slopes[side, k], source.slopes[side, k], len(shift))
            offset = line_over(source.slopes[side, k], source.offsets[side, k], shift)
            target.offsets[side, k] = offset[side]
            bounded &= iv.is_bounded(offset)
    return bounded
