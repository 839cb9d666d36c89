"""Reads a Keras HDF5 file as an ONNX model, from its weights and its description in JSON.

Keras itself is not used, so nothing in the file is run.
"""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import onnx

from reach_monitor.network.builder import WITHOUT_NETWORK, check_size
from reach_monitor.network.keras_layers import write_layer
from reach_monitor.network.onnx_writer import OnnxWriter
from reach_monitor.problem.errors import Mistake, quote

_SAVE_WHOLE = "Save the whole model with model.save('policy.h5'), or export it to ONNX."


def read_keras(path: Path, activation: str | None) -> onnx.ModelProto:
    """Reads a file of Keras 2 or 3. `activation` is for one that holds nothing but weights."""
    try:
        with h5py.File(path, "r", locking=False) as file:
            if "model_config" not in file.attrs:
                return _perceptron(file, activation)
            model = json.loads(file.attrs["model_config"])
            weights = _member(file, "model_weights")
            if model["class_name"] == "Sequential":
                return _sequential(model["config"], weights)
            if model["class_name"] in ("Functional", "Model"):
                return _functional(model["config"], weights)
            raise Mistake(
                f"its class {quote(model['class_name'])} is code, which is not run",
                "Export it to ONNX.",
            )
    except Mistake:
        raise
    except Exception as error:  # h5py, and JSON of another shape, raise many kinds.
        raise Mistake(f"not a whole Keras model ({quote(repr(error), 200)})", _SAVE_WHOLE) from None


def _member(group: Any, path: str) -> Any:
    """Returns a group or an array. HDF5 can point into other files, which are never opened."""
    for name in path.split("/"):
        if not isinstance(group.get(name, getlink=True), h5py.HardLink):
            raise Mistake(f"{quote(path)} is missing, or is a link", _SAVE_WHOLE)
        group = group[name]
    if isinstance(group, h5py.Dataset) and (group.external or group.is_virtual):
        raise Mistake(f"{quote(path)} is stored in another file", _SAVE_WHOLE)
    return group


def _names(group: Any, attribute: str) -> list[str]:
    return [name.decode() if isinstance(name, bytes) else name for name in group.attrs[attribute]]


def _weights_of(layers: Any, name: str) -> list[Any]:
    """Returns a layer's arrays, in Keras's order."""
    if name not in _names(layers, "layer_names"):
        return []
    layer = _member(layers, name)
    arrays = [_member(layer, weight) for weight in _names(layer, "weight_names")]
    check_size(0, sum(array.size for array in arrays))
    return [np.asarray(array) for array in arrays]


def _input_shape(config: Mapping[str, Any]) -> Any:
    return config.get("batch_shape") or config.get("batch_input_shape")


def _write_input(writer: OnnxWriter, name: str, config: Mapping[str, Any], shape: Any) -> str:
    if "int" in str(config.get("dtype")):
        raise Mistake(f"the input {quote(name)} has whole numbers", "Use float32 inputs.")
    return writer.input(name, shape)


def _sequential(config: Any, weights: Any) -> onnx.ModelProto:
    if isinstance(config, list):  # Before Keras 2.2.3.
        config = {"layers": config}
    first = config["layers"][0]["config"]
    writer = OnnxWriter()
    shape = _input_shape(first) or config["build_input_shape"]
    x = _write_input(writer, "the observation", first, shape)
    for layer in config["layers"]:
        if layer["class_name"] != "InputLayer":
            name = layer["config"]["name"]
            x = write_layer(writer, layer, [x], _weights_of(weights, name))
            x = writer.node("Identity", x, name=name)
    return writer.model([x])


def _functional(config: Mapping[str, Any], weights: Any) -> onnx.ModelProto:
    layers = {layer["name"]: layer for layer in config["layers"]}
    writer = OnnxWriter()
    for name in _layer_names(config["input_layers"]):
        options = layers.pop(name)["config"]
        _write_input(writer, name, options, _input_shape(options))
    for name, layer in layers.items():
        if len(layer["inbound_nodes"]) != 1:
            raise Mistake(f"the layer {quote(name)} is used more than once", "Export it to ONNX.")
        call = layer["inbound_nodes"][0]
        if '"training": true' in json.dumps(call):
            raise Mistake(f"the layer {quote(name)} is in training mode", "Remove training=True.")
        x = write_layer(writer, layer, list(_layer_names(call)), _weights_of(weights, name))
        writer.node("Identity", x, name=name)
    return writer.model(list(_layer_names(config["output_layers"])))


def _layer_names(nested: Any) -> Iterator[str]:
    """Finds the references to layers, which are lists that begin [name, call, output]."""
    if isinstance(nested, list) and [*map(type, nested[:3])] == [str, int, int]:
        yield nested[0]
    elif isinstance(nested, list | dict):
        for item in nested.values() if isinstance(nested, dict) else nested:
            yield from _layer_names(item)


def _perceptron(file: Any, activation: str | None) -> onnx.ModelProto:
    """Builds a multilayer perceptron from the file of Keras 2's save_weights()."""
    if "layer_names" not in file.attrs:
        raise Mistake("this HDF5 file does not say which layers a Keras model has", _SAVE_WHOLE)
    if activation is None:
        raise Mistake("a file of weights does not name its activation", "Add 'policy.activation'.")
    writer = OnnxWriter()
    x = ""
    for name in _names(file, "layer_names"):
        arrays = _weights_of(file, name)
        if not arrays:
            continue
        if [array.ndim for array in arrays] not in ([2], [2, 1]):
            raise Mistake(
                f"the layer {quote(name)} is not a Dense layer", f"{_SAVE_WHOLE} {WITHOUT_NETWORK}"
            )
        x = writer.activation(x, activation) if x else writer.input("input", [1, len(arrays[0])])
        x = writer.dense(x, *arrays)
    return writer.model([x])
