"""The ARCH-COMP instances on their whole initial sets, with splitting, on all cores.

Exits with 1 unless each gets its known verdict.
"""

from __future__ import annotations

import sys

from common import hardware, load, networks_parser

from reach_monitor import verify
from reach_monitor.reach.workers import available_cores

SAFE = [
    "acc",
    "cartpole",
    *(f"docking_{part}" for part in (0, 1, 2, 3, "full")),
    "nav_robust",
    "quad",
    "single_pendulum",
    "tora_relu",
    "tora_tanh",
    "unicycle",
]
UNSAFE = ["airplane", "double_pendulum_more"]


def main() -> int:
    parser = networks_parser(__doc__)
    parser.add_argument("names", nargs="*", default=sorted(SAFE + UNSAFE))
    parser.add_argument("--timeout", type=float, default=300, help="seconds per problem")
    options = parser.parse_args()
    print(f"{hardware()}, cores: {available_cores()}\n")
    print("| Problem | Verdict | Cells | Time (s) |\n|---|---|---|---|")
    is_right = True
    for name in options.names:
        result = verify(load(name, options.networks), timeout=options.timeout)
        print(f"| {name} | {result.verdict} | {result.cells} | {result.seconds:.3g} |", flush=True)
        is_right &= result.verdict == ("falsified" if name in UNSAFE else "verified")
    return 0 if is_right else 1


if __name__ == "__main__":
    sys.exit(main())
