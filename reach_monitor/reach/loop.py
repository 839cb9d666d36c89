"""A problem lowered to tapes and flat arrays: what the kernels work from."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from reach_monitor.arithmetic.compiled import Floats
from reach_monitor.arithmetic.tape import Tape, lower, table_rows
from reach_monitor.network.layers import Network
from reach_monitor.network.loading import output_names
from reach_monitor.network.packed import PackedNetwork, pack
from reach_monitor.problem.definition import TIME_TOLERANCE, Condition, Problem

HELD, FEEDBACK, OPEN = range(3)
"""How controls arise. In an OPEN loop they are any signal within their initial box."""

_FEEDBACK_SPANS = 16


class Loop(NamedTuple):
    """The variables are the states, the inputs and the controls, in that order. Every tape takes
    them as its arguments, and the action also takes the network's outputs after them."""

    kind: int
    is_discrete: bool
    states: int
    first_control: int
    observation: Tape
    network: PackedNetwork
    action: Tape
    dynamics: Tape
    conditions: Tape
    """The margins of `safe`, and then of `goal`."""
    windows: Floats
    """[start, end] of each `safe` condition."""


class Schedule(NamedTuple):
    """The horizon as `spans` pieces of length `span`; the last has the length `last_span`."""

    span: float
    spans: int
    last_span: float
    horizon: float


def variable_names(problem: Problem) -> list[str]:
    return [*problem.states, *problem.inputs, *problem.controls]


def all_conditions(problem: Problem) -> Sequence[Condition]:
    return (*problem.safe, *problem.goal)


def lower_loop(problem: Problem, network: Network, is_open: bool = False) -> Loop:
    names, noise, policy = variable_names(problem), problem.disturbances, problem.policy
    return Loop(
        kind=OPEN if is_open else HELD if policy.period else FEEDBACK,
        is_discrete=problem.is_discrete,
        states=len(problem.states),
        first_control=len(names) - len(problem.controls),
        observation=lower(policy.observation, names, noise, bound_results=False),
        network=pack(network),
        action=lower(policy.action, [*names, *output_names(network)], noise),
        dynamics=lower(problem.dynamics, names, noise, bound_results=False),
        conditions=lower([condition.margin for condition in all_conditions(problem)], names),
        windows=np.array([(item.start, item.end) for item in problem.safe]).reshape(-1, 2),
    )


def rows_needed(loop: Loop) -> int:
    return max(map(table_rows, (loop.observation, loop.action, loop.dynamics, loop.conditions)))


def schedule(period: float | None, horizon: float) -> Schedule:
    span = period or horizon / _FEEDBACK_SPANS
    spans = max(1, math.ceil(horizon / span - TIME_TOLERANCE))
    is_whole = abs(horizon / span - spans) <= TIME_TOLERANCE
    return Schedule(span, spans, span if is_whole else math.fmod(horizon, span), horizon)
