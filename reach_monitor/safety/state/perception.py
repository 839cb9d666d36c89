"""Rewrites a problem so that its policy sees what a real one does: an estimate."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from reach_monitor.problem.definition import Problem, Range, robot_of
from reach_monitor.problem.expression import Expression, apply, substitute, variable

_WRAPPED_FIELDS = ("orientation.roll", "orientation.yaw")


def wrapped_states(problem: Problem) -> list[str]:
    """The states that an estimate gives only up to whole turns, in [-pi, pi]."""
    fields = zip(problem.states, robot_of(problem).estimate, strict=True)
    return [state for state, field in fields if field in _WRAPPED_FIELDS]


def as_perceived(problem: Problem) -> Problem:
    """The problem with a policy that reads estimates.

    Angles reach the policy wrapped to [-pi, pi]. A remembered one is wrapped when it is read, so it
    may be kept give or take whole turns. With `error: bias`, each state gains an input after the
    problem's own: the constant that the estimate adds to it.
    """
    policy = problem.policy
    inputs = dict(problem.inputs)
    angles = wrapped_states(problem)
    earlier = [name for item in policy.memory if item.name in angles for name in item.names]
    roots = [*policy.observation, *policy.action, *(item.value for item in policy.memory)]
    seen = list(wrap_angles(roots, angles + earlier))
    for k, item in enumerate(policy.memory, len(roots) - len(policy.memory)):
        if item.name in angles:
            seen[k] = item.value
    if robot_of(problem).error_is_bias:
        inputs |= {f"#bias {state}": Range(0.0, 0.0) for state in problem.states}
        biased = {s: apply("add", variable(s), variable(f"#bias {s}")) for s in problem.states}
        seen = list(substitute(seen, biased))
    rest = iter(seen)
    policy = replace(
        policy,
        observation=tuple(next(rest) for _ in policy.observation),
        action=tuple(next(rest) for _ in policy.action),
        memory=tuple(replace(item, value=next(rest)) for item in policy.memory),
    )
    return replace(problem, policy=policy, inputs=inputs)


def wrap_angles(roots: Sequence[Expression], angles: list[str]) -> tuple[Expression, ...]:
    """The expressions, with each of the named angles wrapped to [-pi, pi].

    Wrapping costs all precision across +-pi. `arithmetic.angles` takes it out again wherever it
    cannot matter, as in sin(yaw) or in a wrapped bearing.
    """
    return substitute(roots, {name: apply("wrap", variable(name)) for name in angles})
