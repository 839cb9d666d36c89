"""Rewrites the problem as the open loop that a stop follows.

An open loop has no policy. Its signals are only known to lie in a box. With a constant fallback
they are just the controls. A fallback that reads the state becomes part of the dynamics, and the
signals are then, in this order:

- the controls;
- a switch, which is 0 where those act, 1 where the fallback does, or anything between;
- for each state that the fallback reads, the error of that reading;
- for each such state, the reading itself.

The last two describe the same thing twice. State plus error keeps the feedback that makes the
robot slow down. The reading alone keeps the range of what the fallback can see.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from reach_monitor.problem.definition import Problem, Range, robot_of
from reach_monitor.problem.expression import Expression, apply, substitute, variable
from reach_monitor.safety.state.perception import wrap_angles, wrapped_states
from reach_monitor.safety.state.propagation import rates_of

_SWITCH = "#fallback"
_ANY = "#any"
Expressions = tuple[Expression, ...]


class StoppingLoop(NamedTuple):
    problem: Problem
    """Its controls are the signals. It keeps the conditions that are due from time 0, for ever."""
    watched: Expressions
    """What a tube bounds in `Reach.ranges`. First come the rates of `rest.states`. A fallback that
    reads states adds their rates, then their values, and last its own commands."""


def stopping_loop(problem: Problem) -> StoppingLoop:
    """The open loop of a stop, and what to watch in it."""
    robot = robot_of(problem)
    read = robot.fallback.states
    always = tuple(replace(item, end=math.inf) for item in problem.safe if item.start <= 0)
    open_loop = replace(problem, safe=always, goal=())
    if not read:
        return StoppingLoop(open_loop, rates_of(problem, problem.dynamics, robot.rest.states))
    on_states = _fallback_laws(problem, _states_with_errors(problem), _blend)
    on_readings = _fallback_laws(problem, _readings(problem), _clamp_between)
    signals = (_SWITCH, *(f"#{kind} {name}" for kind in ("error", "reading") for name in read))
    choices = {f"#choice {name}": Range(0.0, 1.0) for name in problem.controls}
    unbounded = {f"{_ANY} {name}": Range(-1e30, 1e30) for name in choices}
    open_loop = replace(
        open_loop,
        controls=(*problem.controls, *signals),
        disturbances=problem.disturbances | choices | unbounded,
        dynamics=_switched(problem, on_states),
    )
    rates = rates_of(problem, _switched(problem, on_readings), [*robot.rest.states, *read])
    return StoppingLoop(open_loop, watched=(*rates, *map(variable, read), *on_readings))


def dynamics_for_intervals(problem: Problem) -> list[Expressions]:
    """The dynamics of `stopping_loop` in two forms on which interval arithmetic loses little: one
    for each description of what the fallback saw."""
    descriptions = (_states_with_errors(problem), _readings(problem))
    laws = (_fallback_laws(problem, seen, _clamp_between) for seen in descriptions)
    return [_switched(problem, item) for item in laws]


def _blend(start: Expression, end: Expression, share: str) -> Expression:
    """start + share * (end - start), where the variable `share` lies in [0, 1]."""
    if start is end:
        return start
    return apply("add", start, apply("multiply", variable(share), apply("subtract", end, start)))


def _clamp_between(first: Expression, second: Expression, choice: str) -> Expression:
    """An unbounded variable, clamped between the two. It takes the same values as `_blend`, but
    interval arithmetic finds its range exactly."""
    if first is second:
        return first
    least = apply("max", variable(f"{_ANY} {choice}"), apply("min", first, second))
    return apply("min", least, apply("max", first, second))


def _readings(problem: Problem) -> dict[str, Expression]:
    return {name: variable(f"#reading {name}") for name in robot_of(problem).fallback.states}


def _states_with_errors(problem: Problem) -> dict[str, Expression]:
    read = robot_of(problem).fallback.states
    return {name: apply("add", variable(name), variable(f"#error {name}")) for name in read}


def _fallback_laws(
    problem: Problem,
    seen: dict[str, Expression],
    choose: Callable[[Expression, Expression, str], Expression],
) -> Expressions:
    """The fallback's command for each control, if it sees these in place of the states. `choose`
    stands for any value between the fallback's two bounds."""
    fallback = robot_of(problem).fallback
    ends = zip(problem.controls, fallback.lower, fallback.upper, strict=True)
    laws = [choose(lower, upper, f"#choice {name}") for name, lower, upper in ends]
    return substitute(wrap_angles(laws, wrapped_states(problem)), seen)


def _switched(problem: Problem, laws: Expressions) -> Expressions:
    """The dynamics, with the switch choosing between each control and its law."""
    pairs = zip(problem.controls, laws, strict=True)
    commands = {name: _blend(variable(name), law, _SWITCH) for name, law in pairs}
    return substitute(problem.dynamics, commands)
