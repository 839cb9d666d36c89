"""Writes Keras's layers as ONNX nodes, as they act when the model predicts."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from reach_monitor.network.onnx_writer import OnnxWriter
from reach_monitor.problem.errors import Mistake, quote

_ONLY_IN_TRAINING = ("AlphaDropout", "Dropout", "GaussianDropout", "GaussianNoise")
_RENAMED = {"linear": "identity", "silu": "swish"}


def write_layer(
    writer: OnnxWriter, layer: Mapping[str, Any], inputs: list[str], weights: list[Any]
) -> str:
    """Returns the layer's output. `layer` is its entry in the model's description."""
    kind, config = layer["class_name"], layer["config"]
    x = inputs[0]
    match kind:
        case "Dense":
            return _activation(writer, writer.dense(x, *weights), config["activation"])
        case "Activation":
            return _activation(writer, x, config["activation"])
        case "ELU":
            return writer.node("Elu", x, alpha=float(config["alpha"]))
        case "LeakyReLU":
            slope = config["alpha"] if "alpha" in config else config["negative_slope"]
            return writer.node("LeakyRelu", x, alpha=float(slope))
        case "ReLU" if not config.get("threshold"):
            slope = float(config.get("negative_slope", 0))
            x = writer.node("LeakyRelu", x, alpha=slope) if slope else writer.node("Relu", x)
            return x if config["max_value"] is None else writer.node("Min", x, config["max_value"])
        case "Softmax":
            return writer.node("Softmax", x, axis=config["axis"])
        case "Flatten" if config.get("data_format") != "channels_first":
            return writer.node("Flatten", x)
        case "Concatenate":
            return writer.node("Concat", *inputs, axis=config["axis"])
        case "Add":
            return writer.node("Sum", *inputs)
        case "BatchNormalization" | "LayerNormalization" if not config.get("rms_scaling"):
            return _normalization(writer, kind, config, x, weights)
        case _ if kind in _ONLY_IN_TRAINING:
            return x
    return writer.unsupported(kind, *inputs)


def _activation(writer: OnnxWriter, x: str, activation: Any) -> str:
    """Applies an activation, which is a name or the description of a layer."""
    if isinstance(activation, dict):
        return write_layer(writer, activation, [x], [])
    if activation == "leaky_relu":
        return writer.node("LeakyRelu", x, alpha=0.2)
    return writer.activation(x, _RENAMED.get(activation, activation))


def _normalization(
    writer: OnnxWriter, kind: str, config: Mapping[str, Any], x: str, weights: list[Any]
) -> str:
    """Normalises a vector. Its weights are the gain and the bias, each if it is switched on, and
    then a batch normalisation's mean and variance."""
    if np.ravel(config["axis"]).tolist() not in ([-1], [1]) or writer.rank(x) > 2:
        raise Mistake(
            f"the layer {quote(config['name'])} normalises more than a vector", "Export it to ONNX."
        )
    rest = list(weights)
    gain = rest.pop(0) if config["scale"] else np.ones(1)
    bias = rest.pop(0) if config["center"] else np.zeros(1)
    return writer.node(kind, x, *np.broadcast_arrays(gain, bias, *rest), epsilon=config["epsilon"])
