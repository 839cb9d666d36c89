"""Checks `method` and the `analysis` section."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from reach_monitor.problem.definition import (
    BOUNDS,
    CORNERS,
    METHODS,
    TIME_TOLERANCE,
    Adaptive,
    Analysis,
    Problem,
)
from reach_monitor.problem.document import Place
from reach_monitor.problem.errors import quote
from reach_monitor.problem.expression import Evaluator
from reach_monitor.problem.schema import AdaptiveSection, ProblemFile
from reach_monitor.problem.scope import Scope

MAX_UNIFORM_CELLS = 1_000_000


def read_analysis(
    file: ProblemFile, scope: Scope, period: float | None, horizon: float
) -> Analysis:
    section = file.analysis
    here = ("analysis",)
    corners = [scope.choice(name, (*here, "corners"), CORNERS) for name in section.corners]
    jacobian = scope.choice(section.jacobian, (*here, "jacobian"), ("mixed", "plain"))
    return Analysis(
        method=scope.choice(file.method, ("method",), METHODS),
        bounds=scope.choice(section.bounds, (*here, "bounds"), BOUNDS),
        corners=tuple(corners) or CORNERS,
        is_mixed=jacobian == "mixed",
        redundant=tuple(
            _read_coefficients(text, (*here, "redundant", index), file.states, scope)
            for index, text in enumerate(section.redundant)
        ),
        uniform=_read_uniform(section.uniform, file.states, scope)
        if section.has("uniform")
        else None,
        adaptive=_read_adaptive(section.adaptive, scope) if section.adaptive else None,
        euler=_read_euler(section.euler, period, horizon, scope) if section.has("euler") else None,
    )


def configured(problem: Problem, method: str | None = None, bounds: str | None = None) -> Problem:
    """Returns the problem with another method or other bounds. Raises `ProblemError` if its options
    do not go together."""
    scope = Scope(problem.source)
    analysis = problem.analysis
    analysis = replace(
        analysis,
        method=scope.choice(method or analysis.method, ("method",), METHODS),
        bounds=scope.choice(bounds or analysis.bounds, ("analysis", "bounds"), BOUNDS),
    )
    for key in ("euler", "adaptive"):
        if getattr(analysis, key) and not analysis.uses_boxes:
            raise problem.source.error(
                ("analysis", key),
                f"{analysis.method} does not take this option",
                f"Remove it, or use one of the methods {', '.join(METHODS[1:])}.",
            )
    return replace(problem, analysis=analysis)


def _read_coefficients(
    text: str, place: Place, states: list[str], scope: Scope
) -> tuple[float, ...]:
    """Reads a linear expression, and returns its coefficient on each state. These coefficients
    define the redundant variable, so their rounding does not matter."""
    samples = (
        np.random.default_rng(0).normal(size=(8, len(states))) * np.logspace(-1, 2, 8)[:, None]
    )
    points = np.vstack([np.zeros(len(states)), np.eye(len(states)), samples])
    evaluate = Evaluator([scope.expression(text, place, ("states",))])
    values = np.broadcast_to(evaluate(dict(zip(states, points.T, strict=True)))[0], len(points))
    is_linear = np.isfinite(values).all()
    if is_linear:
        coefficients = values[1 : 1 + len(states)] - values[0]
        is_linear = coefficients.any() and np.allclose(values[0] + points @ coefficients, values)
    if not is_linear:
        raise scope.source.error(
            place, f"{quote(text)} is not linear in the states", "Write a sum such as 'x - 2 * v'."
        )
    return tuple(coefficients.tolist())


def _read_uniform(value: object, states: list[str], scope: Scope) -> tuple[int, ...]:
    """Reads the number of pieces for each state, from one number for all or from a mapping."""
    place = ("analysis", "uniform")
    given = (
        dict.fromkeys(states, "1") | value
        if isinstance(value, dict)
        else dict.fromkeys(states, value)
    )
    pieces = tuple(
        scope.whole(*entry, 1, MAX_UNIFORM_CELLS) for entry in scope.each(given, place, states)
    )
    if math.prod(pieces) > MAX_UNIFORM_CELLS:
        raise scope.source.error(
            place,
            f"this makes over {MAX_UNIFORM_CELLS} cells",
            "Split fewer states, as in '{x: 4}'.",
        )
    return pieces


def _read_adaptive(section: AdaptiveSection, scope: Scope) -> Adaptive:
    place = ("analysis", "adaptive")
    depth = scope.whole(section.depth, (*place, "depth"), 0, 30)
    return Adaptive(
        epsilon=scope.positive(section.epsilon, (*place, "epsilon"), or_zero=True),
        depth=depth,
        network_depth=scope.whole(
            section.network_depth or str(depth), (*place, "network_depth"), 0, 30
        ),
    )


def _read_euler(text: str, period: float | None, horizon: float, scope: Scope) -> float:
    place = ("analysis", "euler")
    step = scope.positive(text, place)
    if horizon > 1e6 * step:
        raise scope.source.error(place, "this takes over a million steps", "Use a longer one.")
    steps = period / step if period else 1.0
    if not steps < 1e6 or abs(steps - max(1, round(steps))) > TIME_TOLERANCE:
        raise scope.source.error(
            place, f"the period is {steps:.10g} steps", "Make it a whole number, below a million."
        )
    return step
