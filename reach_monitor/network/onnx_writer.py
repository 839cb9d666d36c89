"""Writes a float32 ONNX model, for formats that hold only weights and a description."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import onnx
from onnx import TensorProto, helper, numpy_helper

from reach_monitor.problem.errors import Mistake

_OPSET = 17
UNSUPPORTED = "unsupported"
"""The domain of the nodes that stand for what cannot be written."""
_ACTIVATIONS: dict[str, tuple[str, dict[str, float]]] = {
    "identity": ("Identity", {}),
    "relu": ("Relu", {}),
    "leaky_relu": ("LeakyRelu", {"alpha": 0.01}),
    "elu": ("Elu", {}),
    "tanh": ("Tanh", {}),
    "sigmoid": ("Sigmoid", {}),
    "softplus": ("Softplus", {}),
    "softmax": ("Softmax", {}),
}


class OnnxWriter:
    """Collects nodes. A tensor is passed around by its name."""

    def __init__(self) -> None:
        self._inputs: list[onnx.ValueInfoProto] = []
        self._nodes: list[onnx.NodeProto] = []
        self._weights: list[onnx.TensorProto] = []

    def input(self, name: str, shape: Sequence[int | None]) -> str:
        self._inputs.append(helper.make_tensor_value_info(name, TensorProto.FLOAT, shape))
        return name

    def node(self, operator: str, *inputs: Any, name: str = "", **attributes: Any) -> str:
        """Adds a node. An input is a tensor's name, or the values of a constant."""
        names = [x if isinstance(x, str) else self._constant(x) for x in inputs]
        name = name or f"{operator}_{len(self._nodes)}"
        self._nodes.append(helper.make_node(operator, names, [name], **attributes))
        return name

    def unsupported(self, kind: str, *inputs: str) -> str:
        """Adds a node that the importer refuses by this name, if the chosen output needs it."""
        return self.node(kind, *inputs, domain=UNSUPPORTED)

    def _constant(self, values: Any) -> str:
        array = np.asarray(values, np.float32)
        if isinstance(values, np.ndarray) and not np.array_equal(array, values, equal_nan=True):
            raise Mistake("a weight needs float64", "Save it as float32, or export to ONNX.")
        self._weights.append(numpy_helper.from_array(array, f"weight_{len(self._weights)}"))
        return self._weights[-1].name

    def dense(self, x: str, weights: Any, bias: Any = None) -> str:
        """Returns x @ weights + bias."""
        product = self.node("MatMul", x, weights)
        return product if bias is None else self.node("Add", product, bias)

    def activation(self, x: str, name: str) -> str:
        """Applies an activation, named and with the defaults as for `policy.activation`."""
        if name == "swish":
            return self.node("Mul", x, self.node("Sigmoid", x))
        if name not in _ACTIVATIONS:
            return self.unsupported(name, x)
        operator, attributes = _ACTIVATIONS[name]
        return self.node(operator, x, name="", **attributes)

    def rank(self, x: str) -> int:
        """Returns how many axes a tensor has, or 0 if that is unknown."""
        graph = onnx.shape_inference.infer_shapes(self.model([x])).graph
        return len(graph.output[0].type.tensor_type.shape.dim)

    def model(self, outputs: Sequence[str]) -> onnx.ModelProto:
        results = [helper.make_tensor_value_info(x, TensorProto.FLOAT, None) for x in outputs]
        graph = helper.make_graph(self._nodes, "policy", self._inputs, results, self._weights)
        opsets = [helper.make_opsetid("", _OPSET), helper.make_opsetid(UNSUPPORTED, 1)]
        return helper.make_model(graph, ir_version=8, opset_imports=opsets)
