"""Verdict, width ratio and time of every problem in benchmarks/problems, without splitting.

The last column is the worst width ratio from other initial sets of the same size.
"""

from __future__ import annotations

import math
from contextlib import closing
from dataclasses import replace

import numpy as np
from common import PROBLEMS, hardware, load, networks_parser, true_widths, use_one_core, width_ratio

from reach_monitor import Problem, Verification
from reach_monitor.problem.definition import Range
from reach_monitor.reach.verification import Verifier

MOST_STATES = 100
"""A larger problem is not shifted, since each sampling of its runs takes about a minute."""


def unsplit(problem: Problem, repeat: int = 1) -> Verification:
    with closing(Verifier(problem, max_cells=1, timeout=60, falsify=False)) as verifier:
        return verifier.run(repeat)


def ratio_of(problem: Problem, result: Verification) -> float:
    """The width ratio, which is infinite if the tube ends before the horizon."""
    if result.lost:
        return math.inf
    return width_ratio(result.tube.upper[-1] - result.tube.lower[-1], true_widths(problem))


def shifted(problem: Problem, seed: int) -> Problem:
    """The problem with each initial range moved at random, by up to its own width either way."""
    box = np.array(problem.require_initial())
    box += (np.ptp(box, axis=1) * np.random.default_rng(seed).uniform(-1, 1, len(box)))[:, None]
    return replace(problem, initial=tuple(Range(*row) for row in box.tolist()))


def text(ratio: float) -> str:
    return "bounds lost" if ratio == math.inf else f"{ratio:.2f}" if ratio < 100 else "over 100"


def main() -> None:
    parser = networks_parser(__doc__)
    parser.add_argument("names", nargs="*", default=sorted(p.stem for p in PROBLEMS.glob("*.yaml")))
    parser.add_argument("--shifts", type=int, default=12, help="other initial sets per problem")
    options = parser.parse_args()
    use_one_core()
    print(f"{hardware()}\n")
    print("| Problem | Verdict | Time (ms) | Width ratio | Worst shifted |\n|---|---|---|---|---|")
    for name in options.names:
        problem = load(name, options.networks)
        result = unsplit(problem, repeat=9)
        ratio = ratio_of(problem, result)
        shifts = options.shifts if ratio < 100 and len(problem.states) <= MOST_STATES else 0
        others = [shifted(problem, seed) for seed in range(shifts)]
        worst = text(max(ratio_of(other, unsplit(other)) for other in others)) if others else ""
        row = [name, result.verdict, f"{1e3 * result.seconds:.3g}", text(ratio), worst]
        print(f"| {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    main()
