"""The bicycle and one vehicle of the platoon on one core, beside immrax's interconnection run.

Needs `pip install -r requirements/peers.txt`. immrax runs as fast as it can: float32, one Euler
step per period, and no check of the specification. Exits with 1 if it is the faster.
"""

from __future__ import annotations

import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from common import (
    hardware,
    load,
    median_seconds,
    networks_parser,
    true_widths,
    use_one_core,
    width_ratio,
)

from reach_monitor import Problem
from reach_monitor.network.layers import Network
from reach_monitor.network.loading import load_network
from reach_monitor.reach.methods import make_engine


def bicycle(x: Any, u: Any) -> Any:
    import immrax
    import jax.numpy as jnp

    def rates(x: Any, u: Any) -> Any:
        slip = jnp.arctan(0.5 * jnp.tan(u[1]))
        course = x[2] + slip
        return jnp.array(
            [x[3] * jnp.cos(course), x[3] * jnp.sin(course), x[3] * jnp.sin(slip), u[0]]
        )

    limits = jnp.array([20, np.pi / 4])
    u = immrax.interval(u.lower.clip(-limits, limits), u.upper.clip(-limits, limits))
    return immrax.natif(rates)(x, u)


def vehicle(x: Any, u: Any) -> Any:
    """Bounds the rates of one vehicle of the platoon.

    Each rate rises with its one argument, so the bounds are the rates at two corners.
    """
    import immrax
    import jax.numpy as jnp

    def rates(x: Any, u: Any, disturbance: float) -> Any:
        return jnp.concatenate([x[2:], 5 * jnp.tanh(u / 5) + disturbance])

    return immrax.interval(rates(x.lower, u.lower, -0.001), rates(x.upper, u.upper, 0.001))


PLANTS = {"bicycle": bicycle, "platoon_1": vehicle}
"""Bounds on the rates, from intervals of states and of the network's outputs."""


def immrax_run(problem: Problem, network: Network, plant: Callable[..., Any]) -> Callable[[], Any]:
    """Returns a function that computes the final [lower, upper] as one vector."""
    import immrax
    import jax
    import jax.numpy as jnp

    step = problem.policy.period
    layers = [(jnp.array(layer.weights.T), jnp.array(layer.bias)) for layer in network.layers]

    def policy(x: Any) -> Any:
        for weights, bias in layers[:-1]:
            x = jax.nn.relu(weights @ x + bias)
        return layers[-1][0] @ x + layers[-1][1]

    def advance(corners: Any, _: None) -> tuple[Any, Any]:
        bounds = immrax.crown(policy)(immrax.ut2i(corners))

        def on_face(_: Any, face: Any) -> Any:
            return plant(face, bounds(face))

        corners = corners + step * immrax.embedding.embed(on_face)(0.0, corners)
        return corners, corners

    steps = round(problem.horizon / step)
    run = jax.jit(lambda corners: jax.lax.scan(advance, corners, None, length=steps)[0])
    initial = jnp.array(np.transpose(problem.initial).ravel())
    return lambda: run(initial).block_until_ready()


def compare(name: str, networks: Path) -> bool:
    problem = load(name, networks)
    network = load_network(problem)
    truth = true_widths(problem)
    engine = make_engine(problem, network)
    peer = immrax_run(problem, network, PLANTS[name])
    initial = engine.initial_set(problem.require_initial())
    reach = engine.reach(initial)
    corners = np.array(peer()).reshape(2, -1)
    ours, theirs = median_seconds([lambda: engine.reach(initial), peer])
    ratios = [width_ratio(upper - lower, truth) for lower, upper in (reach.final_box.T, corners)]
    times = f"{1e3 * ours:.2f} | {1e3 * theirs:.2f} | {ours / theirs:.2f}"
    print(f"| {name} | {times} | {ratios[0]:.3g} | {ratios[1]:.3g} | {reach.is_proven} |")
    return reach.is_proven and ours <= theirs


def main() -> int:
    networks = networks_parser(__doc__).parse_args().networks
    use_one_core()
    print(f"{hardware()}\n")
    print("| Problem | Time (ms) | immrax | Time ratio | Width ratio | immrax | Proven |")
    print("|---|---|---|---|---|---|---|")
    wins = [compare(name, networks) for name in PLANTS]
    return 0 if all(wins) else 1


if __name__ == "__main__":
    sys.exit(main())
