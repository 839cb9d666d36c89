"""The options and the memory of the box methods. A box has the shape (variables, 2)."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from reach_monitor.arithmetic.compiled import Integers
from reach_monitor.arithmetic.expansion import Expansion, new_expansion
from reach_monitor.arithmetic.forms import Forms, new_forms
from reach_monitor.arithmetic.natural import Cones
from reach_monitor.arithmetic.region import Region, new_region
from reach_monitor.arrays import Array
from reach_monitor.network.lines import Lines, new_lines
from reach_monitor.problem.definition import Analysis
from reach_monitor.reach.loop import Loop, rows_needed

INPUT_OUTPUT, INTERCONNECTION, INTERACTION, INTERSECTION = range(4)

_METHODS = {
    "input_output": INPUT_OUTPUT,
    "interconnection": INTERCONNECTION,
    "interaction": INTERACTION,
    "intersection": INTERSECTION,
}
_CORNERS = {"lower": (0, 0), "upper": (1, 1), "lower_upper": (0, 1), "upper_lower": (1, 0)}


class Field(NamedTuple):
    """All that is needed to bound the closed loop's vector field on a face."""

    method: int
    first_control: int
    is_mixed: bool
    corners: Integers
    """(corners, 2): the side of the states and inputs, and the side of the controls."""
    constraints: Array
    """(redundant variables, states): rows c with c . states = 0."""
    cones: Cones
    controls: Lines
    """The controls in terms of the variables as they are now."""
    face: Array
    """(variables, 2): the box on which a rate is being bounded."""
    slopes: Array
    """(variables, 2): work space for J_x + J_u C."""
    expansion: Expansion


class PolicyWork(NamedTuple):
    """The memory for bounding the policy. The action has a region and forms of its own, because the
    network's outputs are variables there."""

    lines: Lines
    """The controls in terms of what the policy saw. A NaN domain marks them as unset."""
    region: Region
    forms: Forms
    action_region: Region
    action_forms: Forms


class BoxWork(NamedTuple):
    """All the memory that a tube needs."""

    box: Array
    """(variables, 2): the current set."""
    sweep: Array
    """(variables, 2): contains the set during the whole step."""
    faces: Array
    """(states, 2, 2): for each state and side, the interval that its face moves in during the
    step."""
    rates: Array
    """(states, 2): the speed of each face during the step."""
    first_rates: Array
    """(states, 2): the same at the step's start."""
    shift: Array
    """(variables, 2): what the policy last saw, less the variables now."""
    next_shift: Array
    """(variables, 2): the same, at any time during the step."""
    seen: Array
    """(variables, 2): what the policy may see at a control instant."""
    policy_domain: Array
    """(variables, 2): the box, around `seen`, on which the policy is then bounded."""
    visited: Array
    """(states, 2): the hull of the tube so far, which is the scale for tolerances."""
    margins: Array
    """(conditions,): the result of the latest check."""
    field: Field
    policy: PolicyWork


def new_box_work(loop: Loop, analysis: Analysis) -> BoxWork:
    states = loop.states
    variables = loop.dynamics.first
    controls = len(loop.action.results)
    redundant = np.reshape(analysis.redundant, (-1, states - len(analysis.redundant)))
    field = Field(
        method=_METHODS[analysis.method],
        first_control=loop.first_control,
        is_mixed=analysis.is_mixed,
        corners=np.array([_CORNERS[name] for name in analysis.corners], np.int64),
        constraints=np.hstack([redundant, -np.eye(len(redundant))]),
        cones=loop.cones,
        controls=new_lines(variables, controls),
        face=np.zeros((variables, 2)),
        slopes=np.zeros((variables, 2)),
        expansion=new_expansion(loop.dynamics),
    )
    policy = PolicyWork(
        lines=new_lines(variables, controls),
        region=new_region(variables, 1),
        forms=new_forms(rows_needed(loop), variables),
        action_region=new_region(loop.action.first, 1),
        action_forms=new_forms(rows_needed(loop), loop.action.first),
    )
    policy.lines.domain[:] = np.nan
    return BoxWork(
        box=np.zeros((variables, 2)),
        sweep=np.zeros((variables, 2)),
        faces=np.zeros((states, 2, 2)),
        rates=np.zeros((states, 2)),
        first_rates=np.zeros((states, 2)),
        shift=np.zeros((variables, 2)),
        next_shift=np.zeros((variables, 2)),
        seen=np.zeros((variables, 2)),
        policy_domain=np.zeros((variables, 2)),
        visited=np.zeros((states, 2)),
        margins=np.zeros(len(loop.conditions.results)),
        field=field,
        policy=policy,
    )
