"""Reads an ONNX graph into the layer list."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import onnx
from onnx import numpy_helper

from reach_monitor.network.builder import Builder, Signal
from reach_monitor.network.layers import Network
from reach_monitor.network.onnx_operators import OPERATORS, Call
from reach_monitor.problem.errors import Mistake, quote, suggest

_EXPORT_AGAIN = "Export or copy the network again."


def read_model(path: Path) -> onnx.ModelProto:
    try:
        model = onnx.load(path, format="protobuf")
    except OSError as error:
        raise Mistake(
            f"cannot read the file ({error.strerror})",
            "Give its path relative to the problem file.",
        ) from None
    except Exception as error:  # protobuf and onnx share no error type
        raise Mistake(f"not a whole ONNX file ({quote(error, 200)})", _EXPORT_AGAIN) from None
    if not model.graph.output or not model.opset_import:
        raise Mistake("not a whole ONNX file (it has no graph or no opset)", _EXPORT_AGAIN)
    return model


def choose_output(model: onnx.ModelProto, output: str | None) -> str:
    names = [str(value.name) for value in model.graph.output]
    if output is not None and output not in names:
        raise Mistake(f"there is no output {quote(output)}", suggest(output, names))
    return output or names[0]


def input_shape(value: onnx.ValueInfoProto) -> tuple[int, ...]:
    """The shape of one observation: an axis of unknown length is a batch of one."""
    return tuple(max(axis.dim_value, 1) for axis in value.type.tensor_type.shape.dim)


def import_onnx(path: Path, output: str | None = None) -> Network:
    model = read_model(path)
    output = choose_output(model, output)
    nodes, needed = _nodes_behind(model.graph, output)
    try:
        values: dict[str, Any] = {
            tensor.name: numpy_helper.to_array(tensor) for tensor in model.graph.initializer
        }
    except (ValueError, TypeError, KeyError) as error:
        raise Mistake(f"a weight is damaged ({quote(error, 200)})", _EXPORT_AGAIN) from None
    inputs = [value for value in model.graph.input if value.name in needed - values.keys()]
    if len(inputs) != 1:
        raise Mistake(
            f"the output depends on {len(inputs)} inputs",
            "Export a network with one observation vector and no recurrent state.",
        )
    builder = Builder(input_shape(inputs[0]))
    values[inputs[0].name] = builder.input
    for node in nodes:
        values[node.output[0]] = _run(node, builder, values)
    if not isinstance(values.get(output), Signal):
        raise Mistake(f"the output {quote(output)} ignores the input", "Choose another output.")
    return builder.finish(values[output])


def _nodes_behind(graph: onnx.GraphProto, output: str) -> tuple[list[onnx.NodeProto], set[str]]:
    nodes, needed = [], {output}
    for node in reversed(graph.node):
        if needed.intersection(node.output):
            nodes.append(node)
            needed.update(node.input)
    return nodes[::-1], needed


def _run(node: onnx.NodeProto, builder: Builder, values: dict[str, Any]) -> Signal:
    where = f"the operator {quote(node.op_type)} (node {quote(node.name or node.output[0])})"
    if node.op_type not in OPERATORS or node.domain not in ("", "ai.onnx"):
        raise Mistake(f"{where} is not supported", f"Use only {', '.join(OPERATORS)}.")
    try:
        inputs = [values[name] if name else None for name in node.input]
        attributes = {item.name: onnx.helper.get_attribute_value(item) for item in node.attribute}
        return OPERATORS[node.op_type](Call(builder, node.op_type, inputs, attributes))
    except Mistake as mistake:
        raise Mistake(f"at {where}, {mistake.cause}", mistake.remedy) from None
    except (ValueError, LookupError, TypeError) as error:
        raise Mistake(
            f"the inputs of {where} do not fit it ({quote(error, 200)})", _EXPORT_AGAIN
        ) from None
