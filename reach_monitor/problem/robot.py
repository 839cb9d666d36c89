"""Checks the `robot` section."""

from __future__ import annotations

import re
from statistics import NormalDist

from reach_monitor.problem.definition import ESTIMATE_FIELDS, Robot
from reach_monitor.problem.document import Place
from reach_monitor.problem.errors import quote
from reach_monitor.problem.schema import ProblemFile, UncertaintySection
from reach_monitor.problem.scope import Scope

_FIELD_PATH = re.compile(r"[a-z]\w*(\.[a-z]\w*|\[[0-9]{1,4}\])*", re.ASCII)


def read_robot(file: ProblemFile, scope: Scope) -> Robot | None:
    section = file.robot
    if section is None:
        return None
    uncertainty = section.uncertainty
    estimate = scope.each(section.estimate, ("robot", "estimate"), file.states)
    fallback = scope.each(section.fallback, ("robot", "fallback"), file.controls)
    floor = scope.each(
        dict.fromkeys(file.states, "0") | uncertainty.floor,
        ("robot", "uncertainty", "floor"),
        file.states,
    )
    error = scope.choice(uncertainty.error, ("robot", "uncertainty", "error"), ("any", "bias"))
    return Robot(
        frame=section.frame,
        estimate=tuple(scope.choice(text, place, ESTIMATE_FIELDS) for text, place in estimate),
        sigmas=_read_sigmas(uncertainty, scope, len(file.states)),
        floor=tuple(scope.positive(text, place, or_zero=True) for text, place in floor),
        error_is_bias=error == "bias",
        command=_read_command(
            scope.each(section.command, ("robot", "command"), file.controls), scope
        ),
        fallback=tuple(scope.expression(text, place, ("states",)) for text, place in fallback),
        latency=scope.positive(section.latency, ("robot", "latency"), or_zero=True),
        model_check=scope.choice(section.model_check, ("robot", "model_check"), ("stop", "warn")),
        footprint=_read_footprint(section.footprint, scope) if section.has("footprint") else None,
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


def _read_command(entries: list[tuple[str, Place]], scope: Scope) -> tuple[str, ...]:
    fields: list[str] = []
    for text, place in entries:
        if not _FIELD_PATH.fullmatch(text):
            raise scope.source.error(
                place, f"{quote(text)} is not a message field", "Write a path such as linear.x."
            )
        if text in fields:
            raise scope.source.error(
                place, f"{quote(text)} carries two controls", "Give each control its own field."
            )
        fields.append(text)
    return tuple(fields)


def _read_footprint(value: object, scope: Scope) -> float | tuple[tuple[float, float], ...]:
    place = ("robot", "footprint")
    if not isinstance(value, list):
        return scope.positive(value, place, or_zero=True)
    if len(value) < 3:
        raise scope.source.error(
            place, "a polygon needs three corners", "Write [[x, y], ...], or a radius."
        )
    return tuple(scope.pair(corner, (*place, i), "[x, y]") for i, corner in enumerate(value))
