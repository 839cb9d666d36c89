"""Runs the original ONNX graph, as a deployed policy would."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import onnx
import onnxruntime
from onnx import helper, numpy_helper

from reach_monitor.arrays import Array
from reach_monitor.network.onnx_file import EXPORT_AGAIN, input_shapes
from reach_monitor.problem.errors import Mistake, quote


def _session(model: onnx.ModelProto) -> Any:
    """Opens the model in onnxruntime. For an opset that is too old or too new for that, it uses
    ONNX's own evaluator."""
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    options.log_severity_level = 4
    try:
        return onnxruntime.InferenceSession(
            model.SerializeToString(), options, providers=["CPUExecutionProvider"]
        )
    except Exception:  # onnxruntime's errors share no base class
        from onnx.reference import ReferenceEvaluator

        return ReferenceEvaluator(model)


def run_node(node: onnx.NodeProto, opset: int, inputs: list[Any]) -> list[Any]:
    """Runs one node on plain arrays, and returns its named outputs. An input of None is left
    out."""
    if node.op_type == "Constant" and node.attribute[0].name == "value":
        return [numpy_helper.to_array(node.attribute[0].t)]
    names = ["" if value is None else f"input {k}" for k, value in enumerate(inputs)]
    feeds = {name: np.asarray(value) for name, value in zip(names, inputs, strict=True) if name}
    alone = helper.make_node(node.op_type, names, node.output)
    alone.attribute.extend(node.attribute)
    typed = [
        helper.make_tensor_value_info(name, helper.np_dtype_to_tensor_dtype(x.dtype), x.shape)
        for name, x in feeds.items()
    ]
    outputs = [helper.make_empty_tensor_value_info(name) for name in node.output if name]
    graph = helper.make_graph([alone], "node", typed, outputs)
    model = helper.make_model(graph, ir_version=8, opset_imports=[helper.make_opsetid("", opset)])
    return [np.asarray(result) for result in _session(model).run(None, feeds)]


class Runtime:
    """Runs a pruned model: it maps one observation, of shape (inputs,), to the shape (outputs,).
    The observation fills the model's inputs one after the other."""

    def __init__(self, model: onnx.ModelProto) -> None:
        self.shapes = input_shapes(model)
        self._types = {
            value.name: helper.tensor_dtype_to_np_dtype(value.type.tensor_type.elem_type)
            for value in model.graph.input
        }
        try:
            self._session = _session(model)
            self(np.zeros(sum(map(math.prod, self.shapes.values()))))
        except Exception as error:
            raise Mistake(f"the graph does not run ({quote(error, 200)})", EXPORT_AGAIN) from None

    def __call__(self, observation: Array) -> Array:
        feeds = {}
        start = 0
        with np.errstate(all="ignore"):
            for name, shape in self.shapes.items():
                part = observation.ravel()[start : start + math.prod(shape)]
                feeds[name] = part.astype(self._types[name]).reshape(shape)
                start += part.size
            return np.asarray(self._session.run(None, feeds)[0], np.float64).ravel()
