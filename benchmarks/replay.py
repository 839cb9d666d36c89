"""Replay's speed against real time, and its peak memory at ten times the length, for the demo
robot at 20 Hz. Each figure is that of the whole command, start-up included."""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from common import circling_demo, hardware, use_one_core

from reach_monitor import load_problem
from reach_monitor.bags.writer import writing_bag
from reach_monitor.safety.policy import PolicyRunner
from reach_monitor.safety.settings import Settings
from reach_monitor.simulation.robot import SimulatedRobot, SimulatorSettings


def record(path: Path, bag: Path, seconds: int) -> None:
    problem = load_problem(path)
    robot = SimulatedRobot(problem, SimulatorSettings(), (4.0, 20.0, 1.5, 0.0, 0.0), 0.0)
    policy = PolicyRunner(problem, Settings())
    with writing_bag(bag, problem) as writer:
        for now in (k / 20 for k in range(20 * seconds)):
            robot.advance(now)
            policy.observe(estimate := robot.estimate(), now)
            robot.command(command := policy.command(now), now)
            writer.estimate(estimate, now)
            writer.command(command, now)


def main() -> int:
    use_one_core()
    print(f"{hardware()}\n\n| Bag (s) | Time (s) | Times real time | Peak memory (MB) |")
    print("|---|---|---|---|")
    peaks = []
    with tempfile.TemporaryDirectory() as folder:
        problem = circling_demo(Path(folder), 20)
        for seconds in (60, 600):
            record(problem, bag := Path(folder, str(seconds)), seconds)
            started = time.perf_counter()
            command = [sys.executable, "-m", "reach_monitor", "replay"]
            process = subprocess.Popen(
                [*command, problem, bag, "--min-safe", "0.99"], stdout=sys.stderr
            )
            _, status, usage = os.wait4(process.pid, 0)
            taken = time.perf_counter() - started
            peaks.append(usage.ru_maxrss / 1e3)
            print(f"| {seconds} | {taken:.1f} | {seconds / taken:.1f} | {peaks[-1]:.0f} |")
    return 0 if not status and seconds / taken >= 20 and peaks[1] <= 1.05 * peaks[0] else 1


if __name__ == "__main__":
    sys.exit(main())
