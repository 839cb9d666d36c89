"""Guards a robot that a neural network drives, with sound reachability.

`__all__` is the public Python API. Everything else in the package is internal.
"""

from __future__ import annotations

import importlib
import pkgutil
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from reach_monitor.modeling.building import problem_from_sympy
    from reach_monitor.modeling.saving import save_problem
    from reach_monitor.problem.definition import Problem
    from reach_monitor.problem.errors import ProblemError
    from reach_monitor.problem.loader import load_problem
    from reach_monitor.reach.counterexample import Counterexample
    from reach_monitor.reach.inclusion import Function, Inclusion
    from reach_monitor.reach.tube import Tube
    from reach_monitor.reach.verification import Verification, verify
    from reach_monitor.safety.guard import Guard, GuardDecision

__version__ = "0.1.0"
__all__ = [
    "Counterexample",
    "Function",
    "Guard",
    "GuardDecision",
    "Inclusion",
    "Problem",
    "ProblemError",
    "Tube",
    "Verification",
    "load_problem",
    "problem_from_sympy",
    "save_problem",
    "verify",
]

# The generated reach_monitor.msg lives in the colcon install, which a checkout must not hide.
__path__ = pkgutil.extend_path(__path__, __name__)

# Imported on first use, so that the arbiter loads neither Numba nor ONNX.
_HOMES = {
    "Counterexample": "reach.counterexample",
    "Function": "reach.inclusion",
    "Guard": "safety.guard",
    "GuardDecision": "safety.guard",
    "Inclusion": "reach.inclusion",
    "Problem": "problem.definition",
    "ProblemError": "problem.errors",
    "Tube": "reach.tube",
    "Verification": "reach.verification",
    "load_problem": "problem.loader",
    "problem_from_sympy": "modeling.building",
    "save_problem": "modeling.saving",
    "verify": "reach.verification",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
