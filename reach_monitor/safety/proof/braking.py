"""The plant under any commands or under the fallback, as an open loop.

A fallback that depends on the state adds open signals: a switch that is 0 for the commands and 1
for the fallback, and for each state that it reads, that reading's error and the reading itself.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

from reach_monitor.problem.definition import Problem, Range, robot_of
from reach_monitor.problem.expression import Expression, apply, substitute, variable
from reach_monitor.safety.state.perception import wrap_angles, wrapped_states
from reach_monitor.safety.state.propagation import rates_of

_SWITCH, _ANY = "#fallback", "#any"
Watched = tuple[Expression, ...]


def stopping_loop(problem: Problem) -> tuple[Problem, Watched]:
    """It watches the rates of the states that must rest. With a fallback that reads the state, it
    then watches what `Propagator` does, and last the fallback's commands."""
    robot = robot_of(problem)
    always = tuple(replace(item, end=math.inf) for item in problem.safe if item.start <= 0)
    opened, read = replace(problem, safe=always, goal=()), robot.fallback.states
    if not read:
        return opened, rates_of(problem, problem.dynamics, robot.rest.states)
    # Both describe what the fallback saw. The first keeps its feedback, and the second its range.
    with_errors = _laws(problem, _with_errors(problem), _between)
    on_readings = _laws(problem, _readings(problem), _held_between)
    signals = (_SWITCH, *(f"#{kind} {name}" for kind in ("error", "reading") for name in read))
    choices = {f"#choice {name}": Range(0.0, 1.0) for name in problem.controls}
    unbounded = {f"{_ANY} {name}": Range(-1e30, 1e30) for name in choices}
    opened = replace(
        opened,
        controls=(*problem.controls, *signals),
        disturbances=problem.disturbances | choices | unbounded,
        dynamics=_switched(problem, with_errors),
    )
    rates = rates_of(problem, _switched(problem, on_readings), [*robot.rest.states, *read])
    return opened, (*rates, *map(variable, read), *on_readings)


def _between(start: Expression, end: Expression, share: str) -> Expression:
    if start is end:
        return start
    return apply("add", start, apply("multiply", variable(share), apply("subtract", end, start)))


def _held_between(first: Expression, second: Expression, choice: str) -> Expression:
    """The same set of commands as `_between`, with the exact range on intervals."""
    if first is second:
        return first
    least = apply("max", variable(f"{_ANY} {choice}"), apply("min", first, second))
    return apply("min", least, apply("max", first, second))


def dynamics_for_intervals(problem: Problem) -> list[Watched]:
    """Two forms of `stopping_loop`'s, on which interval arithmetic loses little."""
    views = (_with_errors(problem), _readings(problem))
    return [_switched(problem, _laws(problem, seen, _held_between)) for seen in views]


def _readings(problem: Problem) -> dict[str, Expression]:
    return {name: variable(f"#reading {name}") for name in robot_of(problem).fallback.states}


def _with_errors(problem: Problem) -> dict[str, Expression]:
    read = robot_of(problem).fallback.states
    return {name: apply("add", variable(name), variable(f"#error {name}")) for name in read}


def _laws(
    problem: Problem,
    seen: dict[str, Expression],
    choose: Callable[[Expression, Expression, str], Expression],
) -> Watched:
    fallback = robot_of(problem).fallback
    ends = zip(problem.controls, fallback.lower, fallback.upper, strict=True)
    laws = [choose(lower, upper, f"#choice {name}") for name, lower, upper in ends]
    return substitute(wrap_angles(laws, wrapped_states(problem)), seen)


def _switched(problem: Problem, laws: Watched) -> Watched:
    pairs = zip(problem.controls, laws, strict=True)
    return substitute(
        problem.dynamics, {u: _between(variable(u), law, _SWITCH) for u, law in pairs}
    )
