"""Moves bounds on the states other than the pose through one short step.

They are called velocities here, though a steering angle or a motor's current is one too. Each has
two faces, its lower and its upper bound. A face is written outward, as sign * state <= bound.

In a step, a face moves at a constant pace within a slab: a thin range of the state that reaches
strictly beyond the face all the time. The pace is at least the state's greatest outward rate in
that slab, with all other states anywhere between their own two slabs. A run that passed a face
would have to outrun it inside its slab, so none does.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from reach_monitor.arithmetic import interval as iv
from reach_monitor.arithmetic import tape as tp
from reach_monitor.arithmetic.compiled import Integers, inline_kernel, kernel
from reach_monitor.arithmetic.interval import Interval
from reach_monitor.arithmetic.natural import (
    Cone,
    Cones,
    cone_of,
    evaluate,
    find_cones,
    get,
    put,
    split_cones,
)
from reach_monitor.arithmetic.tape import Tape, table_rows
from reach_monitor.arrays import Array
from reach_monitor.safety.proof.planar import lanes
from reach_monitor.safety.proof.planar.lanes import Lanes, new_lanes

_GUESSES = 3


class Velocities(NamedTuple):
    """The faces, and their work space. An array is [velocity, lower or upper face] unless it says
    otherwise."""

    tape: Tape
    cones: Cones
    """Result k is the rate of the state k. The cones leave out what reads no state."""
    stateless: Integers
    """The instructions that read no state, and so change only with the commands."""
    of_rates: Integers
    """The instructions in the cones of the velocities' rates."""
    lanes: Lanes
    """Lane 2 k + face holds the box of one face of the velocity k."""
    states: Integers
    """[velocity]: the index of each among the states."""
    values: Array
    """[tape row, lower or upper]. After a step, a velocity's row holds it throughout that step."""
    bounds: Array
    """The faces now, written outward."""
    rates: Array
    """A guess of each face's outward rate."""
    stiffness: Array
    """A guess of how fast that rate fades as the face moves inward, per second."""
    slabs: Array
    """[velocity, face, inner or outer end], written outward."""
    next_bounds: Array


def new_velocities(tape: Tape, states: int, velocities: list[int]) -> Velocities:
    """The tape's first arguments are so many `states`, and its first results are their rates.
    `velocities` are the indices of those that are not the pose."""
    reading = set(range(states))
    for row, (code, left, right) in enumerate(tape.instructions[:, :3].tolist(), tape.first):
        if code != tp.INTERVAL and not reading.isdisjoint((left, right)):
            reading.add(row)
    parts = [
        [row for row in cone.instructions.tolist() if row in reading]
        for cone in split_cones(find_cones(tape))
    ]
    starts = np.cumsum([0, *map(len, parts)])
    rows = np.array([row for part in parts for row in part], np.int64)
    return Velocities(
        tape=tape,
        cones=Cones(rows=rows, starts=starts, splits=starts[:-1].copy(), results=tape.results),
        stateless=np.array(sorted({*range(tape.first, table_rows(tape))} - reading), np.int64),
        of_rates=np.array(sorted({row for k in velocities for row in parts[k]}), np.int64),
        lanes=new_lanes(tape, 2 * len(velocities)),
        states=np.array(velocities, np.int64),
        values=np.zeros((table_rows(tape), 2)),
        bounds=np.zeros((len(velocities), 2)),
        rates=np.zeros((len(velocities), 2)),
        stiffness=np.zeros((len(velocities), 2)),
        slabs=np.zeros((len(velocities), 2, 2)),
        next_bounds=np.zeros((len(velocities), 2)),
    )


@kernel
def result(work: Velocities, k: int) -> Interval:
    """Encloses the tape's result k over `values`. Check it with `is_bounded`."""
    return evaluate(work.tape, cone_of(work.cones, k), work.values)


@kernel
def are_rates_defined(work: Velocities) -> bool:
    """Whether each velocity's rate is bounded over `values`. The faces alone would miss a gap in
    the model's domain that lies between them, such as that of v / abs(v)."""
    evaluate(work.tape, Cone(work.of_rates[:0], work.of_rates, 0), work.values)
    defined = True
    for state in work.states:
        defined &= iv.is_bounded(get(work.values, work.tape.results[state]))
    return defined


@inline_kernel
def present(work: Velocities, k: int) -> Interval:
    """The bounds on the velocity k now."""
    return -work.bounds[k, 0], work.bounds[k, 1]


@kernel
def take_commands(work: Velocities) -> None:
    """Works out all that depends only on the inputs and the controls in `values`."""
    evaluate(work.tape, Cone(work.stateless[:0], work.stateless, 0), work.values)
    for row in range(len(work.values)):
        value = get(work.values, row)
        lanes.write_all(work.lanes, row, value if iv.is_bounded(value) else iv.UNDEFINED)


@kernel
def _bound_rates(work: Velocities) -> None:
    """Bounds the rates in each face's slab, with all other velocities between their own two."""
    for k, state in enumerate(work.states):
        lanes.write_all(work.lanes, state, (-work.slabs[k, 0, 1], work.slabs[k, 1, 1]))
        lanes.write(work.lanes, state, 2 * k, iv.negate(get(work.slabs[k], 0)))
        lanes.write(work.lanes, state, 2 * k + 1, get(work.slabs[k], 1))
    lanes.run(work.tape, work.of_rates, work.lanes)


@inline_kernel
def _outward_rate(work: Velocities, k: int, face: int) -> float:
    """The bound from `_bound_rates` on one face's outward rate. NaN if it is unbounded."""
    rate = lanes.read(work.lanes, work.tape.results[work.states[k]], 2 * k + face)
    if not iv.is_bounded(rate):
        return np.nan
    return rate[1] if face else -rate[0]


@kernel
def guess_rates(work: Velocities) -> None:
    """Fills `rates` from the present faces. Each step leaves a good guess for the next, as long as
    the commands stay the same."""
    for k in range(len(work.states)):
        for face in range(2):
            work.slabs[k, face, 0] = work.slabs[k, face, 1] = work.bounds[k, face]
    _bound_rates(work)
    for k in range(len(work.states)):
        for face in range(2):
            work.rates[k, face] = _outward_rate(work, k, face)


@kernel
def fastest_face(work: Velocities) -> float:
    """The largest of the `rates` in size."""
    fastest = 0.0
    for k in range(len(work.states)):
        fastest = max(fastest, abs(work.rates[k, 0]), abs(work.rates[k, 1]))
    return fastest


@kernel
def _guess_slabs(work: Velocities, step: float) -> None:
    """Lays each slab around the way that its face is likely to go. Any slabs are sound."""
    for k in range(len(work.states)):
        for face in range(2):
            bound, rate = work.bounds[k, face], work.rates[k, face]
            # Implicit Euler, a little short, so that a long step does not pass the equilibrium.
            inward = min(rate, 0.0) / (1 + 1.05 * step * work.stiffness[k, face])
            room = step * (1.2 * max(rate, 0.0) + 1e-3 * abs(rate)) + 1e-13 * (1 + abs(bound))
            work.slabs[k, face, 0], work.slabs[k, face, 1] = bound + step * inward, bound + room


@kernel
def _move_faces(work: Velocities, duration: Interval) -> bool:
    """Fills `next_bounds`, and returns whether each face stays in its slab."""
    holds = True
    for k in range(len(work.states)):
        for face in range(2):
            bound, guess = work.bounds[k, face], work.rates[k, face]
            inner, outer = get(work.slabs[k], face)
            rate = _outward_rate(work, k, face)
            moved = iv.add_up(bound, iv.scale(rate, duration)[1])
            work.next_bounds[k, face] = max(moved, inner)  # Slower inward is sound too.
            if inner < bound:
                work.stiffness[k, face] = max(rate - guess, 0.0) / (bound - inner)
            stays = abs(rate) <= iv.LIMIT and moved < outer
            work.rates[k, face] = rate if stays else 1.5 * rate
            holds &= stays
    return holds


@kernel
def advance(work: Velocities, duration: Interval) -> bool:
    """Moves the faces on by a step whose length lies in `duration`.

    Returns False, with the faces unchanged, if the step is too long.
    """
    for _ in range(_GUESSES):
        _guess_slabs(work, duration[1])
        _bound_rates(work)
        if _move_faces(work, duration):
            for k in range(len(work.states)):
                before = present(work, k)
                put(work.bounds, k, get(work.next_bounds, k))
                put(work.values, work.states[k], iv.hull(before, present(work, k)))
            return True
    return False
