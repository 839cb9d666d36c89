"""Seeded random plants under random networks."""

import numpy as np

from support.networks import random_layers
from support.strategies import random_expression

ACTIVATIONS = ["Relu", "Relu", "Tanh", "Sigmoid", "LeakyRelu", "Elu", "Softplus"]


def random_problem(write, seed, timing):
    random = np.random.default_rng(seed)
    states = [f"s{k}" for k in range(random.integers(1, 4))]
    controls = [f"u{k}" for k in range(random.integers(1, 3))]
    sizes = [2, *random.integers(2, 12, random.integers(1, 4)), 2]
    kinds = [str(kind) for kind in random.choice(ACTIVATIONS, len(sizes) - 2)]
    own = "0.6 * {}" if timing == "discrete" else f"-{random.uniform(0, 3):.2f} * {{}}"
    names = [*states, *controls, "w", "g"]
    model = {
        state: f"{own.format(state)} + 0.5 * {random_expression(random, names, 3)}"
        f" + 0.3 * {random.choice(controls)}"
        for state in states
    }
    width, noise = (float(random.choice([0, 1e-3, 0.03, 0.2])) for _ in range(2))
    return write(
        layers=random_layers(random, sizes, [*kinds, None]),
        states=states,
        controls=controls,
        inputs={"g": [0.5, 0.5 + width]},
        disturbances={"w": [-noise, 2 * noise]},
        dynamics=None if timing == "discrete" else model,
        update=model if timing == "discrete" else None,
        policy__period=None if timing == "feedback" else 0.25,
        policy__observation=[random_expression(random, [*states, "g"], 2) for _ in range(2)],
        policy__action={u: random_expression(random, ["y0", "y1", "s0"], 2) for u in controls},
        initial={s: [c, c + width] for s in states for c in [float(random.uniform(-1, 1))]},
        horizon=1 if timing == "discrete" else 0.9,
    )
