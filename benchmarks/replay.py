"""What `reach-monitor replay` costs beyond its cycles. All times are CPU times of one process, on
one core.

Without a problem, it records the demo robot at 20 Hz, and also checks that the peak memory is the
same at ten times the length. With one, it replays each of the bags. Other options go to `replay`,
written as --name=value.

Start-up is all before the first cycle: imports, loading the kernels, and opening the bag. It does
not depend on the bag's length, so the ratio is given without it and with it.
"""

from __future__ import annotations

import argparse
import contextlib
import io
import json
import multiprocessing
import resource
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

# The package is imported late, since the timed process runs this file too.

TARGET = 1.3


class Cost(NamedTuple):
    """Of one command. Times are in seconds."""

    has_passed: bool
    duration: float
    """Of the bag."""
    start_up: float
    cycles: float
    coverage: float
    total: float
    megabytes: float

    @property
    def ratio(self) -> float:
        return (self.total - self.start_up) / self.cycles


class Stopwatch:
    """Sums the CPU time of one method's calls."""

    def __init__(self) -> None:
        self.first_start = self.seconds = 0.0

    @contextlib.contextmanager
    def timing(self, owner: type, name: str) -> Iterator[None]:
        untimed = getattr(owner, name)

        def timed(*arguments: object) -> Any:
            started = time.process_time()
            result = untimed(*arguments)
            self.seconds += time.process_time() - started
            self.first_start = self.first_start or started
            return result

        with mock.patch.object(owner, name, timed):
            yield


def record(path: Path, bag: Path, seconds: int) -> None:
    from common import CIRCLING_START

    from reach_monitor import load_problem
    from reach_monitor.bags.writer import writing_bag
    from reach_monitor.safety.policy import PolicyRunner
    from reach_monitor.safety.settings import Settings
    from reach_monitor.simulation.robot import SimulatedRobot, SimulatorSettings

    problem = load_problem(path)
    robot = SimulatedRobot(problem, SimulatorSettings(), CIRCLING_START, 0.0)
    policy = PolicyRunner(problem, Settings())
    with writing_bag(bag, problem) as writer:
        for now in (k / 20 for k in range(20 * seconds)):
            robot.advance(now)
            policy.observe(estimate := robot.estimate(), now)
            robot.command(command := policy.command(now), now)
            writer.estimate(estimate, now)
            writer.command(command, now)


def replay(*arguments: str) -> Cost | None:
    """Runs the command in this process, which should be a new one. Returns None if no cycle ran,
    for a reason that the command has printed."""
    from reach_monitor.cli.main import main
    from reach_monitor.replay.coverage import Coverage
    from reach_monitor.safety.monitor import Monitor

    cycles, coverage = Stopwatch(), Stopwatch()
    status = None
    with (
        cycles.timing(Monitor, "cycle"),
        coverage.timing(Coverage, "judge"),
        mock.patch("sys.argv", ["reach-monitor", "replay", "--json", *arguments]),
        contextlib.redirect_stdout(io.StringIO()) as output,
    ):
        try:
            main()
        except SystemExit as end:
            status = end.code
    total = time.process_time()
    if not (cycles.seconds and output.getvalue()):
        return None
    (result,) = json.loads(output.getvalue())["bags"]
    for failure in result["failures"]:
        print(failure, file=sys.stderr)
    return Cost(
        has_passed=not status,
        duration=result["duration"],
        start_up=cycles.first_start,
        cycles=cycles.seconds,
        coverage=coverage.seconds,
        total=total,
        megabytes=resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3,
    )


def measure(problem: Path, bag: Path, options: list[str]) -> Cost:
    """Replays a bag in a new process, and prints its row of the table."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        cost = pool.submit(replay, str(problem), str(bag), *options).result()
    if cost is None:
        sys.exit(f"{bag}: nothing was replayed, so there is nothing to time.")
    print(
        f"| {bag.name} | {cost.duration:.0f} | {cost.start_up:.1f} | {cost.cycles:.2f} "
        f"| {cost.coverage:.2f} | {cost.ratio:.2f} | {cost.total / cost.cycles:.2f} "
        f"| {cost.duration / cost.total:.0f} | {cost.megabytes:.0f} |"
    )
    return cost


def demo_meets_its_targets(seconds: int, options: list[str]) -> bool:
    from common import circling_demo

    costs = []
    with tempfile.TemporaryDirectory() as folder:
        problem = circling_demo(Path(folder), 20)
        for name, length in (("short", seconds // 10), ("long", seconds)):
            record(problem, bag := Path(folder, name), length)
            costs.append(measure(problem, bag, ["--min-safe=0.99", *options]))
    short, long = costs
    is_flat = long.megabytes <= 1.05 * short.megabytes
    is_quick = long.ratio <= TARGET and seconds / long.total >= 20
    return is_quick and is_flat and short.has_passed and long.has_passed


def main() -> int:
    from common import hardware, use_one_core

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problem", type=Path, nargs="?", help="your problem file")
    parser.add_argument("bags", type=Path, nargs="*", help="recordings of its robot")
    parser.add_argument("--seconds", type=int, default=600, help="of the demo's longer bag")
    given, options = parser.parse_known_args()
    if given.problem and not given.bags:
        parser.error("name at least one bag after the problem")
    use_one_core()
    print(f"{hardware()}\n")
    print(
        "| Bag | Length (s) | Start-up (s) | Cycles (s) | Coverage (s) "
        f"| Replay over cycles (target: {TARGET}) | With start-up | Times real time "
        "| Peak memory (MB) |"
    )
    print("|---" * 9 + "|")
    if not given.problem:
        return 0 if demo_meets_its_targets(given.seconds, options) else 1
    costs = [measure(given.problem, bag, options) for bag in given.bags]
    return 0 if all(cost.has_passed and cost.ratio <= TARGET for cost in costs) else 1


if __name__ == "__main__":
    sys.exit(main())
