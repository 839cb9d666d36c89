"""The tables of docs/navigation.md in which the guard knows the policy's network.

python benchmarks/look_ahead.py POLICIES_FOLDER [--rooms 100]
"""

from __future__ import annotations

import argparse
from pathlib import Path

from common import hardware
from navigation.foresight import ARMS, NAMES, RUNS_HEADER, TUBES_HEADER, play, runs_row, tubes_row


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("policies", type=Path, help="the folder with the four ONNX files")
    parser.add_argument("--names", nargs="+", choices=NAMES, default=NAMES)
    parser.add_argument("--rooms", type=int, default=100)
    options = parser.parse_args()
    print(f"{hardware()}\n\n{RUNS_HEADER}")
    tubes = []
    for name in options.names:
        for arm, knows in ARMS:
            trials = [play(options.policies, name, arm, knows, k) for k in range(options.rooms)]
            print(runs_row(name, arm, knows, trials), flush=True)
            if knows and arm == "steer":
                tubes.append(tubes_row(name, trials))
    print("", TUBES_HEADER, *tubes, sep="\n")


if __name__ == "__main__":
    main()
