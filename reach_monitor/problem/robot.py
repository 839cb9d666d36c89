"""Checks the `robot` section."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from statistics import NormalDist

from reach_monitor.problem import geometry
from reach_monitor.problem.definition import Policy
from reach_monitor.problem.document import Place
from reach_monitor.problem.errors import quote
from reach_monitor.problem.expression import Expression, variables_of
from reach_monitor.problem.frames import check_frames, read_base_frame, read_frames
from reach_monitor.problem.robot_definition import (
    ESTIMATE_FIELDS,
    INTERVENTIONS,
    Drift,
    Fallback,
    Rest,
    Robot,
)
from reach_monitor.problem.schema import ProblemFile, RobotSection, UncertaintySection
from reach_monitor.problem.scope import Scope
from reach_monitor.problem.sensors import read_costmaps, read_keep_outs, read_sensors

_FIELD_PATH = re.compile(r"[a-z]\w*(\.[a-z]\w*|\[[0-9]{1,4}\])*", re.ASCII)
_SHORTEST_CYCLE, _LONGEST = 0.001, 600.0
_LONGEST_TWIST_WINDOW = 1.0


def read_robot(
    file: ProblemFile, dynamics: Sequence[Expression], policy: Policy, scope: Scope
) -> Robot | None:
    section = file.robot
    if section is None:
        return None
    uncertainty, inner = section.uncertainty, ("robot", "uncertainty")
    floors = scope.each(
        dict.fromkeys(file.states, "0") | uncertainty.floor, (*inner, "floor"), file.states
    )
    floor = tuple(scope.positive(text, place, or_zero=True) for text, place in floors)
    drift = {
        key: scope.positive(text, (*inner, "drift", key), or_zero=True)
        for key, text in uncertainty.drift
    }
    followed = [
        scope.choice(name, ("robot", "inputs", name), list(file.inputs)) for name in section.inputs
    ]
    inputs = _read_paths(scope.each(section.inputs, ("robot", "inputs"), followed), "inputs", scope)
    fallback = _read_fallback(section, file.controls, scope)
    # A fallback that brakes on a late and noisy estimate creeps by a few times its error.
    creep = 0.1 + 3 * max((floor[file.states.index(x)] for x in fallback.states), default=0.0)
    robot = Robot(
        frame=section.frame,
        base_frame=read_base_frame(section, scope),
        frames=read_frames(section, scope),
        estimate=_read_estimate(section, file.states, scope),
        sigmas=_read_sigmas(uncertainty, scope, len(file.states)),
        floor=floor,
        placeholder_variance=_read_placeholders(section, file.states, scope),
        twist_window=scope.positive(
            uncertainty.twist_window, (*inner, "twist_window"), or_zero=True
        ),
        error_is_bias=scope.choice(uncertainty.error, (*inner, "error"), ("any", "bias")) == "bias",
        drift=Drift(**drift),
        command=_read_paths(
            scope.each(section.command, ("robot", "command"), file.controls), "controls", scope
        ),
        inputs=dict(zip(followed, inputs, strict=True)),
        fallback=fallback,
        intervention=scope.choice(section.intervention, ("robot", "intervention"), INTERVENTIONS),
        limits=_read_limits(section, file.controls, policy, scope),
        cycle=_read_cycle(section, policy, file.has("update"), scope),
        latency=_read_seconds(section.latency, ("robot", "latency"), scope),
        base_timeout=_read_seconds(section.base_timeout, ("robot", "base_timeout"), scope),
        rest=_read_rest(
            section, _coasting_states(file, section, dynamics), creep, file.states, scope
        ),
        escape=scope.positive(section.escape, ("robot", "escape"), or_zero=True),
        model_check=scope.choice(section.model_check, ("robot", "model_check"), ("stop", "warn")),
        footprint=geometry.read_footprint(section.footprint, scope)
        if section.has("footprint")
        else None,
        obstacles=tuple(geometry.read_obstacle(name, section, scope) for name in section.obstacles),
        map=geometry.read_map(section, scope) if section.has("map") else None,
        sensors=read_sensors(section, scope),
        keep_outs=read_keep_outs(section, scope),
        costmaps=read_costmaps(section, scope),
    )
    geometry.check_geometry(robot, scope)
    check_frames(robot, scope)
    _check_twist_window(robot, file, dynamics, scope)
    return robot


def _read_estimate(section: RobotSection, states: list[str], scope: Scope) -> tuple[str, ...]:
    """Either fields of an Odometry, or names in a State message."""
    given = section.estimate if section.has("estimate") else {name: name for name in states}
    entries = scope.each(given, ("robot", "estimate"), states)
    if any("." in text for text, _ in entries):
        return tuple(scope.choice(text, place, ESTIMATE_FIELDS) for text, place in entries)
    return tuple(text for text, _ in entries)


def _read_placeholders(section: RobotSection, states: list[str], scope: Scope) -> dict[str, float]:
    estimate = _read_estimate(section, states, scope)
    fields = ESTIMATE_FIELDS if estimate[0] in ESTIMATE_FIELDS else estimate
    place = ("robot", "uncertainty", "placeholder_variance")
    return {
        scope.choice(field, (*place, field), fields): scope.positive(text, (*place, field))
        for field, text in section.uncertainty.placeholder_variance.items()
    }


def _check_twist_window(
    robot: Robot, file: ProblemFile, dynamics: Sequence[Expression], scope: Scope
) -> None:
    if not robot.twist_window:
        return
    twist = [file.states[k] for k in robot.twist]
    used = variables_of([dynamics[k] for k in robot.twist])
    others = [name for name in used if name not in (*twist, *file.controls, *file.disturbances)]
    if robot.twist_window > _LONGEST_TWIST_WINDOW:
        cause = f"{robot.twist_window:g} is above {_LONGEST_TWIST_WINDOW:g} seconds"
    elif not twist or file.has("update"):
        cause = "this needs 'dynamics', and a state that is read from an odometry's twist"
    elif others:
        cause = f"the twist's rate may not depend on {quote(others[0])}"
    elif robot.fallback.states:
        cause = "the proof does not cover a fallback that reads a filtered estimate"
    else:
        return
    remedy = "Remove it, and cover the filter's lag with uncertainty.floor."
    raise scope.source.error(("robot", "uncertainty", "twist_window"), cause, remedy)


def _read_seconds(text: str, place: Place, scope: Scope) -> float:
    seconds = scope.positive(text, place, or_zero=True)
    if seconds > _LONGEST:
        raise scope.source.error(place, f"{seconds:g} is above {_LONGEST:g}", "Use seconds.")
    return seconds


def _read_limits(
    section: RobotSection, controls: list[str], policy: Policy, scope: Scope
) -> tuple[tuple[float, float], ...]:
    if section.has("limits"):
        entries = scope.each(section.limits, ("robot", "limits"), controls)
        return tuple(scope.range(value, place) for value, place in entries)
    if policy.has_network and section.intervention != "steer":
        return ((-math.inf, math.inf),) * len(controls)
    remedy = f"Give each control its range, as in 'limits: {{{controls[0]}: [-1, 1]}}'."
    if policy.has_network:
        raise scope.source.error(("robot", "intervention"), "steer needs the key 'limits'", remedy)
    raise scope.source.error(
        ("robot",),
        "the key 'limits' is missing, and so is policy.network",
        f"{remedy} Or name the network.",
    )


def _read_cycle(section: RobotSection, policy: Policy, is_discrete: bool, scope: Scope) -> float:
    assert policy.period
    if not section.has("cycle"):
        return policy.period
    place = ("robot", "cycle")
    cycle = scope.positive(section.cycle, place)
    if not _SHORTEST_CYCLE <= cycle <= _LONGEST:
        raise scope.source.error(
            place, f"{cycle:g} is not between {_SHORTEST_CYCLE:g} and {_LONGEST:g}", "Use seconds."
        )
    if is_discrete and cycle != policy.period:
        raise scope.source.error(
            place,
            "with 'update', the plant moves once per policy.period, and so does the monitor",
            "Remove this, or describe the plant under 'dynamics'.",
        )
    return cycle


def _read_fallback(section: RobotSection, controls: list[str], scope: Scope) -> Fallback:
    pairs = []
    for value, place in scope.each(section.fallback, ("robot", "fallback"), controls):
        texts = value if isinstance(value, list) and len(value) == 2 else [value]
        if not all(isinstance(text, str) for text in texts):
            raise scope.source.error(
                place, "expected an expression or two", "Write one, or [low, high]."
            )
        ends = [scope.expression(text, place, ("states",)) for text in texts]
        if not variables_of(ends):
            scope.range([texts[0], texts[-1]], place)
        pairs.append((ends[0], ends[-1]))
    return Fallback(*zip(*pairs, strict=True))


def _coasting_states(
    file: ProblemFile, section: RobotSection, dynamics: Sequence[Expression]
) -> list[str]:
    """The pose, or without one the states that no control drives directly, or else all."""
    pose = [name for name in file.states if section.estimate.get(name) in ESTIMATE_FIELDS[:6]]
    rates = zip(file.states, dynamics, strict=True)
    coasting = [name for name, rate in rates if not {*variables_of([rate])} & {*file.controls}]
    return pose or coasting or file.states


def _read_rest(
    robot: RobotSection, default: list[str], speed: float, states: list[str], scope: Scope
) -> Rest:
    section, place = robot.rest, ("robot", "rest")
    names = [scope.choice(name, (*place, "states"), states) for name in section.states]
    return Rest(
        states=tuple(names or default),
        speed=scope.positive(section.speed, (*place, "speed")) if section.has("speed") else speed,
        within=_read_seconds(section.within, (*place, "within"), scope),
        hold=_read_seconds(section.hold, (*place, "hold"), scope),
    )


def _read_sigmas(section: UncertaintySection, scope: Scope, states: int) -> float:
    place = ("robot", "uncertainty")
    if not section.has("confidence"):
        return scope.positive(section.sigmas, (*place, "sigmas"))
    if section.has("sigmas"):
        raise scope.source.error(place, "'sigmas' and 'confidence' are both set", "Keep one.")
    confidence = scope.number(section.confidence, (*place, "confidence"))
    if not 0 < confidence < 1:
        raise scope.source.error(
            (*place, "confidence"),
            f"{confidence:g} is not a probability below 1",
            "Use a number between 0 and 1, such as 0.999.",
        )
    # The union bound over both tails of every state holds for any correlation.
    return -NormalDist().inv_cdf((1 - confidence) / (2 * states))


def _read_paths(entries: list[tuple[str, Place]], kind: str, scope: Scope) -> tuple[str, ...]:
    fields: list[str] = []
    for text, place in entries:
        if not _FIELD_PATH.fullmatch(text):
            raise scope.source.error(
                place, f"{quote(text)} is not a message field", "Write a path such as linear.x."
            )
        if text in fields:
            raise scope.source.error(
                place, f"{quote(text)} carries two {kind}", "Give each its own field."
            )
        fields.append(text)
    return tuple(fields)
