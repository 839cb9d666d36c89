"""The CPU time of a whole cycle on one core, in calls of immrax's run of the bicycle.

python benchmarks/cycle.py NETWORKS BARN_JSON

One robot is the demo's, which proves the look-ahead and the stop against its conditions, two
shapes, a 720-beam scan and a 1000 x 1000 map. The other is a Jackal with 720 beams, which a `Guard`
steers through BARN. Needs `pip install -r requirements/peers.txt`. Exits with 1 if a target is
missed.
"""

from __future__ import annotations

import gc
import itertools
import math
import statistics
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import yaml
from against_immrax import bicycle, immrax_run
from common import hardware, load, median_seconds, networks_parser, timed, use_one_core
from navigation.table import Data, play
from PIL import Image

from reach_monitor import load_problem
from reach_monitor.network.loading import load_network
from reach_monitor.safety.cycle import Cycle
from reach_monitor.safety.monitor import Monitor
from reach_monitor.safety.policy import PolicyRunner
from reach_monitor.safety.settings import MonitorSettings, Settings
from reach_monitor.simulation.closed_loop import drive
from reach_monitor.simulation.robot import SimulatedRobot, SimulatorSettings
from reach_monitor.simulation.scenario import DEMO_PROBLEM

MEDIAN_TARGET = 3
P99_TARGETS = {"The demo": math.inf, "BARN": 15}


def furnished_demo(folder: Path) -> Path:
    """The demo's room as shapes for the scanner to see, and as a map of 2 cm cells."""
    x, y = np.meshgrid(-10 + 0.02 * np.arange(1000), 10 - 0.02 * np.arange(1000))
    is_free = (np.hypot(x - 2, y) > 0.4) & (np.abs(x - 2) < 3) & (np.abs(y - 1.1) < 2.1)
    Image.fromarray((254 * is_free).astype(np.uint8)).save(folder / "map.pgm")
    keys = {"image": "map.pgm", "resolution": 0.02, "origin": [-10, -10, 0], "negate": 0}
    (folder / "map.yaml").write_text(
        yaml.dump(keys | {"occupied_thresh": 0.65, "free_thresh": 0.1})
    )
    document = yaml.safe_load(DEMO_PROBLEM.read_text())
    document["policy"]["network"] = str(DEMO_PROBLEM.with_name("goal_seeker.onnx"))
    room = {"polygon": [[-1, -1], [5, -1], [5, 3.2], [-1, 3.2]], "keep": "in"}
    obstacles = {"room": room, "pillar": {"center": [2, 0], "radius": 0.4}}
    document["robot"] |= {"footprint": 0.2, "obstacles": obstacles, "scan": {}}
    document["robot"]["map"] = {"file": "map.yaml"}
    (folder / "robot.yaml").write_text(yaml.dump(document, sort_keys=False))
    return folder / "robot.yaml"


class TimedMonitor(Monitor):
    """Keeps the CPU seconds of each cycle that gets as far as both proofs."""

    seconds: list[float]

    def cycle(self, now: float, is_live: bool = False) -> Cycle:
        started = time.process_time()
        cycle = super().cycle(now, is_live)
        if cycle.stop:
            self.seconds.append(time.process_time() - started)
        return cycle


def demo_runs(count: int) -> Iterator[list[float]]:
    """The seconds of the cycles of each run."""
    with tempfile.TemporaryDirectory() as folder:
        problem = load_problem(furnished_demo(Path(folder)))
        monitor = TimedMonitor(problem, MonitorSettings())
        policy = PolicyRunner(problem, Settings())
    for seed in range(count):
        monitor.seconds = []
        robot = SimulatedRobot(problem, SimulatorSettings(seed=seed), (0, 2.4, 0, 0, 0), 0.0)
        cycles = filter(None, (tick.cycle for tick in drive(robot, policy, monitor)))
        list(itertools.islice(cycles, 200))
        yield monitor.seconds


def barn_runs(worlds: Path, count: int) -> Iterator[list[float]]:
    for number in range(count):
        yield play(Data(policies=Path(), barn=worlds), "barn", "steer", number).cycle_seconds


def compare(name: str, runs: Iterator[list[float]], peer: Callable[[], object]) -> bool:
    """Prints a row, and returns whether it meets the targets. The peer is timed after each run, so
    that a change in the machine's speed falls on both."""
    seconds, units, calls = [], [], []
    for run in runs:
        gc.freeze()  # As the nodes do, so that no collection has to go through all of JAX.
        units += median_seconds([timed(peer, time.process_time)], rounds=4)
        seconds += run
        calls += [x / units[-1] for x in run]
    median, p99 = np.percentile(calls, [50, 99])
    times = " | ".join(f"{1e3 * x:.2f}" for x in np.percentile(seconds, [50, 99]))
    unit = 1e3 * statistics.median(units)
    print(f"| {name} | {len(calls):,} | {times} | {unit:.2f} | {median:.2f} | {p99:.1f} |")
    return bool(median <= MEDIAN_TARGET and p99 <= P99_TARGETS[name])


def main() -> int:
    parser = networks_parser(__doc__)
    parser.add_argument("barn", type=Path, help="BARN's worlds, as JSON")
    parser.add_argument("--runs", type=int, default=50, help="of each robot, at most 50")
    options = parser.parse_args()
    use_one_core()
    problem = load("bicycle", options.networks)
    peer = immrax_run(problem, load_network(problem), bicycle)
    print(f"{hardware()}\n")
    print("| Robot | Cycles | Median (ms) | 99% | immrax (ms) | Median (calls) | 99% |")
    print("|---" * 7 + "|")
    met = [
        compare("The demo", demo_runs(options.runs), peer),
        compare("BARN", barn_runs(options.barn, options.runs), peer),
    ]
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
