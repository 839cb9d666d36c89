"""The tables of docs/navigation.md on how far the look-ahead sees, and why no farther.

python benchmarks/look_ahead.py POLICIES_FOLDER [--names ...] [--rooms 10] [--budget]
"""

from __future__ import annotations

import argparse
from pathlib import Path

from common import hardware
from navigation import budget, foresight
from navigation.policies import DESCRIBED


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("policies", type=Path, help="the folder with the four ONNX files")
    parser.add_argument("--names", nargs="+", choices=DESCRIBED, default=DESCRIBED)
    parser.add_argument("--rooms", type=int, default=10)
    parser.add_argument("--budget", action="store_true", help="say where the width comes from")
    options = parser.parse_args()
    table = budget if options.budget else foresight
    names = [name for name in options.names if name in budget.NAMES or not options.budget]
    print(f"{hardware()}\n\n{table.HEADER}")
    for name in names:
        print(table.row(foresight.Foreseeing(options.policies, name), options.rooms), flush=True)


if __name__ == "__main__":
    main()
