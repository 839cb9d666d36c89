"""The ONNX operators that a policy may apply to its input."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from onnx import TensorProto

from reach_monitor.network import onnx_windows as windows
from reach_monitor.network.builder import Builder
from reach_monitor.network.onnx_call import IN_TRAINING, INSTEAD, Call
from reach_monitor.network.signals import Signal, join
from reach_monitor.problem.errors import Mistake

_DEFAULT_EPSILON = float(np.float32(1e-5))


def _commutative(with_signal: Callable[..., Signal], with_constant: Callable[..., Signal]) -> Any:
    """Returns the importer of an operator whose inputs may come in any order, from the two methods
    of `Builder` that apply it."""

    def apply(call: Call) -> Signal:
        def combine(x: Signal, other: Any) -> Signal:
            if isinstance(other, Signal):
                return with_signal(call.builder, x, other)
            return with_constant(call.builder, x, np.asarray(other, np.float64))

        first, *others = sorted(call.inputs, key=lambda value: not isinstance(value, Signal))
        return functools.reduce(combine, others, first)

    return apply


def _minimum(builder: Builder, x: Signal, y: Signal) -> Signal:
    return builder.negate(builder.maximum(builder.negate(x), builder.negate(y)))


def _product(builder: Builder, x: Signal, y: Signal) -> Signal:
    return builder.activate(x, "square") if x is y else builder.multiply(x, y)


def _sub(call: Call) -> Signal:
    x, y = call.inputs
    if not isinstance(y, Signal):
        return call.builder.shift(x, -call.constant(1))
    if not isinstance(x, Signal):
        return call.builder.shift(call.builder.negate(y), call.constant(0))
    return call.builder.subtract(x, y)


def _sqrt(builder: Builder, x: Signal) -> Signal:
    if not (builder.range_of(x)[:, 0] >= 0).all():
        raise Mistake("it takes the root of a value that may be negative", INSTEAD)
    return builder.activate(x, "sqrt")


def _reciprocal(builder: Builder, x: Signal) -> Signal:
    if not (builder.range_of(x)[:, 0] > 0).all():
        raise Mistake("it divides by a value that may be 0 or negative", INSTEAD)
    return builder.activate(x, "reciprocal")


def _div(call: Call) -> Signal:
    """Divides by multiplying with the reciprocal. The bounds allow one spare rounding per weight,
    which covers that of a constant."""
    builder = call.builder
    x, y = call.inputs[:2]
    if not isinstance(y, Signal):
        return builder.scale(x, np.asarray(1 / call.constant(1)))
    if not isinstance(x, Signal):
        return builder.scale(_reciprocal(builder, y), call.constant(0))
    return builder.multiply(x, _reciprocal(builder, y))


def _pow(call: Call) -> Signal:
    exponent = call.constant(1)
    if exponent.size != 1 or exponent.item() != 2:
        raise Mistake("its exponent is not 2", INSTEAD)
    return call.builder.activate(call.signal(0), "square").broadcast(exponent.shape)


def _clip(call: Call) -> Signal:
    floor = call.constant(1, call.option("min", -np.inf))
    ceiling = call.constant(2, call.option("max", np.inf))
    x = call.signal(0)
    return call.builder.at_most(call.builder.at_least(x, floor), ceiling).reshape(x.shape)


def _batch_normalization(call: Call) -> Signal:
    if call.option("training_mode") or not call.option("is_test", call.opset >= 7):
        raise Mistake(*IN_TRAINING)
    x = call.signal(0)
    builder = call.builder
    shape = (-1,) + (1,) * (len(x.shape) - 2) if call.option("spatial", 1) else x.shape[1:]
    gain, bias, mean, variance = (call.constant(k).reshape(shape) for k in (1, 2, 3, 4))
    gain = gain / np.sqrt(variance + call.option("epsilon", _DEFAULT_EPSILON))
    return builder.shift(builder.scale(builder.shift(x, -mean), gain), bias)


def _normalized(builder: Builder, x: Signal, root: Signal, count: int) -> Signal:
    """Returns x / root, where root^2 is at least the mean of x^2 over `count` entries.

    Each x^2 is at most count * that mean, so |x / root| <= sqrt(count), however wide x is.
    """
    limit = math.nextafter(math.sqrt(count), math.inf)
    return builder.activate(builder.multiply(x, _reciprocal(builder, root)), limit=limit)


def _layer_normalization(call: Call) -> Signal:
    builder = call.builder
    x = call.signal(0)
    groups = windows.windows_along(x, range(len(x.shape))[call.option("axis", -1) :])
    if not x.has_unit_weights():
        x = builder.activate(x)
    centered = builder.subtract(x, builder.activate(windows.mean(builder, x, groups)))
    variance = windows.mean(builder, builder.activate(centered, "square"), groups)
    epsilon = np.array(call.option("epsilon", _DEFAULT_EPSILON))
    root = _sqrt(builder, builder.shift(variance, epsilon))
    normalized = _normalized(builder, centered, root, count=groups.shape[-1])
    return builder.shift(builder.scale(normalized, call.constant(1)), call.constant(2))


def _divide_by_deviation(call: Call) -> Signal:
    """Imports x / root, for root = sqrt(variance + epsilon). See `onnx_patterns`."""
    x, root, variance, epsilon = call.inputs
    if isinstance(epsilon, Signal) or not isinstance(x, Signal) or (epsilon < 0).any():
        return _div(call)
    return _normalized(call.builder, x, root, count=x.offset.size // variance.offset.size)


def _matrix_product(builder: Builder, left: Any, right: Any) -> Signal:
    """Returns left @ right, by NumPy's rules, where one is a signal and one a constant."""
    x, matrix = (left, right) if isinstance(left, Signal) else (right, left)
    if isinstance(matrix, Signal) or not isinstance(x, Signal):
        raise Mistake("it needs one factor that is a constant, and one that is not", INSTEAD)
    if matrix.ndim > 2:
        raise Mistake("its weights are not a matrix", INSTEAD)
    matrix = np.asarray(matrix, np.float64)
    if x is left:
        return builder.matmul(x, matrix)
    product = builder.matmul(_transposed(x), matrix.T)
    # A vector leaves no axis of its own in the product, so then there is none to swap back.
    return _transposed(product) if matrix.ndim == 2 else product


def _transposed(x: Signal) -> Signal:
    return x.take(np.swapaxes(x.positions(), -1, -2)) if len(x.shape) > 1 else x


def _gemm(call: Call) -> Signal:
    builder = call.builder
    alpha, beta = call.option("alpha", 1.0), call.option("beta", 1.0)
    operands = []
    for value, flag in zip(call.inputs, ("transA", "transB"), strict=False):
        is_transposed = call.option(flag)
        if not isinstance(value, Signal):
            operands.append(alpha * np.asarray(value.T if is_transposed else value, float))
            continue
        if len(value.shape) != 2:  # Opset 6 files give Gemm more axes, and mean them flattened.
            value = value.reshape((1, -1))
        operands.append(_transposed(value) if is_transposed else value)
    product = _matrix_product(builder, *operands)
    if isinstance(call.inputs[-1], Signal) and len(call.inputs) == 3:
        return builder.add(product, builder.scale(call.signal(2), np.array(beta)))
    return builder.shift(product, np.asarray(beta * call.constant(2)))


def _flatten(call: Call) -> Signal:
    x = call.signal(0)
    return x.reshape((math.prod(x.shape[: call.option("axis", 1)]), -1))


def _rearrange(call: Call) -> list[Signal]:
    """Imports an operator that only moves entries, by letting the runtime move their positions.
    These are counted from 1 and are exact in float32, which every opset takes."""
    parts = call.inputs if call.operator == "Concat" else [call.signal(0)]
    rest = call.inputs[len(parts) :]
    if any(isinstance(value, Signal) for value in rest):
        raise Mistake("its shape or indices depend on the observation", INSTEAD)
    if call.operator == "Pad":
        if call.option("value", 0.0) or call.constant(2).any():
            raise Mistake("it pads with a value other than 0", INSTEAD)
        rest = [None if k == 1 else value for k, value in enumerate(rest)]
    whole = join([np.zeros(1), *parts])
    if whole.offset.size > 2**24:
        raise ValueError(f"it moves {whole.offset.size} entries")
    positions = []
    start = 1
    for part in parts:
        size = math.prod(part.shape)
        positions.append(np.arange(start, start + size, dtype=np.float32).reshape(part.shape))
        start += size
    call.unread.clear()
    return [whole.take(moved.astype(np.int64)) for moved in call.evaluate([*positions, *rest])]


def _measure(call: Call) -> list[Any]:
    """Imports Shape and Size, whose results are constants."""
    call.unread.clear()
    return call.evaluate([call.signal(0).offset.astype(np.float32)])


def _cast(call: Call) -> Signal:
    if call.option("to") not in (TensorProto.FLOAT, TensorProto.DOUBLE):
        raise Mistake("it rounds to a type other than float or double", "Export in float32.")
    return call.signal(0)


def _dropout(call: Call) -> Signal:
    if call.constant(2).any() or not call.option("is_test", call.opset >= 7):
        raise Mistake(*IN_TRAINING)
    return call.signal(0)


def _activation(default: float = 0.0, least: float = -np.inf) -> Callable[[Call], Signal]:
    """Returns the importer of an activation whose alpha has this default, and must exceed
    `least`."""

    def activate(call: Call) -> Signal:
        alpha = call.option("alpha", float(np.float32(default)))
        if not least < alpha < 1e6 or (call.operator == "Swish" and alpha != 1):
            raise Mistake(f"its alpha is {alpha:g}", f"Use {default:g}.")
        return call.builder.activate(call.signal(0), call.operator.lower(), alpha)

    return activate


_REARRANGING = (
    *("Concat", "Expand", "Gather", "Pad", "Reshape", "Slice"),
    *("Split", "Squeeze", "Tile", "Transpose", "Unsqueeze"),
)
_REDUCING = (
    *("GlobalAveragePool", "GlobalMaxPool"),
    *("ReduceMax", "ReduceMean", "ReduceMin", "ReduceSum"),
)

OPERATORS: dict[str, Callable[[Call], Any]] = {
    "Abs": _activation(),
    "Add": _commutative(Builder.add, Builder.shift),
    "AveragePool": windows.average_pool,
    "BatchNormalization": _batch_normalization,
    "Cast": _cast,
    "Clip": _clip,
    "Conv": windows.conv,
    "Div": _div,
    "DivideByDeviation": _divide_by_deviation,
    "Dropout": _dropout,
    "Elu": _activation(1.0, least=0.0),
    "Flatten": _flatten,
    "Gemm": _gemm,
    "Identity": lambda call: call.signal(0),
    "LayerNormalization": _layer_normalization,
    "LeakyRelu": _activation(0.01, least=-1e6),
    "MatMul": lambda call: _matrix_product(call.builder, *call.inputs),
    "Max": _commutative(Builder.maximum, Builder.at_least),
    "MaxPool": windows.max_pool,
    "Min": _commutative(_minimum, Builder.at_most),
    "Mul": _commutative(_product, Builder.scale),
    "Neg": lambda call: call.builder.negate(call.signal(0)),
    "Pow": _pow,
    "Reciprocal": lambda call: _reciprocal(call.builder, call.signal(0)),
    "Relu": _activation(),
    "Shape": _measure,
    "Sigmoid": _activation(),
    "Size": _measure,
    "Softplus": _activation(),
    "Sqrt": lambda call: _sqrt(call.builder, call.signal(0)),
    "Sub": _sub,
    "Sum": _commutative(Builder.add, Builder.shift),
    "Swish": _activation(1.0),
    "Tanh": _activation(),
    **dict.fromkeys(_REARRANGING, _rearrange),
    **dict.fromkeys(_REDUCING, windows.reduce),
}
"""The importer of each operator. It returns the node's output, or a list of them."""
