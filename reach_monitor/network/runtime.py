"""Runs the original ONNX file, as a deployed policy would."""

from __future__ import annotations

import numpy as np
import onnxruntime

from reach_monitor.network.layers import Array
from reach_monitor.problem.definition import Problem
from reach_monitor.problem.errors import quote

_TYPES = {"tensor(double)": np.float64, "tensor(float16)": np.float16}


class Runtime:
    """Maps one observation to the network's outputs."""

    def __init__(self, problem: Problem) -> None:
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = options.inter_op_num_threads = 1
        options.log_severity_level = 4
        try:
            self._session = onnxruntime.InferenceSession(
                str(problem.policy.network), options, providers=["CPUExecutionProvider"]
            )
        except Exception as error:  # onnxruntime's errors share no base class
            raise problem.source.error(
                ("policy", "network"),
                f"onnxruntime cannot run {problem.policy.network} ({quote(error, 200)})",
                "Export it with an opset that onnxruntime supports.",
            ) from None
        value = self._session.get_inputs()[0]
        self._input, self._type = value.name, _TYPES.get(value.type, np.float32)
        self._shape = [axis if isinstance(axis, int) else 1 for axis in value.shape]
        self._output = problem.policy.output or self._session.get_outputs()[0].name

    def __call__(self, observation: Array) -> Array:
        feed = {self._input: observation.astype(self._type).reshape(self._shape)}
        return np.asarray(self._session.run([self._output], feed)[0], np.float64).ravel()
