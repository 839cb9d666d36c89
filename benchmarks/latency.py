"""The delay from an estimate or a command to cmd_vel, against nodes that only echo.

This process plays the demo robot and its policy. In each period it sends one message through the
real monitor and arbiter, and then the same through two echo nodes. A delay runs from the call of
`publish` to DDS's stamp on the receipt of cmd_vel. This process sleeps in between.

- command: under `intervention: steer`, a command that has to wait for its own verdict.
- estimate: under `intervention: stop`, an estimate whose verdict lets the policy drive again.
  Every second estimate is spoilt for that purpose, and the recovery time is 0.
"""

from __future__ import annotations

import argparse
import gc
import math
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import rclpy
import yaml
from common import CIRCLING_START, LONGEST_START, circling_demo, cpu_seconds, hardware
from geometry_msgs.msg import Twist, Vector3
from nav_msgs.msg import Odometry

from reach_monitor import load_problem, msg
from reach_monitor.messages.writing import odometry_from_estimate
from reach_monitor.ros.processes import NodeProcess, isolation
from reach_monitor.safety.policy import PolicyRunner
from reach_monitor.safety.settings import Settings
from reach_monitor.simulation.robot import SimulatedRobot, SimulatorSettings

DRIFT = 1.013
"""The robot's period over the nodes', so that messages meet their timers in every phase."""
WARM_UP = 20
"""Delays that are left out, while the nodes find each other."""
DITHER = 0.15
"""The share by which speed and turn are raised in turns, so that no box holds the next."""


class Sample(NamedTuple):
    """In seconds."""

    guarded: float
    echoed: float
    cycle: float


class Heard(NamedTuple):
    sent: float
    received: float
    message: Any


class Chain:
    """The topics of one namespace. Nothing spins: messages wait in DDS until they are taken."""

    def __init__(self, node: Any, namespace: str) -> None:
        kinds = {"odom": Odometry, "cmd_vel_policy": Twist}
        self._publishers = {
            topic: node.create_publisher(kind, f"{namespace}/{topic}", 10)
            for topic, kind in kinds.items()
        }
        kinds = {"cmd_vel": Twist, "reach_monitor/verdict": msg.Verdict}
        self._subscriptions = {
            topic: node.create_subscription(kind, f"{namespace}/{topic}", lambda _: None, 100)
            for topic, kind in kinds.items()
        }

    def send(self, topic: str, message: Any, at: float) -> float:
        """Publishes at that time or just after, and returns when it did."""
        time.sleep(max(at - time.time(), 0.0))
        now = time.time()
        self._publishers[topic].publish(message)
        return now

    def take(self, topic: str) -> list[Heard]:
        subscription = self._subscriptions[topic]
        heard = []
        while taken := subscription.handle.take_message(subscription.msg_type, False):
            message, info = taken
            times = (1e-9 * info[f"{end}_timestamp"] for end in ("source", "received"))
            heard.append(Heard(*times, message))
        return heard


def problem_file(folder: Path, rate: float, trigger: str) -> Path:
    path = circling_demo(folder, rate)
    if trigger == "command":
        document = yaml.safe_load(path.read_text())
        limits = {"speed": [-1, 1], "turn": [-2, 2]}
        document["robot"] |= {"intervention": "steer", "limits": limits}
        path.write_text(yaml.dump(document, sort_keys=False))
    return path


def turns(path: Path, trigger: str, guard: Chain, echo: Chain) -> Iterator[Sample | None]:
    """Drives the robot, and yields once per period: a sample, if the period had one."""
    problem = load_problem(path)
    period = DRIFT * problem.robot.cycle
    robot = SimulatedRobot(problem, SimulatorSettings(), CIRCLING_START, time.time())
    policy = PolicyRunner(problem, Settings())
    is_odd = False
    while True:
        is_odd = not is_odd
        start = time.time()
        robot.advance(start)
        policy.observe(estimate := robot.estimate(), start)
        speed, turn = policy.command(start)
        odometry = odometry_from_estimate(estimate)
        if trigger == "command":
            speed *= 1 + DITHER * is_odd
            turn *= 1 + DITHER * (not is_odd)
        elif is_odd:
            odometry.pose.pose.position.x = math.nan
        command = Twist(linear=Vector3(x=speed), angular=Vector3(z=turn))
        messages = [("odom", odometry), ("cmd_vel_policy", command)]
        other, timed = messages if trigger == "command" else messages[::-1]
        guard.send(*other, at=start)
        sent = guard.send(*timed, at=start + 0.2 * period)
        echo_sent = echo.send(*timed, at=start + 0.6 * period)
        time.sleep(max(start + period - time.time(), 0.0))

        commands = guard.take("cmd_vel")
        for item in commands:
            robot.command([item.message.linear.x, item.message.angular.z], item.sent)
        verdicts = [item for item in guard.take("reach_monitor/verdict") if item.sent > sent]
        answers = [item for item in commands if item.message == command]
        echoes = [item for item in echo.take("cmd_vel") if item.sent > echo_sent]
        if trigger == "estimate" and is_odd:
            continue
        if verdicts and answers and echoes and answers[0].sent > verdicts[0].sent:
            yield Sample(
                guarded=answers[0].received - sent,
                echoed=echoes[0].received - echo_sent,
                cycle=verdicts[0].message.compute_time,
            )
        else:
            yield None


def start_nodes(stack: ExitStack, path: Path, namespace: str) -> dict[str, int]:
    """Starts the guard and the echo nodes, until the stack closes. Returns their process ids."""
    ids = {}
    for name, parameters in {"monitor": {}, "arbiter": {"recovery_time": 0}}.items():
        child = NodeProcess(name, f"{namespace}/guard", {"problem": path} | parameters)
        stack.callback(child.stop)
        script = Path(__file__).with_name("echo_node.py")
        echo = stack.enter_context(
            subprocess.Popen([sys.executable, script, name, f"{namespace}/echo"])
        )
        stack.callback(echo.terminate)
        ids |= {name: child.process.pid, f"echo {name}": echo.pid}
    return ids


def measure(trigger: str, rate: float, seconds: float) -> bool:
    """Prints the figures for one trigger, and returns whether they meet the target."""
    namespace = f"/latency_{os.getpid()}_{trigger}"
    with ExitStack() as stack:
        path = problem_file(Path(stack.enter_context(tempfile.TemporaryDirectory())), rate, trigger)
        ids = start_nodes(stack, path, namespace)
        node = rclpy.create_node("probe", namespace=namespace)
        stack.callback(node.destroy_node)
        results = turns(path, trigger, *(Chain(node, name) for name in ("guard", "echo")))
        deadline = time.monotonic() + LONGEST_START
        for _ in range(WARM_UP):
            while not next(results):
                if time.monotonic() > deadline:
                    sys.exit("The nodes let no command through.")
        gc.freeze()
        before = {name: cpu_seconds(pid) for name, pid in ids.items()}
        deadline = time.monotonic() + seconds
        tries = []
        while time.monotonic() < deadline:
            tries.append(next(results))
        shares = {name: (cpu_seconds(pid) - before[name]) / seconds for name, pid in ids.items()}
    samples = [sample for sample in tries if sample]
    print(f"\nFrom the {trigger}, in {len(samples)} of {len(tries)} tries:\n")
    print("| | To cmd_vel (ms) | Echo (ms) | Cycle (ms) | Over 2 cycles + echo (target: 1) |")
    print("|---|---|---|---|---|")
    ratios = []
    for title, percentile in (("Median", 50), ("99th percentile", 99)):
        guarded, echoed, cycle = 1e3 * np.percentile(samples, percentile, axis=0)
        ratios.append(guarded / (2 * cycle + echoed))
        print(f"| {title} | {guarded:.2f} | {echoed:.2f} | {cycle:.2f} | {ratios[-1]:.2f} |")
    print("\nShare of a core:", ", ".join(f"{name} {x:.1%}" for name, x in shares.items()))
    return max(ratios) <= 1 and len(samples) >= 0.99 * len(tries)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=60, help="for each trigger")
    parser.add_argument("--rate", type=float, default=20, help="of control, in Hz")
    options = parser.parse_args()
    os.environ.update(isolation())
    rclpy.init()
    print(hardware())
    are_met = [measure(name, options.rate, options.seconds) for name in ("command", "estimate")]
    rclpy.shutdown()
    return 0 if all(are_met) else 1


if __name__ == "__main__":
    sys.exit(main())
