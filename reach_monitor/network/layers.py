"""A network as a list of dense layers, in float64."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from reach_monitor.arrays import Array


def activate(activation: str, parameter: float, x: Array) -> Array:
    """Applies the named activation to each entry of x."""
    match activation:
        case "relu":
            return np.maximum(x, 0.0)
        case "tanh":
            return np.tanh(x)
        case "sigmoid":
            return np.exp(-np.logaddexp(0.0, -x))
        case "leakyrelu":
            return np.where(x > 0, x, parameter * x)
        case "elu":
            return np.where(x > 0, x, parameter * np.expm1(np.minimum(x, 0.0)))
        case "softplus":
            return np.logaddexp(0.0, x)
        case "swish":
            return x * activate("sigmoid", 0.0, x)
        case "abs":
            return np.abs(x)
        case "square":
            return x * x
        case "sqrt":
            return np.sqrt(x)
        case "reciprocal":
            return 1 / x
    return x


class Evaluable(Protocol):
    """A policy's network: a `Network`, or a torch graph that only auto_LiRPA can bound."""

    @property
    def inputs(self) -> int: ...

    @property
    def outputs(self) -> int: ...

    def __call__(self, observations: Array, /) -> Array:
        """Maps observations of shape (..., inputs) to outputs of shape (..., outputs)."""


@dataclass(frozen=True)
class Layer:
    """A dense layer: activation(neurons[first_source : first_source + sources] @ weights + bias).

    `weights` has the shape (sources, width), and `bias` the shape (width,). The neurons are the
    inputs followed by every layer's outputs, so a layer can read past the one before it.
    """

    first_source: int
    weights: Array
    bias: Array
    activation: str = "identity"
    parameter: float = 0.0
    limits: Array | None = None
    """(width, 2): bounds on each neuron before its activation, which hold for every input."""


@dataclass(frozen=True)
class Network:
    """A feed-forward network, whose last layer gives the outputs."""

    inputs: int
    layers: tuple[Layer, ...]

    @property
    def outputs(self) -> int:
        return len(self.layers[-1].bias)

    def neurons(self, observations: Array) -> Array:
        """Returns every neuron's value, of shape (..., neurons), for observations of
        shape (..., inputs)."""
        count = self.inputs + sum(len(layer.bias) for layer in self.layers)
        neurons = np.empty((*np.shape(observations)[:-1], count))
        neurons[..., : self.inputs] = observations
        first = self.inputs
        for layer in self.layers:
            sources = neurons[..., layer.first_source : layer.first_source + len(layer.weights)]
            neurons[..., first : first + len(layer.bias)] = activate(
                layer.activation, layer.parameter, sources @ layer.weights + layer.bias
            )
            first += len(layer.bias)
        return neurons

    def __call__(self, observations: Array) -> Array:
        if not self._is_chain:
            return self.neurons(observations)[..., -self.outputs :]
        values = observations
        for layer in self.layers:
            values = activate(
                layer.activation, layer.parameter, values @ layer.weights + layer.bias
            )
        return values

    @cached_property
    def _is_chain(self) -> bool:
        """Whether each layer reads exactly the one before it, so that no other has to be kept."""
        first, width = 0, self.inputs
        for layer in self.layers:
            if (layer.first_source, len(layer.weights)) != (first, width):
                return False
            first, width = first + width, len(layer.bias)
        return True
