"""A problem as tapes and flat arrays: what the kernels work from."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from reach_monitor.arithmetic.compiled import Integers
from reach_monitor.arithmetic.natural import Cones, find_cones
from reach_monitor.arithmetic.tape import Tape, make_tape, table_rows
from reach_monitor.arrays import Array
from reach_monitor.network.backend import Backend
from reach_monitor.network.layers import Evaluable
from reach_monitor.network.line_forms import spare_rows
from reach_monitor.network.loading import output_names
from reach_monitor.problem.definition import Condition, Problem
from reach_monitor.problem.expression import Expression, in_order
from reach_monitor.problem.vectors import with_outputs
from reach_monitor.reach.probes import Probes

HELD, FEEDBACK, OPEN = range(3)
"""How controls arise. HELD controls are computed once per period. FEEDBACK controls follow the
state continuously. In an OPEN loop they are any signal within the schedule's boxes."""


class Loop(NamedTuple):
    """The closed loop, in the form that kernels read.

    The variables are the states, the inputs and the controls, in that order. Every tape takes them
    as its arguments, and the action also takes the network's outputs after them.
    """

    kind: int
    is_discrete: bool
    states: int
    first_control: int
    observation: Tape
    backend: Backend
    action: Tape
    dynamics: Tape
    cones: Cones
    """The part of `dynamics` that each state's rate depends on."""
    saturating: Integers
    """The states whose rate levels off in that state itself, as under an acceleration limit."""
    conditions: Tape
    """The margins of `safe`, and then of `goal`."""
    windows: Array
    """(safe conditions, 2): the start and the end of each, in seconds."""
    probes: Tape
    """Computes `Probes.expressions`."""


def variable_names(problem: Problem) -> list[str]:
    """Lists the variables of a set, in the order of its rows."""
    return [*problem.states, *problem.inputs, *problem.controls]


def all_conditions(problem: Problem) -> Sequence[Condition]:
    return (*problem.safe, *problem.goal)


def _saturates(rate: Expression, state: str) -> bool:
    """Whether the state passes through a function that levels off, on its way into its own rate."""
    reading: set[Expression] = set()
    for node in in_order([rate]):
        if node.name == state or not reading.isdisjoint(node.operands):
            reading.add(node)
    return any(node.operation in ("min", "max", "tanh", "atan") for node in reading)


def make_loop(
    problem: Problem, network: Evaluable, backend: Backend, is_open: bool, probes: Probes
) -> Loop:
    names = variable_names(problem)
    noise = problem.disturbances
    policy = problem.policy
    action = with_outputs(policy.action, network.outputs)
    kind = OPEN if is_open else HELD if policy.period else FEEDBACK
    dynamics = make_tape(problem.dynamics, names, noise, bound_results=False)
    # Under continuous feedback the controls are no variables, so a box does not hold them.
    rates = () if kind == FEEDBACK else zip(problem.states, problem.dynamics, strict=True)
    return Loop(
        kind=kind,
        is_discrete=problem.is_discrete,
        states=len(problem.states),
        first_control=len(names) - len(problem.controls),
        observation=make_tape(policy.observation, names, noise, bound_results=False),
        backend=backend,
        action=make_tape(action, [*names, *output_names(network)], noise),
        dynamics=dynamics,
        cones=find_cones(dynamics),
        saturating=np.flatnonzero([_saturates(rate, state) for state, rate in rates]),
        conditions=make_tape([condition.margin for condition in all_conditions(problem)], names),
        windows=np.array([(item.start, item.end) for item in problem.safe]).reshape(-1, 2),
        probes=make_tape(probes.expressions(), names, noise),
    )


def rows_needed(loop: Loop) -> int:
    """Returns how many rows a table of forms needs to run any of the loop's tapes."""
    tapes = (loop.observation, loop.action, loop.dynamics, loop.conditions, loop.probes)
    return max(map(table_rows, tapes)) + spare_rows(len(loop.backend.lines.ranges))
