"""Reads a pruned ONNX model into the layer list."""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np
import onnx
from onnx import helper, numpy_helper

from reach_monitor.network.builder import WITHOUT_NETWORK, Builder
from reach_monitor.network.layers import Network
from reach_monitor.network.onnx_call import IN_TRAINING, INSTEAD, Call
from reach_monitor.network.onnx_file import EXPORT_AGAIN, input_shapes, nodes_behind
from reach_monitor.network.onnx_operators import OPERATORS
from reach_monitor.network.onnx_patterns import with_patterns_fused
from reach_monitor.network.onnx_writer import UNSUPPORTED
from reach_monitor.network.runtime import run_node
from reach_monitor.network.signals import Signal
from reach_monitor.problem.errors import Mistake, quote

_MEASURING = ("Shape", "Size")
_KEEP_THEIR_SHAPE = (
    *("Clip", "Exp", "Log", "LogSoftmax", "Relu"),
    *("Sigmoid", "Softmax", "Softplus", "Sqrt", "Tanh"),
)
_CHOOSING = ("ArgMax", "LogSoftmax", "ReduceLogSumExp", "Softmax")
_RECURRENT = ("GRU", "LSTM", "RNN")
_WITHOUT_EFFECT = {
    *("broadcast", "consumed_inputs", "momentum", "ratio", "round_mode"),
    *("saturate", "seed", "stash_type", "storage_order"),
}
"""Attributes that do not change the result of any node that is imported."""


class Unsupported(Mistake):
    """The graph is whole, but the layer list cannot express it."""


def import_onnx(model: onnx.ModelProto) -> Network:
    """Converts a pruned model to layers. Raises `Unsupported` for an operator that layers cannot
    express, and `Mistake` for a damaged graph."""
    graph = model.graph
    try:
        values: dict[str, Any] = {
            item.name: numpy_helper.to_array(item) for item in graph.initializer
        }
    except (ValueError, TypeError, KeyError) as error:
        raise Mistake(f"a weight is damaged ({quote(error, 200)})", EXPORT_AGAIN) from None
    output = graph.output[0].name
    opset = _opset(model)
    _check_nodes(list(graph.node), opset)
    shapes = input_shapes(model)
    builder = Builder(sum(map(math.prod, shapes.values())))
    start = 0
    for name, shape in shapes.items():
        values[name] = builder.input.take(start + np.arange(math.prod(shape)).reshape(shape))
        start += math.prod(shape)
    nodes = nodes_behind(with_patterns_fused(graph.node), output)
    computing = nodes_behind([node for node in nodes if node.op_type not in _MEASURING], output)
    needs_value = {name for node in computing for name in node.output}
    with np.errstate(all="ignore"):
        for node in nodes:
            results = _run(node, opset, builder, values, bool(needs_value & set(node.output)))
            results = results if isinstance(results, list) else [results]
            values.update(zip(filter(None, node.output), results, strict=False))
        if not isinstance(values.get(output), Signal):
            raise Mistake(f"the output {quote(output)} ignores the input", "Choose another output.")
        return builder.finish(values[output])


def _opset(model: onnx.ModelProto) -> int:
    versions = [item.version for item in model.opset_import if item.domain in ("", "ai.onnx")]
    if len(set(versions)) != 1:
        raise Mistake("it does not name one version of ONNX's operators", EXPORT_AGAIN)
    return versions[0]


def _where(node: onnx.NodeProto) -> str:
    operator = node.op_type.replace("DivideByDeviation", "Div")
    return f"the operator {quote(operator)} (node {quote(node.name or node.output[0])})"


def _check_nodes(nodes: list[onnx.NodeProto], opset: int) -> None:
    """Refuses what is better named before any lesser obstacle, and what nothing could check.

    onnxruntime starts at opset 7. ONNX's own evaluator runs older files, but gives most operators
    their newest meaning, so those files may only use the operators whose meaning has stayed.
    """
    for node in nodes:
        if node.op_type in _RECURRENT:
            raise Unsupported(f"{_where(node)} has a memory, and is not supported", WITHOUT_NETWORK)
        attributes = {item.name for item in node.attribute}
        if {"axis", "broadcast"} <= attributes:
            raise Mistake(
                f"{_where(node)} broadcasts along an axis", "Export with opset 7 or later."
            )
        if node.op_type == "BatchNormalization" and any(node.output[1:]):
            cause, remedy = IN_TRAINING
            raise Mistake(f"at {_where(node)}, {cause}", remedy)
        if opset < 7 and node.op_type not in (*OPERATORS, "Constant"):
            raise Mistake(
                f"{_where(node)} is not supported in opset {opset}", "Export with opset 7 or later."
            )


def _run(
    node: onnx.NodeProto, opset: int, builder: Builder, values: dict[str, Any], needs_value: bool
) -> Any:
    """Applies one node to its inputs in `values`. A node that has only constant inputs is evaluated
    at once. Without `needs_value`, nothing but the result's shape has to be right."""
    evaluate = functools.partial(run_node, node, opset)
    try:
        inputs: list[Any] = [values[name] if name else None for name in node.input]
        is_plain = node.domain in ("", "ai.onnx") and not _is_random_or_branches(node, inputs)
        if is_plain and not any(isinstance(value, Signal) for value in inputs):
            if node.op_type == "DivideByDeviation":
                return inputs[0] / inputs[1]
            return evaluate(inputs)
        if is_plain and not needs_value and node.op_type in _KEEP_THEIR_SHAPE:
            return builder.input.constant(np.zeros(inputs[0].shape))
        if is_plain and node.op_type in OPERATORS:
            call = Call(
                builder=builder,
                operator=node.op_type,
                opset=opset,
                inputs=inputs,
                unread={item.name: helper.get_attribute_value(item) for item in node.attribute},
                evaluate=evaluate,
            )
            results = OPERATORS[node.op_type](call)
            for name in sorted(call.unread.keys() - _WITHOUT_EFFECT):
                raise Mistake(f"its attribute {quote(name)} is not supported", INSTEAD)
            return results
    except Mistake as mistake:
        raise Unsupported(f"at {_where(node)}, {mistake.cause}", mistake.remedy) from None
    except Exception as error:  # NumPy and the runtimes raise many kinds.
        raise Mistake(
            f"the inputs of {_where(node)} do not fit it ({quote(error, 200)})", EXPORT_AGAIN
        ) from None
    remedy = INSTEAD
    if node.domain == UNSUPPORTED:
        remedy = f"An export to ONNX may load, since more is supported there. {WITHOUT_NETWORK}"
    if node.op_type in _CHOOSING and node.input:
        remedy = (
            f"If it picks an action, set 'policy.output' to the scores, {quote(node.input[0])}, "
            f"and use argmax(y) under 'policy.action'. {WITHOUT_NETWORK}"
        )
    raise Unsupported(f"{_where(node)} is not supported", remedy)


def _is_random_or_branches(node: onnx.NodeProto, inputs: list[Any]) -> bool:
    """Whether a node's output may vary even if its inputs are constants."""
    has_subgraph = any(item.type == onnx.AttributeProto.GRAPH for item in node.attribute)
    drops = node.op_type == "Dropout" and not isinstance(inputs[0], Signal) and np.any(inputs[2:])
    return bool(
        has_subgraph or drops or node.op_type.startswith(("Random", "Bernoulli", "Multinomial"))
    )
