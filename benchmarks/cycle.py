"""The time of a whole monitor cycle for the demo robot, on one core.

The cycle propagates the estimate, checks the model, and proves the look-ahead and the stop, against
the conditions, a 720-beam scan and a 1000 x 1000 map.
"""

from __future__ import annotations

import gc
import itertools
import sys
import tempfile
from pathlib import Path

import numpy as np
import yaml
from common import hardware, use_one_core
from PIL import Image

from reach_monitor import load_problem
from reach_monitor.safety.monitor import Monitor
from reach_monitor.safety.policy import PolicyRunner
from reach_monitor.safety.settings import MonitorSettings, Settings
from reach_monitor.simulation.checkup import percentiles
from reach_monitor.simulation.closed_loop import drive
from reach_monitor.simulation.robot import SimulatedRobot, SimulatorSettings
from reach_monitor.simulation.scenario import DEMO_PROBLEM

TARGET = 0.005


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


def main() -> int:
    use_one_core()
    with tempfile.TemporaryDirectory() as folder:
        problem = load_problem(furnished_demo(Path(folder)))
        monitor = Monitor(problem, MonitorSettings())
        policy = PolicyRunner(problem, Settings())
    gc.freeze()
    seconds = []
    for seed in range(10):
        robot = SimulatedRobot(problem, SimulatorSettings(seed=seed), (0, 2.4, 0, 0, 0), 0.0)
        cycles = filter(None, (tick.cycle for tick in drive(robot, policy, monitor)))
        seconds += [c.verdict.compute_time for c in itertools.islice(cycles, 200) if c.stop]
    times = percentiles(seconds)
    print(f"{hardware()}\n{len(seconds)} cycles with both proofs (target: p99 {1e3 * TARGET:g} ms)")
    print(", ".join(f"{name} {1e3 * value:.2f} ms" for name, value in times.items()))
    return 0 if times["p99"] <= TARGET else 1


if __name__ == "__main__":
    sys.exit(main())
