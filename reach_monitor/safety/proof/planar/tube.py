"""The tube of a base that moves alike from every pose, under commands that lie in boxes.

Such a model (see `structure`) is a cascade: the commands drive the velocities, those drive the yaw,
and both drive the position. So each can be bounded from the one before, with no linearization:

    velocities   a box, whose faces move at the greatest rate on them (`velocities`)
    yaw          an interval, which gains the step's length times the range of the turn rate
    position     a sum of sectors, one for each step and component of the velocity (`sectors`)

A step costs about a microsecond, so there can be a hundred short ones.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from reach_monitor.arithmetic import forms as fm
from reach_monitor.arithmetic import interval as iv
from reach_monitor.arithmetic import zonotope
from reach_monitor.arithmetic.compiled import kernel, pasted_kernel
from reach_monitor.arithmetic.interval import Interval
from reach_monitor.arithmetic.linearize import linearize
from reach_monitor.arithmetic.natural import get, put
from reach_monitor.arithmetic.region import focus_on_start
from reach_monitor.arithmetic.tape import Tape
from reach_monitor.arithmetic.zonotope import Zonotope
from reach_monitor.arrays import Array
from reach_monitor.reach import record as rec
from reach_monitor.reach.loop import Loop
from reach_monitor.reach.record import Record
from reach_monitor.safety.proof.planar import sectors, velocities
from reach_monitor.safety.proof.planar.sweeps import (
    Work,
    begin_sweep,
    bound_rest_rates,
    write_sweep,
)

# These trade time against tightness. Any values are sound.
_SWEEP_SECONDS = 0.05
_SWEEP_TURN = 0.03
"""A sweep ends after so many radians of turning or, until the robot rests, so many seconds."""
_FADING_STEP = 0.03
_SHORTEST_STEP = 1e-7


class Base(NamedTuple):
    """What the tube needs of the model, beyond `Loop` and `Velocities`."""

    frames: Tape
    """Computes x, y and yaw in each frame of `Work`."""
    components: int
    """The results of `Velocities.tape` are the states' rates, and then the speed and the angle of
    each of so many components."""


class Plan(NamedTuple):
    """The commands, and when the tube may end. Times are seconds from now."""

    boxes: Array
    """[box, control, lower or upper]. The command is in the hull of all that still last."""
    lasts: Array
    """[box]: until when each lasts. The first is the fallback, which lasts for ever."""
    acting_time: float
    """The robot does not count as resting before this."""
    rest_speed: float
    rest_hold: float
    """The tube ends once the rates have been within `rest_speed` for this long."""
    end: float
    """It ends here at the latest."""
    tolerance: float
    """About the metres or radians by which a step may widen the pose. Any value is sound."""


@pasted_kernel
def _start(base: Base, initial: Zonotope, work: Work) -> bool:
    """Makes `initial` the present set. Returns False if it is unbounded."""
    region, forms, faces = work.region, work.forms, work.velocities
    zonotope.load(region.start, initial)
    if not focus_on_start(region):
        return False
    for i in range(len(region.lower)):
        put(work.swept, i, (region.lower[i], region.upper[i]))
        put(faces.values, i, get(work.swept, i))
    for k, state in enumerate(faces.states):
        put(faces.bounds, k, (-region.lower[state], region.upper[state]))
        put(faces.stiffness, k, (0.0, 0.0))
    fm.set_variables(forms, region)
    linearize(base.frames, region, forms)
    if not fm.all_defined(forms, base.frames.results):
        return False
    position = region.end  # Its first two rows receive x and y, in the symbols of the start.
    for frame in range(len(work.yaws)):
        sectors.clear(work.sectors, frame)
        for axis in range(2):
            error = fm.project(forms, base.frames.results[3 * frame + axis], region, position, axis)
            if not error <= iv.LIMIT:
                return False
            work.centers[frame, axis] = position.center[axis]
            sectors.add_segment(work.sectors, frame, error * (1 - axis), error * axis)
        for j in range(region.start.symbols[0]):
            x, y = position.generators[0, j], position.generators[1, j]
            sectors.add_segment(work.sectors, frame, x, y)
        put(work.yaws, frame, fm.bounds(forms, base.frames.results[3 * frame + 2]))
    region.start.symbols[0] = 0  # From here on, the region only holds boxes.
    return True


@kernel
def _allow_commands(plan: Plan, time: float, work: Work) -> float:
    """Sets the controls to a box around the commands that last beyond `time`. Returns until when
    no other is needed, or NaN if a box is unbounded."""
    faces = work.velocities
    first = len(work.swept) - plan.boxes.shape[1]
    until = plan.acting_time if time < plan.acting_time else plan.end
    is_new = time == 0
    for control in range(plan.boxes.shape[1]):
        box = get(plan.boxes[0], control)
        for k in range(len(plan.boxes)):
            if not iv.is_bounded(get(plan.boxes[k], control)):
                return math.nan
            if not plan.lasts[k] <= time:
                box = iv.hull(box, get(plan.boxes[k], control))
                until = min(until, plan.lasts[k])
        is_new |= box != get(faces.values, first + control)
        put(faces.values, first + control, box)
        put(work.swept, first + control, box)
    if is_new:
        velocities.take_commands(faces)
    return until


@kernel
def _move_pose(base: Base, duration: Interval, work: Work) -> float:
    """Moves the pose through the step that the velocities have just taken.

    Returns a bound on the speed times the turn rate, or NaN if something is unbounded.
    """
    faces, states = work.velocities, work.instant.shape[1]
    for state in faces.states:
        put(work.swept, state, iv.hull(get(work.swept, state), get(faces.values, state)))
    turn = velocities.result(faces, work.pose[2])
    if not iv.is_bounded(turn):
        return math.nan
    turned = iv.multiply(duration, turn)
    turning = iv.hull(turned, iv.ZERO)
    fastest = 0.0
    for k in range(base.components):
        speed = velocities.result(faces, states + 2 * k)
        angle = velocities.result(faces, states + 2 * k + 1)
        if not (iv.is_bounded(speed) and iv.is_bounded(angle)):
            return math.nan
        lengths, angles = iv.multiply(duration, speed), iv.add(turning, angle)
        for frame in range(len(work.yaws)):
            sectors.add_sector(work.sectors, frame, lengths, iv.add(get(work.yaws, frame), angles))
        fastest += iv.absolute(speed)[1]
    for frame in range(len(work.yaws)):
        yaw = iv.add(get(work.yaws, frame), turned)
        put(work.yaws, frame, yaw)
        put(work.swept_yaws, frame, iv.hull(get(work.swept_yaws, frame), yaw))
    return fastest * iv.absolute(turn)[1]


@kernel
def _step_length(plan: Plan, work: Work) -> float:
    """Chooses the next step, in seconds. A step of h widens the pose by about h^2 times the
    greatest acceleration.

    While the velocities fade, steps grow more slowly than that allows. So they are gone within
    seconds, and a longer hold costs nothing.
    """
    fading = velocities.fastest_face(work.velocities) + 1e-20
    step = math.sqrt(plan.tolerance / max(fading, work.centripetal[0]))
    return min(step, _FADING_STEP / math.sqrt(math.sqrt(fading)))


@kernel
def _sweep(
    base: Base, plan: Plan, window: Interval, is_resting: bool, work: Work
) -> tuple[int, float]:
    """Takes short steps through the `window` of time, or until the robot has turned by enough for
    one sweep. A sweep at rest ends as soon as it is too fast, or none of it could count as rest.
    Returns the outcome, and the time that it got to."""
    faces = work.velocities
    time, end = window
    first_yaw = work.yaws[0, 0] + work.yaws[0, 1]
    velocities.guess_rates(faces)
    while time < end:
        if not sectors.has_room(work.sectors, base.components):
            return rec.FULL, time
        if is_resting:  # Steps are long now, so the last one's rates say little.
            velocities.guess_rates(faces)
        step = _step_length(plan, work)
        while True:
            after = end if time + 1.2 * step > end else time + step
            duration = iv.subtract((after, after), (time, time))
            if velocities.advance(faces, duration):
                break
            step = (after - time) / 2
            if not step >= _SHORTEST_STEP:
                return rec.NO_ENCLOSURE, time
            velocities.guess_rates(faces)
        work.centripetal[0] = _move_pose(base, duration, work)
        if math.isnan(work.centripetal[0]):
            return rec.PLANT_UNDEFINED, time
        time = after
        turned = abs(work.yaws[0, 0] + work.yaws[0, 1] - first_yaw) / 2
        if turned > _SWEEP_TURN or (is_resting and bound_rest_rates(work) > plan.rest_speed):
            break
    return rec.COMPLETE, time


@kernel
def compute_tube(
    loop: Loop, base: Base, plan: Plan, initial: Zonotope, work: Work, record: Record
) -> int:
    """Computes the tube from `initial` into `record`, and returns one of the outcomes that
    `reach.record` lists."""
    rec.reset(record)
    if not _start(base, initial, work):
        rec.add_instant(record, 0.0, initial.lower, initial.upper)
        return rec.PLANT_UNDEFINED
    time = 0.0
    begin_sweep(time, work, record)
    work.centripetal[0] = 1.0
    moves_until, end, is_resting = plan.acting_time, plan.end, False
    while time < end:
        if rec.is_full(record):
            return rec.FULL
        until = min(_allow_commands(plan, time, work), end)
        if math.isnan(until):
            return rec.PLANT_UNDEFINED
        if not is_resting and time + 1.2 * _SWEEP_SECONDS < until:
            until = time + _SWEEP_SECONDS
        outcome, time = _sweep(base, plan, (time, until), is_resting, work)
        if outcome != rec.COMPLETE:
            return outcome
        speed = write_sweep(loop, time, work, record)
        if math.isnan(speed):
            return rec.PLANT_UNDEFINED
        begin_sweep(time, work, record)
        is_resting = speed <= plan.rest_speed and time > plan.acting_time
        if not is_resting:
            moves_until = max(moves_until, time)
        end = min(plan.end, moves_until + plan.rest_hold)
    return rec.COMPLETE
