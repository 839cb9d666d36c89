"""One tube's time on one core, between a floor and the same tube with auto_LiRPA's bounds.

The floor is one plain evaluation of the network per period, at the core's peak rate.
Needs `pip install -r requirements/lirpa.txt`.
"""

from __future__ import annotations

from collections.abc import Callable

import numba
from common import hardware, load, median_seconds, networks_parser, timed, use_one_core

from reach_monitor import Problem
from reach_monitor.arithmetic import simd
from reach_monitor.arrays import Array
from reach_monitor.network.loading import load_network
from reach_monitor.problem.analysis import configured
from reach_monitor.reach.methods import make_engine

ROUNDS = 100_000


@numba.njit
def multiply_add(table: Array, factor: float) -> float:
    """Does as many multiply-adds as the core can.

    Six independent chains in registers, which is enough to keep every unit busy.
    """
    a = simd.load(table, 0, 0)
    b = simd.load(table, 1, 0)
    c = simd.load(table, 2, 0)
    d = simd.load(table, 3, 0)
    e = simd.load(table, 4, 0)
    f = simd.load(table, 5, 0)
    other = simd.load(table, 6, 0)
    for _ in range(ROUNDS):
        a = simd.add_scaled(a, factor, other)
        b = simd.add_scaled(b, factor, other)
        c = simd.add_scaled(c, factor, other)
        d = simd.add_scaled(d, factor, other)
        e = simd.add_scaled(e, factor, other)
        f = simd.add_scaled(f, factor, other)
    return simd.total(simd.add(simd.add(simd.add(a, b), simd.add(c, d)), simd.add(e, f)))


def peak_rate() -> float:
    """float64 multiply-adds per second."""
    table = simd.new_table(7, simd.BLOCK)
    return 6 * simd.BLOCK * ROUNDS / median_seconds([timed(lambda: multiply_add(table, 1.0))])[0]


def tube(problem: Problem) -> Callable[[], object]:
    engine = make_engine(problem, load_network(problem))
    initial = engine.initial_set(problem.require_initial())
    return lambda: engine.reach(initial)


def main() -> None:
    networks = networks_parser(__doc__).parse_args().networks
    use_one_core()
    rate = peak_rate()
    print(f"{hardware()}, {rate / 1e9:.0f} billion multiply-adds per second\n")
    print("| Problem | Floor (ms) | Tube (ms) | With auto_LiRPA (ms) |\n|---|---|---|---|")
    for name in ("bicycle", "platoon_1"):
        problem = load(name, networks)
        weights = sum(layer.weights.size for layer in load_network(problem).layers)
        floor = weights * round(problem.horizon / problem.policy.period) / rate
        tubes = [tube(problem), tube(configured(problem, None, "lirpa_crown"))]
        ours, theirs = median_seconds([*map(timed, tubes)], rounds=2)
        print(f"| {name} | {1e3 * floor:.2g} | {1e3 * ours:.2f} | {1e3 * theirs:.0f} |")


if __name__ == "__main__":
    main()
