"""Finds the layers that exporters write as several nodes. As one node, they get tighter bounds."""

from __future__ import annotations

from collections.abc import Sequence

from onnx import NodeProto, helper

Producers = dict[str, NodeProto]
"""The node that gives each tensor."""


def with_patterns_fused(nodes: Sequence[NodeProto]) -> list[NodeProto]:
    """Replaces the last node of each pattern. Its other nodes stay, for whatever reads them."""
    producers = {node.output[0]: node for node in nodes if node.output and not node.domain}
    return [_swish(node, producers) or _deviation(node, producers) or node for node in nodes]


def _inputs_of(producers: Producers, tensor: str, operator: str) -> list[str]:
    """Returns the inputs of the node that gives a tensor, or none if it has another operator."""
    node = producers.get(tensor)
    return list(node.input) if node and node.op_type == operator else []


def _swish(node: NodeProto, producers: Producers) -> NodeProto | None:
    """Finds x * sigmoid(x)."""
    if node.op_type == "Mul" and len(node.input) == 2 and not node.domain:
        for x, gate in (node.input, node.input[::-1]):
            if _inputs_of(producers, gate, "Sigmoid") == [x]:
                return helper.make_node("Swish", [x], node.output, node.name)
    return None


def _deviation(node: NodeProto, producers: Producers) -> NodeProto | None:
    """Finds x / sqrt(mean(x^2) + epsilon), which ends a layer normalisation before opset 17."""
    if node.op_type != "Div" or len(node.input) != 2 or node.domain:
        return None
    x, root = node.input
    for total in _inputs_of(producers, root, "Sqrt"):
        terms = _inputs_of(producers, total, "Add")
        for variance, epsilon in zip(terms, terms[::-1], strict=True):
            for square in _inputs_of(producers, variance, "ReduceMean")[:1]:
                # The importer of Pow takes no exponent but 2.
                is_square = _inputs_of(producers, square, "Pow")[:1] == [x]
                is_square |= _inputs_of(producers, square, "Mul") == [x, x]
                options = producers[variance].attribute
                if is_square and all(item.i for item in options if item.name == "keepdims"):
                    inputs = [x, root, variance, epsilon]
                    return helper.make_node("DivideByDeviation", inputs, node.output, node.name)
    return None
