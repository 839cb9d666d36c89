"""Compares imported layers with the graph that they came from."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from reach_monitor.arrays import Array
from reach_monitor.network.layers import Network
from reach_monitor.problem.definition import Problem, Range
from reach_monitor.problem.errors import Mistake
from reach_monitor.problem.expression import Evaluator, variables_of

_SCALES = (0.1, 0.1, 1.0, 1.0, 1.0, 10.0, 100.0)
_SAMPLES = 16


def sample_observations(problem: Problem) -> list[Array]:
    """Returns what the policy sees at random corners and inner points of the initial states, the
    inputs, the disturbances and the beams' ranges. Any other variable is drawn from -3 to 3."""
    ranges = problem.inputs | problem.disturbances
    ranges |= dict(zip(problem.states, problem.initial or (), strict=False))
    for beams in problem.policy.beams:
        ranges |= dict.fromkeys(beams.names, Range(0.0, beams.longest))
    random = np.random.default_rng(0)
    values = {}
    for name in sorted(variables_of(problem.policy.observation)):
        low, high = ranges.get(name, (-3.0, 3.0))
        shares = random.random(_SAMPLES)
        shares[::2] = shares[::2].round()
        values[name] = (1 - shares) * low + shares * high
    with np.errstate(all="ignore"):
        entries = Evaluator(problem.policy.observation)(values)
    return list(np.reshape([np.broadcast_to(x, _SAMPLES) for x in entries], (-1, _SAMPLES)).T)


def check_import(
    network: Network, original: Callable[[Array], Array], observations: Sequence[Array] = ()
) -> None:
    """Raises if the layers and the original graph disagree at `observations`, or at a few random
    inputs of several sizes. The tolerance allows for float32, also where large hidden values
    cancel."""
    random = np.random.default_rng(0)
    points = [scale * random.standard_normal(network.inputs) for scale in _SCALES]
    points += [x for x in observations if len(x) == network.inputs and (np.abs(x) < 1e15).all()]
    # The squares that stand for a product are not among the original's values.
    is_original = np.concatenate(
        [np.ones(network.inputs, bool)]
        + [np.full(len(layer.bias), layer.activation != "square") for layer in network.layers]
    )
    for point in np.array(points, np.float32).astype(float):
        neurons = network.neurons(point)
        expected = original(point)
        found = neurons[-network.outputs :]
        tolerance = 1e-3 * np.abs(found).max() + 1e-5 * (1 + np.abs(neurons[is_original]).max())
        if expected.shape != found.shape or not np.abs(found - expected).max() <= tolerance:
            raise Mistake(
                f"the imported layers give {found[:3]} where the original gives {expected[:3]}",
                "Export a deterministic float32 network whose path does not depend on its input.",
            )
