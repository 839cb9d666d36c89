"""Opens an ONNX file, and cuts it down to what one output needs."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import onnx

from reach_monitor.network.builder import WITHOUT_NETWORK
from reach_monitor.problem.errors import Mistake, quote, suggest

EXPORT_AGAIN = "Export or copy the network again."
_FLOATS = (onnx.TensorProto.FLOAT, onnx.TensorProto.DOUBLE, onnx.TensorProto.FLOAT16)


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
    """Returns a model with only the chosen output (by default the first), and the inputs that it
    depends on. The output may be any tensor that a node gives."""
    graph = model.graph
    outputs = {value.name: value for value in graph.output}
    if output and any(output in node.output for node in graph.node):
        outputs.setdefault(output, onnx.helper.make_empty_tensor_value_info(output))
    if output is not None and output not in outputs:
        raise Mistake(f"there is no output {quote(output)}", suggest(output, outputs))
    chosen = outputs[output] if output else graph.output[0]
    nodes = nodes_behind(graph.node, chosen.name)
    needed = {chosen.name, *(name for node in nodes for name in node.input)}
    weights = [tensor for tensor in graph.initializer if tensor.name in needed]
    constants = {tensor.name for tensor in weights}
    inputs = [value for value in graph.input if value.name in needed - constants]
    if not inputs:
        raise Mistake(
            f"the output {quote(chosen.name)} depends on 0 inputs",
            "Choose another with 'policy.output'.",
        )
    return onnx.helper.make_model(
        onnx.helper.make_graph(nodes, "policy", inputs, [chosen], weights),
        ir_version=max(model.ir_version, 4),  # From 4 on, weights need not be listed as inputs.
        opset_imports=model.opset_import,
        functions=model.functions,
    )


def input_shapes(model: onnx.ModelProto) -> dict[str, tuple[int, ...]]:
    """Returns the shape of each input, in the file's order. An axis of unknown length counts as a
    batch of one. Refuses whole numbers, whose arithmetic is not that of the layers."""
    shapes = {}
    for value in model.graph.input:
        tensor = value.type.tensor_type
        if tensor.elem_type not in _FLOATS:
            kinds = {number: name.lower() for name, number in onnx.TensorProto.DataType.items()}
            raise Mistake(
                f"the input {quote(value.name)} has the type {kinds.get(tensor.elem_type)}, "
                "but only floating-point inputs can be bounded",
                f"Export it with float32 inputs. {WITHOUT_NETWORK}",
            )
        shapes[value.name] = tuple(max(axis.dim_value, 1) for axis in tensor.shape.dim)
    return shapes
