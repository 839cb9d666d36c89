"""Reads a pruned ONNX model into the layer list."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
import onnx
from onnx import helper, numpy_helper

from reach_monitor.network.builder import Builder, Signal
from reach_monitor.network.layers import Network
from reach_monitor.network.onnx_file import EXPORT_AGAIN, input_shape, nodes_behind
from reach_monitor.network.onnx_operators import INSTEAD, OPERATORS, Call
from reach_monitor.problem.errors import Mistake, quote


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
    builder = Builder(input_shape(model))
    output = graph.output[0].name
    values[graph.input[0].name] = builder.input
    opsets = {item.domain: item.version for item in model.opset_import}
    for node in nodes_behind(_with_swish(list(graph.node)), output):
        with np.errstate(all="ignore"):
            results = _run(node, opsets, builder, values)
        values.update(
            zip(node.output, results if isinstance(results, list) else [results], strict=False)
        )
    if not isinstance(values.get(output), Signal):
        raise Mistake(f"the output {quote(output)} ignores the input", "Choose another output.")
    return builder.finish(values[output])


def _with_swish(nodes: list[onnx.NodeProto]) -> list[onnx.NodeProto]:
    """Replaces each x * sigmoid(x), which is how exporters write swish, by one Swish node."""
    gates = {
        node.output[0]: node.input[:1]
        for node in nodes
        if node.op_type == "Sigmoid" and node.output
    }

    def rewritten(node: onnx.NodeProto) -> onnx.NodeProto:
        if node.op_type == "Mul" and len(node.input) == 2:
            for x, gate in (node.input, node.input[::-1]):
                if gates.get(gate) == [x]:
                    return helper.make_node("Swish", [x], node.output, node.name)
        return node

    return [rewritten(node) for node in nodes]


def _evaluate(node: onnx.NodeProto, opsets: dict[str, int], inputs: list[Any]) -> list[Any]:
    """Runs one node on plain arrays, with ONNX's own evaluator."""
    from onnx.reference import ReferenceEvaluator  # Slow to import, and most graphs do without.

    feeds = {name: value for name, value in zip(node.input, inputs, strict=True) if name}
    untyped = helper.make_empty_tensor_value_info
    graph = helper.make_graph([node], "node", [*map(untyped, feeds)], [*map(untyped, node.output)])
    return list(ReferenceEvaluator(graph, opsets=opsets).run(None, feeds))


def _run(
    node: onnx.NodeProto, opsets: dict[str, int], builder: Builder, values: dict[str, Any]
) -> Any:
    """Applies one node to its inputs in `values`. A node that has only constant inputs is evaluated
    at once."""
    where = f"the operator {quote(node.op_type)} (node {quote(node.name or node.output[0])})"
    evaluate = functools.partial(_evaluate, node, opsets)
    try:
        inputs = [values[name] if name else None for name in node.input]
        attributes = {item.name: helper.get_attribute_value(item) for item in node.attribute}
        is_plain = node.domain in ("", "ai.onnx") and not _is_random_or_branches(node)
        if is_plain and not any(isinstance(value, Signal) for value in inputs):
            return evaluate(inputs)
        if is_plain and node.op_type in OPERATORS:
            call = Call(
                builder=builder,
                operator=node.op_type,
                inputs=inputs,
                attributes=attributes,
                evaluate=evaluate,
            )
            return OPERATORS[node.op_type](call)
    except Mistake as mistake:
        raise Unsupported(f"at {where}, {mistake.cause}", mistake.remedy) from None
    except Exception as error:  # The reference evaluator raises many kinds.
        raise Mistake(
            f"the inputs of {where} do not fit it ({quote(error, 200)})", EXPORT_AGAIN
        ) from None
    raise Unsupported(f"{where} is not supported", INSTEAD)


def _is_random_or_branches(node: onnx.NodeProto) -> bool:
    """Whether a node's output may vary even if its inputs are constants."""
    has_subgraph = any(item.type == onnx.AttributeProto.GRAPH for item in node.attribute)
    return has_subgraph or node.op_type.startswith(("Random", "Bernoulli", "Multinomial"))
