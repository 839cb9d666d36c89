"""A problem lowered to tapes and flat arrays: what the kernels work from."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from reach_monitor.arithmetic.compiled import Integers
from reach_monitor.arithmetic.natural import Cones, find_cones
from reach_monitor.arithmetic.tape import Tape, lower, table_rows
from reach_monitor.arrays import Array
from reach_monitor.network.backend import Backend
from reach_monitor.network.layers import Evaluable
from reach_monitor.network.line_forms import spare_rows
from reach_monitor.network.loading import output_names
from reach_monitor.problem.definition import Condition, Problem
from reach_monitor.problem.expression import Expression, in_order
from reach_monitor.reach.probes import Probes

HELD, FEEDBACK, OPEN = range(3)
"""How controls arise. In an OPEN loop they are any signal within the schedule's boxes."""


class Loop(NamedTuple):
    """The variables are the states, the inputs and the controls, in that order. Every tape takes
    them as its arguments, and the action also takes the network's outputs after them."""

    kind: int
    is_discrete: bool
    states: int
    first_control: int
    observation: Tape
    backend: Backend
    action: Tape
    dynamics: Tape
    cones: Cones
    """Of the dynamics."""
    saturating: Integers
    """The states whose rate levels off in that state itself, as under an acceleration limit."""
    conditions: Tape
    """The margins of `safe`, and then of `goal`."""
    windows: Array
    """[start, end] of each `safe` condition."""
    probes: Tape


def variable_names(problem: Problem) -> list[str]:
    return [*problem.states, *problem.inputs, *problem.controls]


def all_conditions(problem: Problem) -> Sequence[Condition]:
    return (*problem.safe, *problem.goal)


def _saturates(rate: Expression, state: str) -> bool:
    reading: set[Expression] = set()
    for node in in_order([rate]):
        if node.name == state or not reading.isdisjoint(node.operands):
            reading.add(node)
    return any(node.operation in ("min", "max", "tanh", "atan") for node in reading)


def lower_loop(
    problem: Problem, network: Evaluable, backend: Backend, is_open: bool, probes: Probes
) -> Loop:
    names, noise, policy = variable_names(problem), problem.disturbances, problem.policy
    kind = OPEN if is_open else HELD if policy.period else FEEDBACK
    dynamics = lower(problem.dynamics, names, noise, bound_results=False)
    # Under continuous feedback the controls are no variables, so a box does not hold them.
    rates = () if kind == FEEDBACK else zip(problem.states, problem.dynamics, strict=True)
    return Loop(
        kind=kind,
        is_discrete=problem.is_discrete,
        states=len(problem.states),
        first_control=len(names) - len(problem.controls),
        observation=lower(policy.observation, names, noise, bound_results=False),
        backend=backend,
        action=lower(policy.action, [*names, *output_names(network)], noise),
        dynamics=dynamics,
        cones=find_cones(dynamics),
        saturating=np.flatnonzero([_saturates(rate, state) for state, rate in rates]),
        conditions=lower([condition.margin for condition in all_conditions(problem)], names),
        windows=np.array([(item.start, item.end) for item in problem.safe]).reshape(-1, 2),
        probes=lower(probes.expressions(), names, noise),
    )


def rows_needed(loop: Loop) -> int:
    tapes = (loop.observation, loop.action, loop.dynamics, loop.conditions, loop.probes)
    return max(map(table_rows, tapes)) + spare_rows(len(loop.backend.lines.ranges))
