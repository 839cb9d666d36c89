"""Runs the original ONNX graph, as a deployed policy would."""

from __future__ import annotations

from typing import Any

import numpy as np
import onnx
import onnxruntime

from reach_monitor.arrays import Array
from reach_monitor.network.onnx_file import EXPORT_AGAIN, input_shape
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


class Runtime:
    """Runs a pruned model: it maps one observation, of shape (inputs,), to the shape (outputs,)."""

    def __init__(self, model: onnx.ModelProto) -> None:
        value = model.graph.input[0]
        self._input = value.name
        self._shape = input_shape(model)
        try:
            self._type = onnx.helper.tensor_dtype_to_np_dtype(value.type.tensor_type.elem_type)
            self._session = _session(model)
            self(np.zeros(self._shape))
        except Exception as error:
            raise Mistake(f"the graph does not run ({quote(error, 200)})", EXPORT_AGAIN) from None

    def __call__(self, observation: Array) -> Array:
        feed = {self._input: observation.astype(self._type).reshape(self._shape)}
        with np.errstate(all="ignore"):
            return np.asarray(self._session.run(None, feed)[0], np.float64).ravel()
