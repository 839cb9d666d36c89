"""Checks what a problem file means, and builds the `Problem`."""

from __future__ import annotations

import os
from dataclasses import replace
from pathlib import Path

from reach_monitor.problem.analysis import read_analysis
from reach_monitor.problem.beams import BeamVector, declare_beams
from reach_monitor.problem.definition import ACTIVATIONS, TIME_TOLERANCE, Condition, Policy, Problem
from reach_monitor.problem.document import Source, read_document
from reach_monitor.problem.errors import quote
from reach_monitor.problem.expression import Expression, number, output_name, variable, variables_of
from reach_monitor.problem.memory import is_of_outputs, remembered_by
from reach_monitor.problem.parser import NAME, OUTPUT
from reach_monitor.problem.robot import read_robot
from reach_monitor.problem.schema import ProblemFile, validate
from reach_monitor.problem.scope import Scope
from reach_monitor.problem.vectors import entries

MAX_NAMES = 1000
MAX_PERIODS = 100_000

_SEEN_BY_POLICY = ("states", "inputs", "disturbances", "policy")
_SEEN_BY_PLANT = ("states", "inputs", "disturbances", "controls")
_EVERYTHING = (*_SEEN_BY_PLANT, "policy", "vectors")


def load_problem(path: str | os.PathLike[str], *, network: object = None) -> Problem:
    """Reads and validates a problem file, or raises `ProblemError`.

    `network`, a `torch.nn.Module` or a path, takes the place of `policy.network`.
    The network is opened, and its sizes are checked, by whatever uses the network.
    """
    return build_problem(*read_document(Path(path)), network)


def build_problem(document: object, source: Source, network: object = None) -> Problem:
    """Validates a document from `read_document`, and builds its `Problem`."""
    file = validate(document, source)
    scope = Scope(source)
    _declare_names(file, scope)
    beams = declare_beams(file, scope)
    _declare_definitions(file, scope)
    dynamics = _read_dynamics(file, scope)
    policy = _read_policy(file, scope, network, beams)
    horizon = _read_horizon(file, scope, policy)
    initial = scope.each(file.initial, ("initial",), file.states) if file.has("initial") else None
    problem = Problem(
        source=source,
        states=tuple(file.states),
        controls=tuple(file.controls),
        inputs={k: scope.value_or_range(v, ("inputs", k)) for k, v in file.inputs.items()},
        disturbances={k: scope.range(v, ("disturbances", k)) for k, v in file.disturbances.items()},
        dynamics=dynamics,
        is_discrete=file.has("update"),
        policy=policy,
        initial=tuple(scope.value_or_range(*entry) for entry in initial) if initial else None,
        horizon=horizon,
        safe=tuple(_read_safe(file, i, scope, horizon, policy) for i in range(len(file.safe))),
        goal=tuple(scope.condition(text, ("goal", i)) for i, text in enumerate(file.goal)),
        analysis=read_analysis(file, scope, policy.period, horizon),
        robot=read_robot(file, dynamics, policy, scope),
    )
    object.__setattr__(problem, "document", document)
    return problem


def _declare_names(file: ProblemFile, scope: Scope) -> None:
    for section in ("states", "controls", "inputs", "disturbances"):
        names = getattr(file, section)
        if len(names) > MAX_NAMES:
            raise scope.source.error(
                (section,), f"there are {len(names)} names", f"Use at most {MAX_NAMES}."
            )
        if not names and isinstance(names, list):
            raise scope.source.error((section,), "the list is empty", "Give at least one name.")
        for index, name in enumerate(names):
            scope.declare(name, (section, index if isinstance(names, list) else name))
    for name, text in file.constants.items():
        place = ("constants", name)
        scope.declare(name, place, number(scope.number(text, place)))


def _declare_definitions(file: ProblemFile, scope: Scope) -> None:
    for name, text in file.definitions.items():
        place = ("definitions", name)
        scope.declare(name, place, scope.expression(text, place, _EVERYTHING))


def _read_dynamics(file: ProblemFile, scope: Scope) -> tuple[Expression, ...]:
    if file.has("dynamics") == file.has("update"):
        raise scope.source.error(
            ("update",) if file.has("update") else (),
            "exactly one of 'dynamics' and 'update' is needed",
            "Use 'dynamics' for time derivatives, or 'update' for next values.",
        )
    key = "update" if file.has("update") else "dynamics"
    rates = scope.each(getattr(file, key), (key,), file.states)
    return tuple(scope.expression(text, place, _SEEN_BY_PLANT) for text, place in rates)


def _read_policy(
    file: ProblemFile, scope: Scope, network: object, beams: tuple[BeamVector, ...]
) -> Policy:
    section = file.policy
    for key in ("update", "robot"):
        if file.has(key) and not section.has("period"):
            raise scope.source.error(
                ("policy",), f"'{key}' needs the key 'period'", "Add the period in seconds."
            )
    period = scope.positive(section.period, ("policy", "period")) if section.has("period") else None
    if network is None and file.robot and not section.has("network"):
        return _without_network(file, scope, period)
    if network is None and not section.network:
        raise scope.source.error(("policy",), "the key 'network' is missing", "Add it.")
    if network is None:
        network = scope.source.path.parent / section.network
    if section.has("activation"):
        scope.choice(section.activation, ("policy", "activation"), ACTIVATIONS)
    observation = _read_observation(file, scope)
    action = _read_action(file, scope)
    memory = remembered_by([*observation, *action], dict(zip(file.controls, action, strict=True)))
    if memory and not period:
        raise scope.source.error(
            ("policy",), "previous(...) needs the key 'period'", "Add the period in seconds."
        )
    return Policy(
        network=Path(network) if isinstance(network, str | os.PathLike) else network,
        activation=section.activation or None,
        output=section.output or None,
        period=period,
        observation=observation,
        action=action,
        has_default_action=not section.has("action"),
        beams=beams,
        memory=memory,
    )


def _read_observation(file: ProblemFile, scope: Scope) -> tuple[Expression, ...]:
    """One expression per input of the network. A vector gives one for each of its entries."""
    texts = file.policy.observation if file.policy.has("observation") else file.states
    observation: list[Expression] = []
    for index, text in enumerate(texts):
        place = ("policy", "observation", index)
        item = scope.expression(text, place, (*_SEEN_BY_POLICY, "vectors"))
        if any(map(is_of_outputs, variables_of([item]))):
            raise scope.source.error(
                place, "the network cannot observe its present outputs", "Use previous(...)."
            )
        observation += entries(item)
    return tuple(observation)


def _without_network(file: ProblemFile, scope: Scope, period: float | None) -> Policy:
    """Builds the policy of a file that guards any controller, and refuses the keys that need a
    network."""
    for key in ("observation", "action", "output", "activation", "beams"):
        if file.policy.has(key):
            raise scope.source.error(
                ("policy",),
                f"the key 'network' is missing, which '{key}' describes",
                f"Add it. Or, to guard any controller, remove '{key}'.",
            )
    if file.goal:
        raise scope.source.error(
            ("goal",),
            "without a network there is no look-ahead, so this would never be checked",
            "Remove it, or name policy.network.",
        )
    return Policy(
        network=None,
        activation=None,
        output=None,
        period=period,
        observation=(),
        action=(),
        has_default_action=False,
    )


def _read_action(file: ProblemFile, scope: Scope) -> tuple[Expression, ...]:
    if not file.policy.has("action"):
        return tuple(variable(output_name(index)) for index in range(len(file.controls)))
    action = []
    for text, place in scope.each(file.policy.action, ("policy", "action"), file.controls):
        outputs = {
            name: variable(output_name(int(name[1:])))
            for name in NAME.findall(text)
            if OUTPUT.fullmatch(name)
        }
        for name in sorted(outputs.keys() & scope.names.keys()):
            raise scope.source.error(
                place,
                f"{quote(name)} could be the network's output or the name that you declared",
                "Rename yours.",
            )
        action.append(scope.expression(text, place, _SEEN_BY_POLICY, outputs))
    return tuple(action)


def _read_horizon(file: ProblemFile, scope: Scope, policy: Policy) -> float:
    period = policy.period
    if not file.has("horizon"):
        if policy.has_network or not period:
            remedy = "Add it at the top level: the seconds to look ahead, as in 'horizon: 1'."
            raise scope.source.error((), "the key 'horizon' is missing", remedy)
        return period  # Nothing looks ahead.
    horizon = scope.positive(file.horizon, ("horizon",))
    if horizon < 1e-12:
        raise scope.source.error(("horizon",), f"{horizon:g} is below 1e-12", "Use seconds.")
    periods = horizon / period if period else 1.0
    if periods > MAX_PERIODS:
        raise scope.source.error(
            ("horizon",),
            f"the horizon is {periods:.3g} periods, above the limit of {MAX_PERIODS}",
            "Shorten it, or lengthen the period: both are in seconds.",
        )
    if file.has("update") and abs(periods - max(1, round(periods))) > TIME_TOLERANCE:
        raise scope.source.error(
            ("horizon",),
            f"the horizon is {periods:.10g} periods",
            "With 'update', make it a whole number of periods.",
        )
    return horizon


def _read_safe(
    file: ProblemFile, index: int, scope: Scope, horizon: float, policy: Policy
) -> Condition:
    section = file.safe[index]
    condition = scope.condition(section.holds, ("safe", index))
    if not section.has("during"):
        return condition
    place = ("safe", index, "during")
    start, end = scope.range(section.during, place)
    is_empty = start > horizon or end < 0
    if file.has("update") and policy.period:
        last_instant = (end / policy.period + TIME_TOLERANCE) // 1
        is_empty = is_empty or last_instant < start / policy.period - TIME_TOLERANCE
    if is_empty:
        raise scope.source.error(
            place,
            "the loop has no state in this interval, so the condition would never be checked",
            f"Give times in seconds between 0 and the horizon, {horizon:g}.",
        )
    return replace(condition, start=start, end=end)
