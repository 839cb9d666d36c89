"""What a 640 x 480 depth cloud adds to a cycle, as a share of the cycle without it, on one core.

Two monitors follow one drive of the demo robot in the room of cycle.py, with its scan and map. One
also gets a new cloud for every cycle. They take turns, and only CPU time counts.
"""

from __future__ import annotations

import array
import gc
import itertools
import math
import statistics
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import yaml
from common import hardware, use_one_core
from cycle import furnished_demo

from reach_monitor import load_problem
from reach_monitor.messages.raw_cloud import CloudDecoder
from reach_monitor.safety.monitor import Monitor
from reach_monitor.safety.obstacles.measurements import FLOAT32, Cloud, PointField
from reach_monitor.safety.policy import PolicyRunner
from reach_monitor.safety.settings import MonitorSettings, Settings
from reach_monitor.simulation.robot import SimulatedRobot, SimulatorSettings

TARGET = 1.0
WIDTH, HEIGHT, POINT_STEP = 640, 480, 32
CAMERA_HEIGHT = 0.3
MOUNT = [0.15, 0, CAMERA_HEIGHT, -math.pi / 2, 0, -math.pi / 2]


def depth_cloud(is_worst: bool, random: np.random.Generator) -> Cloud:
    """A camera's view of a floor and a wall 3 m away, with 1% of noise and 5% of holes.

    In the worst case every point is in the band of heights, at a random range and bearing.
    """
    right, down = np.meshgrid(np.linspace(-0.9, 0.9, WIDTH), np.linspace(-0.6, 0.6, HEIGHT))
    depth = CAMERA_HEIGHT / np.maximum(down, CAMERA_HEIGHT / 3) * random.normal(1, 0.01, down.shape)
    depth[random.random(depth.shape) < 0.05] = np.nan
    if is_worst:
        right, down = random.permuted(right, axis=1), down / 20
        depth = random.uniform(2, 4, depth.shape)
    values = np.zeros((HEIGHT, WIDTH, POINT_STEP // 4), np.float32)
    values[..., :3] = np.stack([right * depth, down * depth, depth], axis=-1)
    return Cloud(
        stamp=0.0,
        frame="camera",
        height=HEIGHT,
        width=WIDTH,
        fields=tuple(PointField(name, 4 * k, FLOAT32) for k, name in enumerate("xyz")),
        is_bigendian=False,
        point_step=POINT_STEP,
        row_step=POINT_STEP * WIDTH,
        data=values.reshape(-1).view(np.uint8),
    )


def cycle_seconds(folder: Path, unknown: str, clouds: list[Cloud]) -> tuple[float, float]:
    """The median cycle without the camera and with it, over cycles that have both proofs."""
    path = furnished_demo(folder)
    problem = load_problem(path)
    document = yaml.safe_load(path.read_text())
    camera = {"type": "pointcloud", "mount": MOUNT, "unknown": unknown}
    document["robot"]["sources"] = {"camera": camera}
    path.write_text(yaml.dump(document, sort_keys=False))
    monitors = [Monitor(item, MonitorSettings()) for item in (problem, load_problem(path))]
    policy = PolicyRunner(problem, Settings())
    gc.freeze()
    pairs = []
    for seed in range(5):
        robot = SimulatedRobot(problem, SimulatorSettings(seed=seed), (0, 2.4, 0, 0, 0), 0.0)
        for listener in (policy, *monitors):
            listener.forget()
        for k, cloud in zip(range(80), itertools.cycle(clouds)):
            now = k * monitors[0].period
            robot.advance(now)
            estimate = robot.estimate()
            policy.observe(estimate, now)
            command = policy.command(now)
            robot.command(command, now)
            scans = [robot.scan()] if k % 2 == 0 else []
            seconds = []
            for monitor in monitors:
                started = time.thread_time()
                monitor.observe(estimate, now)
                for scan in scans:
                    monitor.observe_scan(scan, now)
                if monitor is monitors[1]:
                    monitor.observe_source("camera", replace(cloud, stamp=estimate.stamp), now)
                if monitor.cycle(now).stop:
                    seconds.append(time.thread_time() - started)
                monitor.observe_command(command, now)
            if len(seconds) == 2:
                pairs.append(seconds)
    without, with_cloud = map(statistics.median, zip(*pairs, strict=True))
    return without, with_cloud


def decoding_seconds(cloud: Cloud) -> float | None:
    """What a node spends on each cloud that arrives, once it has the bytes. None without ROS."""
    try:
        from rclpy.serialization import serialize_message
        from sensor_msgs import msg
    except ImportError:
        return None
    fields = [msg.PointField(count=1, **field._asdict()) for field in cloud.fields]
    message = msg.PointCloud2(
        height=cloud.height,
        width=cloud.width,
        fields=fields,
        point_step=cloud.point_step,
        row_step=cloud.row_step,
        data=array.array("B", cloud.data.tobytes()),
    )
    data, decode = serialize_message(message), CloudDecoder()
    seconds = []
    for _ in range(50):
        started = time.thread_time()
        decode(data)
        seconds.append(time.thread_time() - started)
    return statistics.median(seconds)


def main() -> int:
    use_one_core()
    random = np.random.default_rng(0)
    print(f"{hardware()}\n{WIDTH} x {HEIGHT} points of {POINT_STEP} bytes (target: {TARGET:g})")
    shares = []
    for is_worst in (False, True):
        clouds = [depth_cloud(is_worst, random) for _ in range(8)]  # Too many for the CPU's cache.
        for unknown in ("free", "unsafe"):
            with tempfile.TemporaryDirectory() as folder:
                without, with_cloud = cycle_seconds(Path(folder), unknown, clouds)
            shares.append(with_cloud / without - 1)
            print(
                f"{'all in the band' if is_worst else 'a room':15}  unknown: {unknown:6}  "
                f"{1e3 * without:.2f} ms without, {1e3 * with_cloud:.2f} ms with: "
                f"adds {shares[-1]:.2f} of a cycle"
            )
    if seconds := decoding_seconds(clouds[0]):
        print(f"A node decodes one in {1e3 * seconds:.2f} ms: {seconds / without:.2f} cycles")
    return 0 if max(shares) <= TARGET else 1


if __name__ == "__main__":
    sys.exit(main())
