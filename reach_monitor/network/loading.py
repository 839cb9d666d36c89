"""Loads a problem's network, checks the import, and checks that network and problem fit."""

from __future__ import annotations

import importlib.util
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from reach_monitor.arrays import Array
from reach_monitor.network.layers import Evaluable, Network
from reach_monitor.network.onnx_file import pruned, read_onnx
from reach_monitor.network.onnx_import import Unsupported, import_onnx
from reach_monitor.network.runtime import Runtime
from reach_monitor.problem.definition import Problem
from reach_monitor.problem.errors import Mistake
from reach_monitor.problem.expression import Expression, output_name, variables_of
from reach_monitor.problem.memory import is_of_outputs
from reach_monitor.problem.vectors import vector, with_outputs

_TORCH_SUFFIXES = (".pt", ".pth", ".pt2", ".ts", ".jit")


@dataclass(frozen=True)
class Loaded:
    """An imported network, and the graph that it came from."""

    network: Evaluable
    original: Callable[[Array], Array]
    """Runs one observation through the user's own graph, in its own precision."""


def load_network(problem: Problem) -> Evaluable:
    """Loads the problem's network. Raises `ProblemError` if it is missing, unreadable or does not
    fit."""
    return load_with_original(problem).network


def load_network_if_any(problem: Problem) -> Evaluable | None:
    return load_network(problem) if problem.policy.has_network else None


def load_with_original(problem: Problem) -> Loaded:
    if not problem.policy.has_network:
        raise problem.source.error(
            ("policy",),
            "the key 'network' is missing, so there is no policy to run or to verify",
            "Add it. The monitor and the arbiter guard any controller without it.",
        )
    try:
        loaded = _load(problem)
        if isinstance(loaded.network, Network):
            check_import(loaded.network, loaded.original)
    except Mistake as mistake:
        given = problem.policy.network
        cause = f"{given if isinstance(given, Path) else type(given).__name__}: {mistake.cause}"
        raise problem.source.error(("policy", "network"), cause, mistake.remedy) from None
    _check_sizes(problem, loaded.network)
    return loaded


def _load(problem: Problem) -> Loaded:
    policy = problem.policy
    if isinstance(policy.network, Path):
        if not policy.network.is_file():
            raise Mistake("cannot read the file", "Give its path relative to the problem file.")
        if policy.network.suffix.lower() not in _TORCH_SUFFIXES:
            model = pruned(read_onnx(policy.network), policy.output)
            return Loaded(import_onnx(model), Runtime(model))
    if not importlib.util.find_spec("torch"):
        raise Mistake("torch is not installed", "Run 'pip install torch', or export to ONNX.")
    from reach_monitor.network.torch_import import TorchGraph

    graph = TorchGraph(policy)
    try:
        return Loaded(import_onnx(pruned(graph.to_onnx(), None)), graph)
    except Unsupported:
        if not problem.analysis.uses_lirpa:
            raise
    return Loaded(graph, graph)


def check_import(network: Network, original: Callable[[Array], Array]) -> None:
    """Raises if the imported layers and the original graph disagree on a few random inputs. The
    tolerance allows for float32, also where large hidden values cancel."""
    random = np.random.default_rng(0)
    for scale in (0.1, 0.1, 1.0, 1.0, 1.0, 10.0):
        point = (scale * random.standard_normal(network.inputs)).astype(np.float32).astype(float)
        neurons = network.neurons(point)
        expected = original(point)
        found = neurons[-network.outputs :]
        tolerance = 1e-3 * np.abs(found).max() + 1e-5 * (1 + np.abs(neurons).max())
        if expected.shape != found.shape or not np.abs(found - expected).max() <= tolerance:
            raise Mistake(
                f"the imported layers give {found[:3]} where the original gives {expected[:3]}",
                "Export a deterministic float32 network whose path does not depend on its input.",
            )


def _check_sizes(problem: Problem, network: Evaluable) -> None:
    policy, source = problem.policy, problem.source
    if network.inputs != len(policy.observation):
        raise source.error(
            ("policy", "observation"),
            f"the network takes {network.inputs} inputs, but is given {len(policy.observation)}",
            "List one expression for each input under 'policy.observation'.",
        )
    if policy.has_default_action and network.outputs != len(problem.controls):
        raise source.error(
            ("controls",),
            f"the network has {network.outputs} outputs for {len(problem.controls)} controls",
            "Give each control an expression of y0, y1, ... under 'policy.action'.",
        )
    uses: dict[tuple[str, ...], Expression] = {
        ("action", control): action
        for control, action in zip(problem.controls, policy.action, strict=True)
    }
    uses["observation",] = vector([item.value for item in policy.memory])
    for place, expression in uses.items():
        read = variables_of(with_outputs([expression], network.outputs))
        if any(is_of_outputs(name) and name not in output_names(network) for name in read):
            raise source.error(
                ("policy", *place),
                f"this uses an output beyond the network's {network.outputs}",
                f"Use y0 to y{network.outputs - 1}.",
            )


def output_names(network: Evaluable) -> list[str]:
    """Returns the variables by which an action refers to the network's outputs."""
    return [output_name(index) for index in range(network.outputs)]
