"""All four nodes over DDS: time from estimate to verdict, the monitor's memory, and the
share of a safe policy's commands that are forwarded."""

from __future__ import annotations

import argparse
import bisect
import os
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import rclpy
from common import circling_demo, hardware
from geometry_msgs.msg import Twist
from nav_msgs.msg import Odometry
from rclpy.executors import SingleThreadedExecutor

from reach_monitor import msg
from reach_monitor.messages.reading import seconds
from reach_monitor.ros.processes import NodeProcess, isolation


def megabytes(pid: int) -> float:
    return int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6


def record(problem: Path, duration: float) -> tuple[dict[str, list], list[float]]:
    """Runs the nodes. Returns what each topic carried, and the monitor's MB every 10 s.

    A message is kept as its DDS time stamp in seconds, and the part of it that is needed.
    """
    namespace = f"/endurance_{os.getpid()}"
    heard = {"odom": [], "verdict": [], "asked": [], "sent": []}
    node = rclpy.create_node("probe", namespace=namespace)
    executor = SingleThreadedExecutor()
    executor.add_node(node)

    def listen(name: str, kind: type, topic: str, clock: str, extract: Callable) -> None:
        def callback(message: object, info: dict) -> None:
            heard[name].append((1e-9 * info[f"{clock}_timestamp"], extract(message)))

        node.create_subscription(kind, topic, callback, 200)

    listen("odom", Odometry, "odom", "source", lambda _: None)
    listen(
        "verdict",
        msg.Verdict,
        "reach_monitor/verdict",
        "received",
        lambda m: (seconds(m.header.stamp), m.reason),
    )
    listen("asked", Twist, "cmd_vel_policy", "source", lambda m: m.linear.x)
    listen("sent", Twist, "cmd_vel", "source", lambda m: m.linear.x)

    def spin(span: float) -> None:
        deadline = time.monotonic() + span
        while time.monotonic() < deadline:
            executor.spin_once(timeout_sec=0.1)

    with ExitStack() as stack:
        for name in ("simulator", "policy", "arbiter", "monitor"):
            extra = {"start": [4.0, 20.0, 1.5, 0.0, 0.0]} if name == "simulator" else {}
            child = NodeProcess(name, namespace, {"problem": problem} | extra)
            stack.callback(child.stop)
        spin(15)
        for messages in heard.values():
            messages.clear()
        memory = []
        for _ in range(round(duration / 10)):
            spin(10)
            memory.append(megabytes(child.process.pid))
    return heard, memory


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=600)
    parser.add_argument("--rate", type=float, default=50, help="of control, in Hz")
    options = parser.parse_args()
    os.environ.update(isolation())
    rclpy.init()
    with tempfile.TemporaryDirectory() as folder:
        heard, memory = record(circling_demo(Path(folder), options.rate), options.seconds)
    rclpy.shutdown()
    # From the publishing of the last estimate before a cycle began, to its verdict's arrival.
    published = [moment for moment, _ in heard["odom"]]
    delays = [
        arrival - published[bisect.bisect(published, stamp) - 1]
        for arrival, (stamp, _) in heard["verdict"][5:]
    ]
    median, p99 = 1e3 * np.percentile(delays, (50, 99))
    sent = {value for _, value in heard["sent"]}
    share = np.mean([value in sent for _, value in heard["asked"][5:-5]])
    print(hardware())
    print(f"estimate to verdict: median {median:.1f} ms, p99 {p99:.1f} ms (target: 10)")
    print(
        f"monitor's memory: {memory[0]:.0f} MB first, {memory[-1]:.0f} MB last (target: flat, 400)"
    )
    print(f"forwarded: {share:.3%} of {len(heard['asked'])} commands (target: 99.9%)")
    print("verdicts by reason:", dict(Counter(reason for _, (_, reason) in heard["verdict"])))
    return 0 if p99 <= 10 and max(memory) <= min(400, 1.02 * memory[0]) and share >= 0.999 else 1


if __name__ == "__main__":
    sys.exit(main())
