"""Opens an ONNX file, and cuts it down to what one output needs."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import onnx

from reach_monitor.problem.errors import Mistake, quote, suggest

EXPORT_AGAIN = "Export or copy the network again."


def read_onnx(path: Path) -> onnx.ModelProto:
    try:
        model = onnx.load(path, format="protobuf", load_external_data=False)
    except Exception as error:  # protobuf and onnx share no error type
        raise Mistake(f"not a whole ONNX file ({quote(error, 200)})", EXPORT_AGAIN) from None
    if not model.graph.output or not model.opset_import:
        raise Mistake("not a whole ONNX file (it has no graph or no opset)", EXPORT_AGAIN)
    try:
        onnx.load_external_data_for_model(model, str(path.parent))
    except Exception as error:
        raise Mistake(
            f"cannot read its external weights ({quote(error, 300)})",
            "Keep the whole weight file in the network's folder.",
        ) from None
    return model


def nodes_behind(nodes: Sequence[onnx.NodeProto], output: str) -> list[onnx.NodeProto]:
    """Returns the nodes that `output` depends on, in their order."""
    kept = []
    needed = {output}
    for node in reversed(nodes):
        if needed.intersection(node.output):
            kept.append(node)
            needed.update(filter(None, node.input))
    return kept[::-1]


def pruned(model: onnx.ModelProto, output: str | None) -> onnx.ModelProto:
    """Returns a model with only the chosen output (by default the first), and with the observation
    as its only input."""
    graph = model.graph
    outputs = {value.name: value for value in graph.output}
    if output is not None and output not in outputs:
        raise Mistake(f"there is no output {quote(output)}", suggest(output, outputs))
    chosen = outputs[output] if output else graph.output[0]
    nodes = nodes_behind(graph.node, chosen.name)
    needed = {chosen.name, *(name for node in nodes for name in node.input)}
    weights = [tensor for tensor in graph.initializer if tensor.name in needed]
    constants = {tensor.name for tensor in weights}
    inputs = [value for value in graph.input if value.name in needed - constants]
    if len(inputs) != 1:
        raise Mistake(
            f"the output {quote(chosen.name)} depends on {len(inputs)} inputs",
            "Choose another with 'policy.output', or export a network with one observation "
            "vector and no recurrent state.",
        )
    return onnx.helper.make_model(
        onnx.helper.make_graph(nodes, "policy", inputs, [chosen], weights),
        ir_version=max(model.ir_version, 4),  # From 4 on, weights need not be listed as inputs.
        opset_imports=model.opset_import,
        functions=model.functions,
    )


def input_shape(model: onnx.ModelProto) -> tuple[int, ...]:
    """Returns the shape of one observation. An axis of unknown length counts as a batch of one."""
    return tuple(max(axis.dim_value, 1) for axis in model.graph.input[0].type.tensor_type.shape.dim)
