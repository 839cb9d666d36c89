"""The ONNX operators that a policy may apply to its input."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from reach_monitor.network.builder import Builder, Signal
from reach_monitor.network.layers import Array
from reach_monitor.problem.errors import Mistake

_DENSE_ONLY = "Export a network of dense layers."


@dataclass(frozen=True)
class Call:
    """One node. An input is a `Signal`, a constant array, or None if it is left out."""

    builder: Builder
    operator: str
    inputs: list[Any]
    attributes: dict[str, Any]

    def signal(self, index: int) -> Signal:
        value = self.inputs[index]
        if not isinstance(value, Signal):
            raise Mistake(f"its input {index} does not depend on the observation", _DENSE_ONLY)
        return value

    def constant(self, index: int, default: float = 0.0) -> Array:
        value = self.inputs[index] if index < len(self.inputs) else None
        if isinstance(value, Signal):
            raise Mistake(f"its input {index} is not a constant", _DENSE_ONLY)
        return np.asarray(default if value is None else value, np.float64)


def _reshaped(x: Signal, shape: tuple[int, ...]) -> Signal:
    return x.take(x.positions().reshape(shape))


def _add(call: Call) -> Signal:
    side = 0 if isinstance(call.inputs[0], Signal) else 1
    x, constant = call.signal(side), call.constant(1 - side)
    if "axis" in call.attributes:
        raise Mistake("it broadcasts along an axis", "Export with opset 7 or later.")
    if call.operator == "Sub" and side == 1:
        x = call.builder.scale(x, np.array(-1.0))
    elif call.operator == "Sub":
        constant = -constant
    return call.builder.shift(x, constant)


def _matmul(call: Call) -> Signal:
    matrix = call.constant(1)
    if matrix.ndim > 2:
        raise Mistake("its weights are not a matrix", _DENSE_ONLY)
    return call.builder.matmul(call.signal(0), matrix)


def _gemm(call: Call) -> Signal:
    x, matrix, option = call.signal(0), call.constant(1), call.attributes.get
    if len(x.shape) != 2:  # Opset 6 files give Gemm more axes, and mean them flattened.
        x = _reshaped(x, (1, -1))
    if option("transA"):
        x = x.take(x.positions().T)
    # Products of two float32 numbers are exact in float64.
    matrix = option("alpha", 1.0) * (matrix.T if option("transB") else matrix)
    product = call.builder.matmul(x, matrix)
    return call.builder.shift(product, option("beta", 1.0) * call.constant(2))


def _conv(call: Call) -> Signal:
    x, kernel, option = call.signal(0), call.constant(1), call.attributes.get
    is_dense = (
        x.shape[1:] == kernel.shape[1:]
        and not any(option("pads", ()))
        and option("auto_pad", b"NOTSET") in (b"NOTSET", b"VALID")
        and all(step == 1 for step in option("dilations", ()))
    )
    if not is_dense:
        raise Mistake("its kernel does not cover the whole input exactly once", _DENSE_ONLY)
    flat = _reshaped(x, (x.shape[0], -1))
    product = call.builder.matmul(flat, kernel.reshape(len(kernel), -1).T)
    result = call.builder.shift(product, call.constant(2))
    return _reshaped(result, result.shape + (1,) * (kernel.ndim - 2))


def _flatten(call: Call) -> Signal:
    x = call.signal(0)
    return _reshaped(x, (int(np.prod(x.shape[: call.attributes.get("axis", 1)])), -1))


def _activation(call: Call) -> Signal:
    return call.builder.activate(call.signal(0), call.operator.lower())


OPERATORS: dict[str, Callable[[Call], Signal]] = {
    "Add": _add,
    "Conv": _conv,
    "Flatten": _flatten,
    "Gemm": _gemm,
    "Identity": lambda call: call.signal(0),
    "MatMul": _matmul,
    "Relu": _activation,
    "Sigmoid": _activation,
    "Sub": _add,
    "Tanh": _activation,
}
