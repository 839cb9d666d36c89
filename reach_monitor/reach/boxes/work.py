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
    """Per corner: the side of the states and inputs, and the side of the controls."""
    constraints: Array
    """Rows c with c . states = 0, one for each redundant variable."""
    cones: Cones
    controls: Lines
    """The controls in terms of the variables as they are now."""
    face: Array
    slopes: Array
    expansion: Expansion


class PolicyWork(NamedTuple):
    lines: Lines
    """The controls in terms of what the policy saw. A NaN domain marks them as unset."""
    region: Region
    forms: Forms
    action_region: Region
    action_forms: Forms


class BoxWork(NamedTuple):
    box: Array
    """The current set."""
    sweep: Array
    faces: Array
    """[state, side]: the interval that this face moves in during the step."""
    rates: Array
    first_rates: Array
    """At the step's start."""
    shift: Array
    """What the policy last saw, less the variables now."""
    next_shift: Array
    visited: Array
    margins: Array
    field: Field
    policy: PolicyWork


def new_box_work(loop: Loop, analysis: Analysis) -> BoxWork:
    states, variables, controls = loop.states, loop.dynamics.first, len(loop.action.results)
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
    box, sweep, shift, next_shift = np.zeros((4, variables, 2))
    rates, first_rates, visited = np.zeros((3, states, 2))
    faces, margins = np.zeros((states, 2, 2)), np.zeros(len(loop.conditions.results))
    return BoxWork(
        box, sweep, faces, rates, first_rates, shift, next_shift, visited, margins, field, policy
    )
