"""The bicycle on one core: this engine beside immrax's interconnection run.

Needs `pip install -r requirements/peers.txt`. immrax runs as fast as it can: float32, one Euler
step per period, and no check of the specification.
"""

from __future__ import annotations

import argparse
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from common import hardware, load, median_seconds, true_widths, use_one_core, width_ratio

from reach_monitor import Problem
from reach_monitor.network.layers import Network
from reach_monitor.network.loading import load_network
from reach_monitor.reach.methods import make_engine

TARGET = 8.0


def immrax_run(problem: Problem, network: Network) -> Callable[[], Any]:
    """Returns a function that computes the final [lower, upper] as one vector."""
    import immrax
    import jax
    import jax.numpy as jnp

    step = problem.policy.period
    layers = [(jnp.array(layer.weights.T), jnp.array(layer.bias)) for layer in network.layers]
    limits = jnp.array([20, np.pi / 4])

    def policy(x: Any) -> Any:
        for weights, bias in layers[:-1]:
            x = jax.nn.relu(weights @ x + bias)
        return layers[-1][0] @ x + layers[-1][1]

    def bicycle(x: Any, u: Any) -> Any:
        slip = jnp.arctan(0.5 * jnp.tan(u[1]))
        course = x[2] + slip
        return jnp.array(
            [x[3] * jnp.cos(course), x[3] * jnp.sin(course), x[3] * jnp.sin(slip), u[0]]
        )

    def advance(corners: Any, _: None) -> tuple[Any, Any]:
        bounds = immrax.crown(policy)(immrax.ut2i(corners))

        def on_face(_: Any, face: Any) -> Any:
            u = bounds(face)
            u = immrax.interval(u.lower.clip(-limits, limits), u.upper.clip(-limits, limits))
            return immrax.natif(bicycle)(face, u)

        corners = corners + step * immrax.embedding.embed(on_face)(0.0, corners)
        return corners, corners

    steps = round(problem.horizon / step)
    run = jax.jit(lambda corners: jax.lax.scan(advance, corners, None, length=steps)[0])
    initial = jnp.array(np.transpose(problem.initial).ravel())
    return lambda: run(initial).block_until_ready()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("networks", type=Path, help="the folder with bicycle.onnx")
    use_one_core()
    problem = load("bicycle", parser.parse_args().networks)
    network, truth = load_network(problem), true_widths(problem)
    engine, peer = make_engine(problem, network), immrax_run(problem, network)
    initial = engine.initial_set(problem.require_initial())
    reach, corners = engine.reach(initial), np.array(peer()).reshape(2, -1)
    ours, theirs = median_seconds([lambda: engine.reach(initial), peer])
    ratio = width_ratio(reach.tube.upper[-1] - reach.tube.lower[-1], truth)
    print(hardware())
    print(f"reach_monitor  {1e3 * ours:.2f} ms, width ratio {ratio:.3g}, proven: {reach.is_proven}")
    ratio = width_ratio(corners[1] - corners[0], truth)
    print(f"immrax         {1e3 * theirs:.2f} ms, width ratio {ratio:.3g}")
    print(f"time ratio     {ours / theirs:.2f} (target: at most {TARGET:g})")
    return 0 if reach.is_proven and ours <= TARGET * theirs else 1


if __name__ == "__main__":
    sys.exit(main())
