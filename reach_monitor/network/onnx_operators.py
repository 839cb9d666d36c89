"""The ONNX operators that a policy may apply to its input."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from onnx import TensorProto

from reach_monitor.arrays import Array
from reach_monitor.network.builder import Builder, Signal, join
from reach_monitor.problem.errors import Mistake

INSTEAD = (
    "Choose an output before it with 'policy.output', move it to 'policy.observation' or "
    "'policy.action', or load the torch model with 'analysis: {bounds: lirpa_crown}'."
)


@dataclass(frozen=True)
class Call:
    """One node with its inputs. An input is a `Signal`, a constant array, or None if it is left
    out."""

    builder: Builder
    operator: str
    inputs: list[Any]
    attributes: dict[str, Any]
    evaluate: Callable[[list[Any]], list[Any]]
    """Runs the node on plain arrays."""

    def signal(self, index: int) -> Signal:
        value = self.inputs[index]
        if not isinstance(value, Signal):
            raise Mistake(f"its input {index} does not depend on the observation", INSTEAD)
        return value

    def constant(self, index: int, default: float = 0.0) -> Array:
        value = self.inputs[index] if index < len(self.inputs) else None
        if isinstance(value, Signal):
            raise Mistake(f"its input {index} is not a constant", INSTEAD)
        return np.asarray(default if value is None else value, np.float64)


def _reshaped(x: Signal, shape: tuple[int, ...]) -> Signal:
    return x.take(x.positions().reshape(shape))


def _signal_and_constant(call: Call) -> tuple[Signal, Array]:
    """Returns the two inputs of a commutative operator, with the signal first."""
    if "axis" in call.attributes:
        raise Mistake("it broadcasts along an axis", "Export with opset 7 or later.")
    if len(call.inputs) != 2:
        raise Mistake("it does not have two inputs", INSTEAD)
    side = 0 if isinstance(call.inputs[0], Signal) else 1
    return call.signal(side), call.constant(1 - side)


def _add(call: Call) -> Signal:
    if len(call.inputs) == 2 and all(isinstance(x, Signal) for x in call.inputs):
        return call.builder.add(call.signal(0), call.signal(1))
    return call.builder.shift(*_signal_and_constant(call))


def _sub(call: Call) -> Signal:
    x, y = call.inputs
    return _add(replace(call, inputs=[x, call.builder.negate(y) if isinstance(y, Signal) else -y]))


def _div(call: Call) -> Signal:
    """Divides by a constant, by multiplying with its reciprocal. The bounds allow one spare
    rounding per weight, which covers that."""
    inverse = replace(call, inputs=[call.signal(0), 1 / call.constant(1)])
    return call.builder.scale(*_signal_and_constant(inverse))


def _clip(call: Call) -> Signal:
    floor = call.constant(1, call.attributes.get("min", -np.inf))
    ceiling = call.constant(2, call.attributes.get("max", np.inf))
    return call.builder.at_most(call.builder.at_least(call.signal(0), floor), ceiling)


def _batch_normalization(call: Call) -> Signal:
    if call.attributes.get("training_mode"):
        raise Mistake("it is in training mode", "Call eval() on the model before exporting it.")
    x = call.signal(0)
    builder = call.builder
    shape = (-1,) + (1,) * (len(x.shape) - 2)
    gain, bias, mean, variance = (call.constant(k).reshape(shape) for k in (1, 2, 3, 4))
    gain = gain / np.sqrt(variance + call.attributes.get("epsilon", 1e-5))
    return builder.shift(builder.scale(builder.shift(x, -mean), gain), bias)


def _matmul(call: Call) -> Signal:
    is_on_left = not isinstance(call.inputs[0], Signal)
    x = call.signal(int(is_on_left))
    matrix = call.constant(int(not is_on_left))
    if matrix.ndim > 2:
        raise Mistake("its weights are not a matrix", INSTEAD)
    if is_on_left:
        return _transposed(call.builder.matmul(_transposed(x), matrix.T))
    return call.builder.matmul(x, matrix)


def _transposed(x: Signal) -> Signal:
    return x.take(np.swapaxes(x.positions(), -1, -2)) if len(x.shape) > 1 else x


def _gemm(call: Call) -> Signal:
    option = call.attributes.get
    operands = []
    for value, flag in zip(call.inputs, ("transA", "transB"), strict=False):
        if not isinstance(value, Signal):
            operands.append(
                option("alpha", 1.0) * np.asarray(value.T if option(flag) else value, float)
            )
            continue
        if len(value.shape) != 2:  # Opset 6 files give Gemm more axes, and mean them flattened.
            value = _reshaped(value, (1, -1))
        operands.append(_transposed(value) if option(flag) else value)
    product = _matmul(replace(call, inputs=operands))
    if isinstance(call.inputs[-1], Signal) and len(call.inputs) == 3:
        return call.builder.add(
            product, call.builder.scale(call.signal(2), np.array(option("beta", 1.0)))
        )
    return call.builder.shift(product, option("beta", 1.0) * call.constant(2))


def _conv(call: Call) -> Signal:
    """Imports a convolution whose kernel covers the whole input, which makes it a dense layer."""
    x = call.signal(0)
    kernel = call.constant(1)
    option = call.attributes.get
    is_dense = (
        x.shape[1:] == kernel.shape[1:]
        and not any(option("pads", ()))
        and option("auto_pad", b"NOTSET") in (b"NOTSET", b"VALID")
        and all(step == 1 for step in option("dilations", ()))
    )
    if not is_dense:
        raise Mistake("its kernel does not cover the whole input exactly once", INSTEAD)
    flat = _reshaped(x, (x.shape[0], -1))
    product = call.builder.matmul(flat, kernel.reshape(len(kernel), -1).T)
    result = call.builder.shift(product, call.constant(2))
    return _reshaped(result, result.shape + (1,) * (kernel.ndim - 2))


def _flatten(call: Call) -> Signal:
    x = call.signal(0)
    return _reshaped(x, (int(np.prod(x.shape[: call.attributes.get("axis", 1)])), -1))


def _rearrange(call: Call) -> list[Signal]:
    """Imports an operator that only moves entries, by letting ONNX's own implementation move their
    positions."""
    parts = call.inputs if call.operator == "Concat" else [call.signal(0)]
    if any(isinstance(value, Signal) for value in call.inputs[len(parts) :]):
        raise Mistake("its shape or indices depend on the observation", INSTEAD)
    whole = join(parts)
    positions = []
    start = 0
    for part in parts:
        size = int(np.prod(part.shape))
        positions.append(np.arange(start, start + size).reshape(part.shape))
        start += size
    return [
        whole.take(np.asarray(moved))
        for moved in call.evaluate([*positions, *call.inputs[len(parts) :]])
    ]


def _cast(call: Call) -> Signal:
    if call.attributes["to"] not in (TensorProto.FLOAT, TensorProto.DOUBLE):
        raise Mistake("it rounds to a type other than float or double", "Export in float32.")
    return call.signal(0)


def _dropout(call: Call) -> Signal:
    if call.constant(2).any():
        raise Mistake("it is in training mode", "Call eval() on the model before exporting it.")
    return call.signal(0)


def _activation(default: float = 0.0, least: float = -np.inf) -> Callable[[Call], Signal]:
    """Returns the importer of an activation whose alpha has this default, and must exceed
    `least`."""

    def activate(call: Call) -> Signal:
        alpha = call.attributes.get("alpha", float(np.float32(default)))
        if not least < alpha < 1e6 or (call.operator == "Swish" and alpha != 1):
            raise Mistake(f"its alpha is {alpha:g}", f"Use {default:g}.")
        return call.builder.activate(call.signal(0), call.operator.lower(), alpha)

    return activate


_REARRANGING = (
    "Concat",
    "Expand",
    "Gather",
    "Reshape",
    "Slice",
    "Split",
    "Squeeze",
    "Transpose",
    "Unsqueeze",
)

OPERATORS: dict[str, Callable[[Call], Any]] = {
    "Add": _add,
    "BatchNormalization": _batch_normalization,
    "Cast": _cast,
    "Clip": _clip,
    "Conv": _conv,
    "Div": _div,
    "Dropout": _dropout,
    "Elu": _activation(1.0, least=0.0),
    "Flatten": _flatten,
    "Gemm": _gemm,
    "Identity": lambda call: call.signal(0),
    "LeakyRelu": _activation(0.01, least=-1e6),
    "MatMul": _matmul,
    "Max": lambda call: call.builder.at_least(*_signal_and_constant(call)),
    "Min": lambda call: call.builder.at_most(*_signal_and_constant(call)),
    "Mul": lambda call: call.builder.scale(*_signal_and_constant(call)),
    "Neg": lambda call: call.builder.negate(call.signal(0)),
    "Relu": _activation(),
    "Shape": lambda call: call.evaluate([call.signal(0).offset]),
    "Sigmoid": _activation(),
    "Softplus": _activation(),
    "Sub": _sub,
    "Swish": _activation(1.0),
    "Tanh": _activation(),
    **dict.fromkeys(_REARRANGING, _rearrange),
}
"""The importer of each operator. It returns the node's output, or a list of them."""
