"""Small ONNX files, and a float64 reference run that shares no code with the importer."""

import itertools

import numpy as np
import onnx
from onnx import TensorProto, helper, numpy_helper
from onnx.reference import ReferenceEvaluator

from reach_monitor.network.onnx_file import pruned, read_onnx
from reach_monitor.network.onnx_import import import_onnx


def imported(path, output=None):
    return import_onnx(pruned(read_onnx(path), output))


def save_graph(path, nodes, constants, shape, outputs=("y",), opset=13):
    def stored(value):
        value = np.asarray(value)
        return value.astype(np.float32) if value.dtype.kind == "f" else value

    graph = helper.make_graph(
        nodes,
        "policy",
        [helper.make_tensor_value_info("x", TensorProto.FLOAT, shape)],
        [helper.make_tensor_value_info(name, TensorProto.FLOAT, None) for name in outputs],
        [numpy_helper.from_array(stored(value), name) for name, value in constants.items()],
    )
    onnx.save(
        helper.make_model(graph, ir_version=8, opset_imports=[helper.make_opsetid("", opset)]), path
    )
    return path


def save_layers(path, layers):
    """`layers` lists (weights as outputs x inputs, bias, activation or None)."""
    nodes, constants, name = [], {}, "x"
    for k, (weights, bias, activation) in enumerate(layers):
        constants |= {f"w{k}": np.array(weights, float), f"b{k}": np.array(bias, float)}
        nodes.append(helper.make_node("Gemm", [name, f"w{k}", f"b{k}"], [f"z{k}"], transB=1))
        name = f"z{k}"
        if activation:
            nodes.append(helper.make_node(activation, [name], [f"a{k}"]))
            name = f"a{k}"
    nodes.append(helper.make_node("Identity", [name], ["y"]))
    return save_graph(path, nodes, constants, [1, len(layers[0][0][0])])


def random_layers(random, sizes, activations):
    return [
        (random.normal(size=(b, a)) / np.sqrt(a), random.normal(size=b) / 3, activation)
        for (a, b), activation in zip(itertools.pairwise(sizes), activations, strict=True)
    ]


def reference(path):
    """Maps a batch of observations to outputs with ONNX's own evaluator."""
    model = onnx.load(path)
    inline = [item.t for node in model.graph.node for item in node.attribute]
    for tensor in (*model.graph.initializer, *inline):
        if tensor.data_type == TensorProto.FLOAT:
            wide = numpy_helper.to_array(tensor).astype(np.float64)
            tensor.CopyFrom(numpy_helper.from_array(wide, tensor.name))
    constants = {tensor.name for tensor in model.graph.initializer}
    value = next(value for value in model.graph.input if value.name not in constants)
    axes = [axis.dim_value for axis in value.type.tensor_type.shape.dim]
    shape = [-1, *(axes[1:] or axes)]
    evaluator = ReferenceEvaluator(model)

    def run(batch):
        return evaluator.run(None, {value.name: batch.reshape(shape)})[0].reshape(len(batch), -1)

    return run
