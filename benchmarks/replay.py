"""What `reach-monitor replay` costs beyond its cycles, for the demo robot at 20 Hz, and its peak
memory at ten times the length. All times are CPU times of one process, on one core.

Start-up is all before the first cycle: imports, loading the kernels, and opening the bag. It does
not depend on the bag's length, so the ratio is given without it and with it.
"""

from __future__ import annotations

import argparse
import contextlib
import multiprocessing
import resource
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple
from unittest import mock

from common import CIRCLING_START, circling_demo, hardware, use_one_core

from reach_monitor import load_problem
from reach_monitor.bags.writer import writing_bag
from reach_monitor.cli.main import app
from reach_monitor.safety.cycle import Cycle
from reach_monitor.safety.monitor import Monitor
from reach_monitor.safety.policy import PolicyRunner
from reach_monitor.safety.settings import Settings
from reach_monitor.simulation.robot import SimulatedRobot, SimulatorSettings

TARGET = 1.3


class Cost(NamedTuple):
    """Of one command. Times are in seconds."""

    status: int
    start_up: float
    cycles: float
    total: float
    megabytes: float


def record(path: Path, bag: Path, seconds: int) -> None:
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


def replay(*arguments: str) -> Cost:
    """Runs the command in this process, which should be a new one, and times `Monitor.cycle`."""
    untimed = Monitor.cycle
    start_up = cycles = 0.0

    def timed(monitor: Monitor, now: float) -> Cycle:
        nonlocal start_up, cycles
        started = time.process_time()
        cycle = untimed(monitor, now)
        cycles += time.process_time() - started
        start_up = start_up or started
        return cycle

    with mock.patch.object(Monitor, "cycle", timed), contextlib.redirect_stdout(sys.stderr):
        status = app(["replay", *arguments], standalone_mode=False)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
    return Cost(status, start_up, cycles, total=time.process_time(), megabytes=peak)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=600, help="of the longer bag")
    longest = parser.parse_args().seconds
    use_one_core()
    costs = {}
    with tempfile.TemporaryDirectory() as folder:
        problem = circling_demo(Path(folder), 20)
        for seconds in (longest // 10, longest):
            record(problem, bag := Path(folder, str(seconds)), seconds)
            with multiprocessing.get_context("spawn").Pool(1) as pool:
                costs[seconds] = pool.apply(replay, (str(problem), str(bag), "--min-safe", "0.99"))
    print(f"{hardware()}\n")
    print(
        f"| Bag (s) | Start-up (s) | Cycles (s) | Replay over cycles (target: {TARGET}) "
        "| With start-up | Times real time | Peak memory (MB) |"
    )
    print("|---" * 7 + "|")
    for seconds, cost in costs.items():
        ratio = (cost.total - cost.start_up) / cost.cycles
        print(
            f"| {seconds} | {cost.start_up:.1f} | {cost.cycles:.1f} | {ratio:.2f} "
            f"| {cost.total / cost.cycles:.2f} | {seconds / cost.total:.0f} "
            f"| {cost.megabytes:.0f} |"
        )
    short, long = costs.values()
    is_flat = long.megabytes <= 1.05 * short.megabytes
    is_quick = ratio <= TARGET and longest / long.total >= 20
    return 0 if is_quick and is_flat and not (short.status or long.status) else 1


if __name__ == "__main__":
    sys.exit(main())
