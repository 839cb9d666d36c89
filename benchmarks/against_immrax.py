"""The bicycle and one vehicle of the platoon on one core, beside immrax's interconnection run.

Needs `pip install -r requirements/peers.txt`. immrax runs as fast as it can: float32, one Euler
step per period, and no check of the specification. Each problem has a row for its tube, and one for
`verify` by the `seconds` of its result. Exits with 1 if a row misses its target.
"""

from __future__ import annotations

import sys
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np
from common import (
    hardware,
    load,
    median_seconds,
    networks_parser,
    timed,
    true_widths,
    use_one_core,
    width_ratio,
)

from reach_monitor import Problem
from reach_monitor.network.layers import Network
from reach_monitor.network.loading import load_network
from reach_monitor.reach.methods import make_engine
from reach_monitor.reach.verification import Verifier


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
TARGETS = {"bicycle": 0.7, "platoon_1": 1.0}
"""The most that `verify` may take, in calls of immrax."""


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
    engine = make_engine(problem, network, uses_slabs=True)
    peer = immrax_run(problem, network, PLANTS[name])
    initial = engine.initial_set(problem.require_initial())
    reach = engine.reach(initial)
    corners = np.array(peer()).reshape(2, -1)
    ratios = [width_ratio(upper - lower, truth) for lower, upper in (reach.final_box.T, corners)]
    with closing(Verifier(problem, max_cells=100_000, timeout=60)) as verifier:
        is_proven = verifier.run().verdict == "verified"
        tube, whole, theirs = median_seconds(
            [timed(lambda: engine.reach(initial)), lambda: verifier.run().seconds, timed(peer)],
            rounds=40,
        )
    for label, ours in ((f"{name}, tube", tube), (f"{name}, `verify`", whole)):
        times = f"{1e3 * ours:.2f} | {1e3 * theirs:.2f} | {ours / theirs:.2f}"
        print(f"| {label} | {times} | {ratios[0]:.3g} | {ratios[1]:.3g} | {is_proven} |")
    return is_proven and max(tube, whole) <= TARGETS[name] * theirs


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
