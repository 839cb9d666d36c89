"""One tube's cost on one core as the platoon, the network and the horizon grow."""

from __future__ import annotations

import itertools
import math
import resource
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
from common import hardware, load, median_seconds, networks_parser, timed, use_one_core

from reach_monitor import Problem, load_problem
from reach_monitor.network.layers import Evaluable, Layer, Network
from reach_monitor.network.loading import load_network
from reach_monitor.reach.methods import make_engine
from reach_monitor.simulation.scenario import DEMO_PROBLEM

VEHICLES = (1, 4, 9, 20, 50)
SHAPES = ((64, 2, 20), (256, 2, 20), (640, 2, 20), (64, 20, 20), (64, 2, 200))
"""Width, hidden layers and periods."""


def proven_tube(problem: Problem, network: Evaluable) -> Callable[[], object]:
    engine = make_engine(problem, network)
    initial = engine.initial_set(problem.require_initial())
    if not engine.reach(initial).is_proven:
        raise SystemExit("A tube is not proven, so its time would mean nothing.")
    return lambda: engine.reach(initial)


def grow_platoon(networks: Path) -> None:
    problems = [load(f"platoon_{vehicles}", networks) for vehicles in VEHICLES]
    seconds = median_seconds([timed(proven_tube(item, load_network(item))) for item in problems], 5)
    exponents = np.diff(np.log(seconds), prepend=np.nan) / np.diff(np.log(VEHICLES), prepend=np.nan)
    print("| Vehicles | States | Time (ms) | Exponent |\n|---|---|---|---|")
    for k, vehicles in enumerate(VEHICLES):
        exponent = f"{exponents[k]:.2f}" if k else ""
        print(f"| {vehicles} | {len(problems[k].states)} | {1e3 * seconds[k]:.3g} | {exponent} |")
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024
    print(f"\nThe process's peak memory: {memory} MB")


def random_policy(width: int, depth: int, activation: str) -> Network:
    """A random network whose layers each shrink their input, so the loop is calm at any depth."""
    random = np.random.default_rng(0)
    layers = []
    first = 0
    for sources, size in itertools.pairwise([4, *[width] * depth, 2]):
        weights = random.normal(0, 0.5 / math.sqrt(sources), (sources, size))
        layers.append(
            Layer(
                first_source=first,
                weights=weights,
                bias=random.normal(0, 0.1, size),
                activation=activation,
            )
        )
        first += sources
    return Network(4, (*layers[:-1], replace(layers[-1], activation="tanh")))


def grow_policy() -> None:
    demo = load_problem(DEMO_PROBLEM)
    tubes = []
    for (width, depth, periods), activation in itertools.product(SHAPES, ("relu", "tanh")):
        problem = replace(demo, safe=(), horizon=periods * demo.policy.period)
        tubes.append(proven_tube(problem, random_policy(width, depth, activation)))
    times = 1e3 * np.reshape(median_seconds([*map(timed, tubes)], 5), (-1, 2))
    print("| Width | Hidden layers | Periods | ReLU (ms) | tanh (ms) |\n|---|---|---|---|---|")
    for (width, depth, periods), (relu, tanh) in zip(SHAPES, times, strict=True):
        print(f"| {width} | {depth} | {periods} | {relu:.3g} | {tanh:.3g} |")


def main() -> None:
    networks = networks_parser(__doc__).parse_args().networks
    use_one_core()
    print(f"{hardware()}\n")
    grow_platoon(networks)
    print()
    grow_policy()


if __name__ == "__main__":
    main()
