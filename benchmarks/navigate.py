"""The table of docs/navigation.md: public policies in rooms, and a path follower in BARN.

python benchmarks/navigate.py POLICIES_FOLDER BARN_JSON [--suites ...] [--guards ...] [--jobs 2]
"""

from __future__ import annotations

import argparse
import functools
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from common import hardware
from navigation.filters import ARMS
from navigation.table import HEADER, SUITES, Data, has_row, play, row
from navigation.worlds import read_barn


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("policies", type=Path, help="the folder with the four ONNX files")
    parser.add_argument("barn", type=Path, help="BARN's worlds, as JSON")
    parser.add_argument("--suites", nargs="+", choices=SUITES, default=SUITES)
    parser.add_argument("--guards", nargs="+", choices=ARMS, default=ARMS)
    parser.add_argument("--runs", type=int, default=100, help="per row; BARN has at most 50")
    parser.add_argument("--jobs", type=int, default=1)
    options = parser.parse_args()
    data = Data(options.policies, options.barn)
    print(f"{hardware()}\n\n{HEADER}")
    with ProcessPoolExecutor(options.jobs) as pool:
        for suite in options.suites:
            count = (
                min(options.runs, len(read_barn(data.barn))) if suite == "barn" else options.runs
            )
            numbers = range(count)
            unguarded = list(pool.map(functools.partial(play, data, suite, "none"), numbers))
            print(row(data, suite, "none", unguarded, unguarded), flush=True)
            for arm in options.guards:
                if arm != "none" and has_row(suite, arm):
                    under_guard = functools.partial(play, data, suite, arm)
                    runs = list(pool.map(under_guard, numbers, unguarded))
                    print(row(data, suite, arm, runs, unguarded), flush=True)


if __name__ == "__main__":
    main()
