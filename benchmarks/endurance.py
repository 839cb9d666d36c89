"""All four nodes over DDS: each one's share of a core, the monitor's memory, and the share of a
safe policy's commands that are forwarded. latency.py measures their delay."""

from __future__ import annotations

import argparse
import os
import sys
import tempfile
import time
from collections import Counter
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import rclpy
from common import CIRCLING_START, LONGEST_START, circling_demo, cpu_seconds, hardware
from geometry_msgs.msg import Twist
from rclpy.executors import SingleThreadedExecutor

from reach_monitor import msg
from reach_monitor.ros.processes import NodeProcess, isolation
from reach_monitor.safety.verdict import Reason


def megabytes(pid: int) -> float:
    return int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6


@dataclass
class Record:
    asked: list[float] = field(default_factory=list)
    sent: list[float] = field(default_factory=list)
    """With `asked`, the speed of each command."""
    reasons: list[str] = field(default_factory=list)
    memory: list[float] = field(default_factory=list)
    """The monitor's MB, every 10 s."""
    shares: dict[str, float] = field(default_factory=dict)
    """Of a core, by node."""


def record(problem: Path, duration: float) -> Record:
    """Runs the nodes, and records them from when the policy has driven for a while."""
    namespace = f"/endurance_{os.getpid()}"
    heard = Record()
    node = rclpy.create_node("probe", namespace=namespace)
    executor = SingleThreadedExecutor()
    executor.add_node(node)
    node.create_subscription(Twist, "cmd_vel_policy", lambda m: heard.asked.append(m.linear.x), 200)
    node.create_subscription(Twist, "cmd_vel", lambda m: heard.sent.append(m.linear.x), 200)
    node.create_subscription(
        msg.Verdict,
        "reach_monitor/verdict",
        lambda m: heard.reasons.append(Reason(m.reason).name),
        200,
    )

    def spin(span: float) -> None:
        deadline = time.monotonic() + span
        while time.monotonic() < deadline:
            executor.spin_once(timeout_sec=0.1)

    with ExitStack() as stack:
        ids = {}
        for name in ("simulator", "policy", "arbiter", "monitor"):
            extra = {"start": CIRCLING_START} if name == "simulator" else {}
            child = NodeProcess(name, namespace, {"problem": problem} | extra)
            stack.callback(child.stop)
            ids[name] = child.process.pid
        deadline = time.monotonic() + LONGEST_START
        while not any(heard.sent):
            if time.monotonic() > deadline:
                sys.exit("The nodes let no command through.")
            spin(1)
        spin(5)
        heard = Record()
        started = time.monotonic()
        before = {name: cpu_seconds(pid) for name, pid in ids.items()}
        for _ in range(round(duration / 10)):
            spin(10)
            heard.memory.append(megabytes(ids["monitor"]))
        elapsed = time.monotonic() - started
        heard.shares = {x: (cpu_seconds(pid) - before[x]) / elapsed for x, pid in ids.items()}
    return heard


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=600)
    parser.add_argument("--rate", type=float, default=50, help="of control, in Hz")
    options = parser.parse_args()
    os.environ.update(isolation())
    rclpy.init()
    with tempfile.TemporaryDirectory() as folder:
        heard = record(circling_demo(Path(folder), options.rate), options.seconds)
    rclpy.shutdown()
    memory = heard.memory
    sent = set(heard.sent)
    share = np.mean([value in sent for value in heard.asked[5:-5]])
    print(hardware())
    print("share of a core:", ", ".join(f"{name} {x:.1%}" for name, x in heard.shares.items()))
    print(
        f"monitor's memory: {memory[0]:.0f} MB first, {memory[-1]:.0f} MB last (target: flat, 400)"
    )
    print(f"forwarded: {share:.3%} of {len(heard.asked)} commands (target: 99.9%)")
    print("verdicts by reason:", dict(Counter(heard.reasons)))
    return 0 if max(memory) <= min(400, 1.02 * memory[0]) and share >= 0.999 else 1


if __name__ == "__main__":
    sys.exit(main())
