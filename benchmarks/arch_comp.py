"""The ARCH-COMP instances on their whole initial sets, with splitting, on all cores."""

from __future__ import annotations

import sys

from common import hardware, load, networks_parser

from reach_monitor import verify
from reach_monitor.reach.workers import available_cores

NAMES = ["nav_robust", "unicycle", "tora_relu", "quad", "docking_full"]


def main() -> int:
    parser = networks_parser(__doc__)
    parser.add_argument("names", nargs="*", default=NAMES)
    options = parser.parse_args()
    print(f"{hardware()}, cores: {available_cores()}\n")
    print("| Problem | Verdict | Cells | Time (s) |\n|---|---|---|---|")
    verdicts = set()
    for name in options.names:
        result = verify(load(name, options.networks), timeout=60)
        print(f"| {name} | {result.verdict} | {result.cells} | {result.seconds:.3g} |", flush=True)
        verdicts.add(result.verdict)
    return 0 if verdicts == {"verified"} else 1


if __name__ == "__main__":
    sys.exit(main())
