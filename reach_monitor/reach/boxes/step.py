"""One step of the embedding system, in which every face moves at a constant speed.

Let each face move within an interval that has room on both sides, and let its speed bound the
state's rate for all states in that interval and in the step's sweep. A trajectory that slips
just outside a face is then still in that interval, where it cannot fall further behind: so it
never gets outside. The step's error is of first order in its length.
"""

from __future__ import annotations

from reach_monitor.arithmetic import interval as iv
from reach_monitor.arithmetic.compiled import kernel, pasted_kernel
from reach_monitor.arithmetic.expansion import over_box
from reach_monitor.arithmetic.interval import Interval
from reach_monitor.arithmetic.natural import cone_of, get, put
from reach_monitor.network.lines import LOWER, UPPER
from reach_monitor.reach.boxes.field import apply_constraints, bound_rates, copy_box
from reach_monitor.reach.boxes.policy import bound_policy, covers, set_ranges, shift_lines
from reach_monitor.reach.boxes.work import INPUT_OUTPUT, BoxWork
from reach_monitor.reach.loop import FEEDBACK, Loop

_GUESSES = 5


@kernel
def _moved(work: BoxWork, state: int, side: int, step: float) -> float:
    """Returns where a face is after `step` seconds at its speed, rounded outward."""
    position, rate = work.box[state, side], work.rates[state, side]
    return iv.add((position, position), iv.scale(step, (rate, rate)))[side]


@kernel
def _set_controls(loop: Loop, duration: Interval, work: BoxWork, anew: bool) -> bool:
    """Bounds the controls for all states in the sweep, at `duration` seconds into the step. Under
    continuous feedback, `anew` bounds the policy again even if the old bounds cover the sweep."""
    field, policy = work.field, work.policy
    if loop.kind == FEEDBACK:
        needs_bounds = anew or not covers(loop, work.sweep, policy)
        if needs_bounds and not bound_policy(loop, work.sweep, policy):
            return False
        set_ranges(field.controls, policy.lines, work.sweep)
    for k in range(len(field.controls.ranges)):
        put(work.sweep, loop.first_control + k, get(field.controls.ranges, k))
    copy_box(work.next_shift, work.shift)
    for i in range(loop.states):  # The faces alone would miss a domain error between them.
        rate = over_box(loop.dynamics, cone_of(field.cones, i), work.sweep, field.expansion)
        if not iv.is_bounded(rate):
            return False
        if loop.kind != FEEDBACK and field.method != INPUT_OUTPUT:
            put(work.next_shift, i, iv.subtract(get(work.shift, i), iv.multiply(duration, rate)))
    return shift_lines(field.controls, policy.lines, work.next_shift)


@pasted_kernel
def rates_now(loop: Loop, work: BoxWork, anew: bool) -> bool:
    """Fills `first_rates` with the field on the current box, and returns False on failure. In
    discrete time there are no faces, and the result is the next box."""
    copy_box(work.sweep, work.box)
    for i in range(loop.states):
        for side in (LOWER, UPPER):
            point = (work.box[i, side], work.box[i, side])
            put(work.faces[i], side, get(work.box, i) if loop.is_discrete else point)
    if not _set_controls(loop, (0.0, 0.0), work, anew=anew):
        return False
    return bound_rates(loop.dynamics, work.sweep, work.faces, work.field, work.first_rates)


@kernel
def _guess(loop: Loop, step: float, slack: float, work: BoxWork) -> bool:
    """Guesses the interval that each face moves in, with room that grows with `slack`. Their hull
    becomes the sweep."""
    bounded = True
    for i in range(loop.states):
        for side in (LOWER, UPPER):
            start, rate, first = work.box[i, side], work.rates[i, side], work.first_rates[i, side]
            end = _moved(work, i, side, step)
            room = slack * step * (abs(rate) + 4 * abs(rate - first)) + 1e-13 * (abs(start) + 1e-90)
            put(work.faces[i], side, (min(start, end) - room, max(start, end) + room))
        put(work.sweep, i, iv.hull(get(work.faces[i], LOWER), get(work.faces[i], UPPER)))
        bounded &= iv.is_bounded(get(work.sweep, i))
    return bounded


@pasted_kernel
def enclose(loop: Loop, step: float, work: BoxWork) -> bool:
    """Proves `rates` as the faces' speeds for a step of `step` seconds, and returns False if it
    cannot. `first_rates` must be filled."""
    copy_box(work.rates, work.first_rates)
    for attempt in range(_GUESSES):
        if not _guess(loop, step, 0.05 * 2**attempt, work):
            return False
        if not _set_controls(loop, (0.0, step), work, anew=attempt == 0):
            return False
        if not bound_rates(loop.dynamics, work.sweep, work.faces, work.field, work.rates):
            return False
        holds = True
        for i in range(loop.states):
            for side in (LOWER, UPPER):
                lowest, highest = get(work.faces[i], side)
                holds &= lowest < _moved(work, i, side, step) < highest
        if holds:
            return True
    return False


@kernel
def roughness(loop: Loop, horizon: float, work: BoxWork) -> float:
    """Rates the step's length: above 1, a shorter step would be noticeably tighter. Soundness does
    not depend on this."""
    worst = 0.0
    for i in range(loop.states):
        spread = work.first_rates[i, UPPER] - work.first_rates[i, LOWER]
        excess = work.rates[i, UPPER] - work.rates[i, LOWER] - spread
        extent = max(work.visited[i, 1], work.sweep[i, 1]) - min(
            work.visited[i, 0], work.sweep[i, 0]
        )
        scale = 0.2 * (work.box[i, 1] - work.box[i, 0]) + 1e-3 * extent + 1e-9
        worst = max(worst, excess / (0.05 * abs(spread) + scale / horizon))
    return worst


@kernel
def settle(loop: Loop, step: float, work: BoxWork) -> None:
    """Narrows the sweep from the guess to where the faces go."""
    for i in range(loop.states):
        end = _moved(work, i, LOWER, step), _moved(work, i, UPPER, step)
        put(work.sweep, i, iv.hull(get(work.box, i), end))
    apply_constraints(work.field.constraints, work.sweep)


@kernel
def commit(loop: Loop, step: float, work: BoxWork) -> bool:
    """Moves the faces to the step's end. Returns False if they overflow or cross. Only an Euler
    step can make them cross."""
    is_box = True
    for i in range(loop.states):
        put(work.box, i, (_moved(work, i, LOWER, step), _moved(work, i, UPPER, step)))
        is_box &= work.box[i, 0] <= work.box[i, 1] and iv.is_bounded(get(work.box, i))
    copy_box(work.shift, work.next_shift)
    apply_constraints(work.field.constraints, work.box)
    return is_box


@pasted_kernel
def take_euler(loop: Loop, step: float, work: BoxWork) -> bool:
    """Uses the rates at the start for the whole step. This proves nothing."""
    copy_box(work.rates, work.first_rates)
    return _set_controls(loop, (step, step), work, anew=False)
