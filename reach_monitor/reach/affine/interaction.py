"""Composes the network's linear forms with the plant's, before any interval is taken."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from reach_monitor.arithmetic import blocks, zonotope
from reach_monitor.arithmetic import forms as fm
from reach_monitor.arithmetic import interval as iv
from reach_monitor.arithmetic.compiled import driver, kernel
from reach_monitor.arithmetic.expansion import Expansion, new_expansion
from reach_monitor.arithmetic.forms import Forms, new_forms
from reach_monitor.arithmetic.linearize import linearize
from reach_monitor.arithmetic.region import Region, focus_on_start, measure, new_region
from reach_monitor.arrays import Array
from reach_monitor.network.affine import Neurons, bound_network, new_neurons
from reach_monitor.network.backend import AFFINE
from reach_monitor.network.line_forms import bound_between_lines
from reach_monitor.reach.affine.flow import Flow, new_flow
from reach_monitor.reach.loop import FEEDBACK, OPEN, Loop, rows_needed


class Work(NamedTuple):
    """All the memory that a tube needs. `region.start` is the current set."""

    region: Region
    forms: Forms
    neurons: Neurons
    flow: Flow
    least_error: Array
    """Per state: the linearisation error of a step of length 0."""
    means: Array
    """Per row of the dynamics: the average of its error over the step, as middle and radius."""
    mean_deviation: Array
    avoidable: Array
    """Per state: the part of `mean_deviation` that is due to the step's length."""
    visited: Array
    """Lower and upper bounds of the tube so far: the scale for tolerances."""
    margins: Array
    box: Array
    """With `expansion`: work space for the faces of saturating states."""
    expansion: Expansion


def new_work(loop: Loop) -> Work:
    variables = loop.dynamics.first
    capacity = min(32 * loop.states, 2 * loop.states + 260) + 2 * variables
    return Work(
        region=new_region(variables, capacity),
        forms=new_forms(rows_needed(loop), variables),
        neurons=new_neurons(loop.backend.network, variables),
        flow=new_flow(loop.states, variables, capacity),
        least_error=np.zeros(loop.states),
        means=np.zeros((rows_needed(loop), 2)),
        mean_deviation=np.zeros(loop.states),
        avoidable=np.zeros(loop.states),
        visited=np.zeros((2, loop.states)),
        margins=np.zeros(len(loop.conditions.results)),
        box=np.zeros((variables, 2)),
        expansion=new_expansion(loop.dynamics),
    )


@driver
def _linearize_policy(loop: Loop, work: Work) -> bool:
    """Observation, network and action, as forms in the region's variables."""
    region, forms = work.region, work.forms
    linearize(loop.observation, region, forms)
    inputs, first_output = loop.observation.results, len(region.origin)
    if loop.backend.kind == AFFINE:
        network = loop.backend.network
        is_bounded = bound_network(network, inputs, first_output, region, forms, work.neurons)
    else:
        is_bounded = bound_between_lines(loop.backend, inputs, first_output, region, forms)
    if not is_bounded:
        return False
    linearize(loop.action, region, forms)
    return fm.all_defined(forms, loop.action.results)


@driver
def hold_control(loop: Loop, estimation_error: Array, work: Work) -> bool:
    """Sets the controls from the current states. They become variables of the zonotope, so they
    keep their dependence on the state at this instant for the whole period."""
    region, start = work.region, work.region.start
    for i in range(loop.first_control, len(start.center)):
        blocks.clear(start.generators, i, start.symbols[0])
        start.center[i] = start.lower[i] = start.upper[i] = 0.0
    zonotope.make_room(start, len(loop.action.results), region.scratch)
    for i in range(len(start.center)):
        region.below[i] = region.above[i] = estimation_error[i] if i < loop.states else 0.0
    if not measure(region, False):
        return False
    fm.set_variables(work.forms, region)
    if not _linearize_policy(loop, work):
        return False
    return fm.assign(work.forms, loop.action.results, region, loop.first_control)


@kernel
def allow_controls(loop: Loop, box: Array, work: Work) -> None:
    """In an open loop, lets the controls be any signal in a box of shape (controls, 2)."""
    start, radii = work.region.start, work.region.scratch[1]
    for i in range(loop.first_control, len(start.center)):
        blocks.clear(start.generators, i, start.symbols[0])
    zonotope.make_room(start, len(box), work.region.scratch)
    for k in range(len(box)):
        i = loop.first_control + k
        start.lower[i], start.upper[i] = box[k, 0], box[k, 1]
        start.center[i], radii[k] = iv.middle_and_radius((box[k, 0], box[k, 1]))
    zonotope.add_box(start, loop.first_control, radii[: len(box)])


@driver
def linearize_plant(loop: Loop, work: Work) -> bool:
    """The dynamics over the region, in the rows `loop.dynamics.results`."""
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


@driver
def linearize_at_start(loop: Loop, work: Work) -> bool:
    """Makes room for one step's new symbols, and linearises over the current set alone."""
    zonotope.make_room(work.region.start, loop.states, work.region.scratch)
    return focus_on_start(work.region) and linearize_plant(loop, work)
