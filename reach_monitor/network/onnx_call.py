"""What the importer of an ONNX operator is given."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from reach_monitor.arrays import Array
from reach_monitor.network.builder import WITHOUT_NETWORK, Builder
from reach_monitor.network.signals import Signal
from reach_monitor.problem.errors import Mistake

INSTEAD = (
    "Choose a tensor before it with 'policy.output', move it to 'policy.observation' or "
    "'policy.action', or load the torch model with 'analysis: {bounds: lirpa_crown}'. "
    + WITHOUT_NETWORK
)
IN_TRAINING = "it is in training mode", "Call eval() on the model before exporting it."


@dataclass(frozen=True)
class Call:
    """One node with its inputs. An input is a `Signal`, a constant array, or None if it is left
    out."""

    builder: Builder
    operator: str
    opset: int
    inputs: list[Any]
    unread: dict[str, Any]
    """The attributes that the importer has not asked for. The node is refused if any are left."""
    evaluate: Callable[[list[Any]], list[Any]]
    """Runs the node on plain arrays."""

    def option(self, name: str, default: Any = None) -> Any:
        """Returns an attribute, and marks it as read. Ask for each only once."""
        return self.unread.pop(name, default)

    def signal(self, index: int) -> Signal:
        value = self.inputs[index]
        if not isinstance(value, Signal):
            raise Mistake(f"its input {index} does not depend on the observation", INSTEAD)
        return value

    def constant(self, index: int, default: Any = 0.0) -> Array:
        value = self.inputs[index] if index < len(self.inputs) else None
        if isinstance(value, Signal):
            raise Mistake(f"its input {index} is not a constant", INSTEAD)
        return np.asarray(default if value is None else value, np.float64)
