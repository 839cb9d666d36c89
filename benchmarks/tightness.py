"""Verdict, width ratio and time of every problem in benchmarks/problems, without splitting."""

from __future__ import annotations

from contextlib import closing

from common import PROBLEMS, hardware, load, networks_parser, true_widths, use_one_core, width_ratio

from reach_monitor.reach.verification import Verifier


def main() -> None:
    parser = networks_parser(__doc__)
    parser.add_argument("names", nargs="*", default=sorted(p.stem for p in PROBLEMS.glob("*.yaml")))
    options = parser.parse_args()
    use_one_core()
    print(f"{hardware()}\n\n| Problem | Verdict | Width ratio | Time (ms) |\n|---|---|---|---|")
    for name in options.names:
        problem = load(name, options.networks)
        with closing(Verifier(problem, max_cells=1, timeout=60, falsify=False)) as verifier:
            result = verifier.run(repeat=9)
        ratio = f"bounds lost at {result.tube.times[-1]:.2g} s"
        if not result.lost:
            widths = result.tube.upper[-1] - result.tube.lower[-1]
            ratio = f"{width_ratio(widths, true_widths(problem)):.2f}"
        print(f"| {name} | {result.verdict} | {ratio} | {1e3 * result.seconds:.3g} |", flush=True)


if __name__ == "__main__":
    main()
