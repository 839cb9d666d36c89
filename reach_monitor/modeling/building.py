"""The public way to build a problem from sympy. Importing this module does not need sympy."""

from __future__ import annotations

import importlib.util
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from reach_monitor.problem.definition import Problem
from reach_monitor.problem.document import Source
from reach_monitor.problem.errors import ProblemError
from reach_monitor.problem.loader import build_problem


def problem_from_sympy(
    *,
    states: Any,
    controls: Any,
    policy: Mapping[str, Any],
    dynamics: Any = None,
    update: Any = None,
    constants: Mapping[Any, Any] | None = None,
    inputs: Mapping[Any, Any] | None = None,
    disturbances: Mapping[Any, Any] | None = None,
    definitions: Mapping[Any, Any] | None = None,
    initial: Any = None,
    horizon: Any = None,
    safe: Any = None,
    goal: Any = None,
    method: str | None = None,
    analysis: Mapping[str, Any] | None = None,
    robot: Mapping[str, Any] | None = None,
) -> Problem:
    """Builds a problem from sympy expressions, or raises `ProblemError`. See docs/sympy.md.

    The keywords are the keys of a problem file. A name is a Symbol or a dynamic symbol, a list may
    be a Matrix, and a condition is a relation such as `x <= 1`. `dynamics`, `update` and `initial`
    are either mappings by state, or in the order of `states`. `policy["network"]` is a path or a
    `torch.nn.Module`.

    A string is read as in a problem file. It is never given to sympy, which would run it as code.
    """
    if not importlib.util.find_spec("sympy"):
        raise ProblemError("problem_from_sympy needs sympy. Run: pip install sympy")
    from reach_monitor.modeling.translation import translate

    source = Source(Path("problem_from_sympy"))
    if not isinstance(policy, Mapping):
        raise source.error(
            ("policy",), "expected a mapping", "Write {'network': 'policy.onnx', 'period': 0.1}."
        )
    network = policy.get("network")
    if isinstance(network, str | os.PathLike):
        network = Path(network).absolute()
    sections = {
        "states": states,
        "controls": controls,
        "constants": constants,
        "inputs": inputs,
        "disturbances": disturbances,
        "definitions": definitions,
        "dynamics": dynamics,
        "update": update,
        "policy": {**policy, "network": network if isinstance(network, Path) else None},
        "initial": initial,
        "horizon": horizon,
        "safe": safe,
        "goal": goal,
        "method": method,
        "analysis": analysis,
        "robot": robot,
    }
    return build_problem(translate(sections, source), source, network)
