"""Composes the network's linear forms with the plant's, before any interval is taken."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from reach_monitor.arithmetic import blocks, zonotope
from reach_monitor.arithmetic import forms as fm
from reach_monitor.arithmetic import interval as iv
from reach_monitor.arithmetic.compiled import kernel, pasted_kernel
from reach_monitor.arithmetic.expansion import Expansion, new_expansion
from reach_monitor.arithmetic.forms import Forms, new_forms
from reach_monitor.arithmetic.linearize import linearize
from reach_monitor.arithmetic.region import Region, focus_on_start, measure, new_region
from reach_monitor.arrays import Array
from reach_monitor.network.affine import Neurons, bound_network, new_neurons
from reach_monitor.network.backend import AFFINE
from reach_monitor.network.line_forms import bound_between_lines
from reach_monitor.reach.affine.flow import Flow, new_flow
from reach_monitor.reach.affine.kinks import Kinks, make_room, new_kinks, note_kink
from reach_monitor.reach.loop import FEEDBACK, HELD, OPEN, Loop, rows_needed

_MOST_KINKS = 64
"""While a tube holds this many, it lists no more."""


class Work(NamedTuple):
    """All the memory that a tube needs. `region.start` is the current set."""

    region: Region
    forms: Forms
    neurons: Neurons
    kinks: Kinks
    flow: Flow
    least_error: Array
    """(states,): the linearisation error of a step of length 0."""
    means: Array
    """(rows, 2): the average error of each row of the dynamics over the step, as a middle and a
    radius."""
    mean_deviation: Array
    """(states,): bounds the average of the flow's deviation over the step."""
    avoidable: Array
    """(states,): the part of `mean_deviation` that is due to the step's length."""
    visited: Array
    """(states, 2): the hull of the tube so far, which is the scale for tolerances."""
    margins: Array
    """(conditions,): the result of the latest check."""
    box: Array
    """(variables, 2): work space for the faces of saturating states, as `expansion` is."""
    expansion: Expansion


def new_work(loop: Loop, uses_slabs: bool = False) -> Work:
    variables = loop.dynamics.first
    neurons = new_neurons(loop.backend.network, variables, uses_slabs)
    if loop.kind == HELD and (uses_slabs or len(loop.action.results) > 1):
        neurons.spare[0] = loop.first_control  # `hold_control` has no other use for it yet.
    capacity = min(32 * loop.states, 2 * loop.states + 260) + 2 * variables
    return Work(
        region=new_region(variables, capacity),
        forms=new_forms(rows_needed(loop), variables),
        neurons=neurons,
        kinks=new_kinks(_MOST_KINKS if uses_slabs else 0, variables, capacity),
        flow=new_flow(loop.states, variables, capacity),
        least_error=np.zeros(loop.states),
        means=np.zeros((rows_needed(loop), 2)),
        mean_deviation=np.zeros(loop.states),
        avoidable=np.zeros(loop.states),
        visited=np.zeros((loop.states, 2)),
        margins=np.zeros(len(loop.conditions.results)),
        box=np.zeros((variables, 2)),
        expansion=new_expansion(loop.dynamics),
    )


@pasted_kernel
def _linearize_policy(loop: Loop, work: Work) -> bool:
    """Encloses observation, network and action as forms in the region's variables. Returns False if
    a control is undefined."""
    region, forms = work.region, work.forms
    linearize(loop.observation, region, forms)
    inputs = loop.observation.results
    first_output = len(region.origin)
    if loop.backend.kind == AFFINE:
        network = loop.backend.network
        is_bounded = bound_network(network, inputs, first_output, region, forms, work.neurons)
    else:
        is_bounded = bound_between_lines(loop.backend, inputs, first_output, region, forms)
    if not is_bounded:
        return False
    linearize(loop.action, region, forms)
    return fm.all_defined(forms, loop.action.results)


@kernel
def _free_variable(variable: int, region: Region) -> None:
    """Lets a variable that is 0 be anything in [-1, 1], by a new symbol."""
    start = region.start
    region.new_symbols[0] = 1.0
    zonotope.add_box(start, variable, region.new_symbols[:1])
    start.lower[variable], start.upper[variable] = -1.0, 1.0


@kernel
def _keep_if_used(loop: Loop, variable: int, work: Work) -> None:
    """Removes the last symbol, which `_free_variable` added, unless a control depends on its
    variable."""
    start = work.region.start
    for row in loop.action.results:
        if work.forms.gradients[row, variable] != 0:
            note_kink(loop.backend.network, work.neurons, work.region, work.kinks)
            return
    start.symbols[0] -= 1
    start.generators[variable, start.symbols[0]] = 0.0


@pasted_kernel
def hold_control(loop: Loop, estimation_error: Array, work: Work) -> bool:
    """Sets the controls from the current states, which the policy sees give or take
    `estimation_error`, of shape (states,).

    The controls become variables of the zonotope, so for the whole period they keep their
    dependence on the state at this instant. Returns False if they cannot be bounded.
    """
    region, start = work.region, work.region.start
    for i in range(loop.first_control, len(start.center)):
        blocks.clear(start.generators, i, start.symbols[0])
        start.center[i] = start.lower[i] = start.upper[i] = 0.0
    spare = work.neurons.spare[0]
    make_room(region, len(loop.action.results) + (spare >= 0), work.kinks)
    if spare >= 0:
        _free_variable(spare, region)
    for i in range(len(start.center)):
        region.below[i] = region.above[i] = estimation_error[i] if i < loop.states else 0.0
    if not measure(region, is_swept=False):
        return False
    fm.set_variables(work.forms, region)
    if not _linearize_policy(loop, work):
        return False
    if spare >= 0:
        _keep_if_used(loop, spare, work)
    return fm.assign(work.forms, loop.action.results, region, loop.first_control)


@kernel
def allow_controls(loop: Loop, box: Array, work: Work) -> None:
    """Lets an open loop's controls be any signal in a box of shape (controls, 2)."""
    start, radii = work.region.start, work.region.new_symbols
    for i in range(loop.first_control, len(start.center)):
        blocks.clear(start.generators, i, start.symbols[0])
    make_room(work.region, len(box), work.kinks)
    for k in range(len(box)):
        i = loop.first_control + k
        start.lower[i], start.upper[i] = box[k, 0], box[k, 1]
        start.center[i], radii[k] = iv.middle_and_radius((box[k, 0], box[k, 1]))
    zonotope.add_box(start, loop.first_control, radii[: len(box)])


@pasted_kernel
def linearize_plant(loop: Loop, work: Work) -> bool:
    """Encloses the dynamics over the region, in the rows `loop.dynamics.results`. Returns False if
    a rate is undefined."""
    region, forms = work.region, work.forms
    fm.set_variables(forms, region)
    if loop.kind == FEEDBACK:
        if not _linearize_policy(loop, work):
            return False
        for k in range(len(loop.action.results)):
            fm.copy_form(forms, loop.first_control + k, loop.action.results[k])
    elif loop.kind == OPEN:
        for i in range(loop.first_control, len(region.origin)):
            fm.set_interval(forms, i, (region.start.lower[i], region.start.upper[i]))
    linearize(loop.dynamics, region, forms)
    return fm.all_defined(forms, loop.dynamics.results)


@pasted_kernel
def linearize_at_start(loop: Loop, work: Work) -> bool:
    """Makes room for one step's new symbols, and linearises over the current set alone."""
    make_room(work.region, loop.states, work.kinks)
    return focus_on_start(work.region) and linearize_plant(loop, work)
