"""Freezes and kills the arbiter's peers under load, and measures its longest silence on cmd_vel.

python benchmarks/dead_peers.py [--freezes 600] [--kills 200] [--shared-memory]

Each peer listens to the arbiter and floods it and the other peers, so that it is often caught
holding one of Fast DDS's locks. `--shared-memory` lets the arbiter use those, for comparison.
"""

from __future__ import annotations

import argparse
import contextlib
import multiprocessing
import os
import random
import signal
import sys
import time
from typing import Any

from common import hardware

from reach_monitor.ros.processes import isolation
from reach_monitor.simulation.scenario import DEMO_PROBLEM

PEERS = 3
LONG_SILENCE = 0.5
LONGEST_WAIT = 4.0


def arbiter(shares_memory: bool) -> None:
    from reach_monitor.ros import arbiter_node, node, spin

    if shares_memory:
        node.without_shared_memory = contextlib.nullcontext
    sys.argv[1:] = ["--ros-args", "-p", f"problem:={DEMO_PROBLEM}", "--log-level", "warn"]
    spin.run(arbiter_node.ArbiterNode)


def peer(has_heard: Any) -> None:
    import rclpy
    from geometry_msgs.msg import Twist

    from reach_monitor import msg

    rclpy.init(args=[])
    node = rclpy.create_node(f"peer_{os.getpid()}")
    node.create_subscription(Twist, "cmd_vel", lambda _: setattr(has_heard, "value", 1), 10)
    node.create_subscription(msg.Mode, "reach_monitor/mode", lambda _: None, 10)
    node.create_subscription(Twist, "noise", lambda _: None, 1)
    noise, commands = (
        node.create_publisher(Twist, name, 1) for name in ("noise", "cmd_vel_policy")
    )
    while True:
        commands.publish(Twist())
        for _ in range(50):
            noise.publish(Twist())
        rclpy.spin_once(node, timeout_sec=0)
        time.sleep(0.002)


class Trial:
    """Plays the base, and listens to cmd_vel over UDP, so that only the arbiter can be blocked."""

    def __init__(self) -> None:
        import rclpy
        from geometry_msgs.msg import Twist

        from reach_monitor.ros.transport import without_shared_memory

        self.processes = multiprocessing.get_context("spawn")
        rclpy.init(args=[])
        with without_shared_memory():
            node = rclpy.create_node("base")
        self.heard_at: list[float] = []
        node.create_subscription(
            Twist, "cmd_vel", lambda _: self.heard_at.append(time.monotonic()), 1
        )
        self._spin_once = lambda: rclpy.spin_once(node, timeout_sec=0.01)

    def wait(self, is_done: Any, seconds: float) -> bool:
        deadline = time.monotonic() + seconds
        while not is_done() and time.monotonic() < deadline:
            self._spin_once()
        return bool(is_done())

    def new_peer(self) -> tuple[Any, Any]:
        has_heard = self.processes.RawValue("b", 0)
        process = self.processes.Process(target=peer, args=(has_heard,), daemon=True)
        process.start()
        return process, has_heard

    def silence_after(self, process: Any, number: int) -> float:
        """The longest gap around the next four commands."""
        self.wait(lambda: False, random.uniform(0, 0.03))
        self.heard_at = [time.monotonic()]
        os.kill(process.pid, number)
        if not self.wait(lambda: len(self.heard_at) > 4, LONGEST_WAIT):
            self.heard_at.append(time.monotonic())
        return max(b - a for a, b in zip(self.heard_at, self.heard_at[1:], strict=False))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--freezes", type=int, default=600)
    parser.add_argument("--kills", type=int, default=200)
    parser.add_argument("--shared-memory", action="store_true")
    options = parser.parse_args()
    os.environ.update(isolation())
    trial = Trial()
    guard = trial.processes.Process(target=arbiter, args=(options.shared_memory,), daemon=True)
    guard.start()
    peers = [trial.new_peer() for _ in range(PEERS)]
    silences = {"freezes": [], "kills": []}
    try:
        trial.wait(lambda: trial.heard_at, 60)
        for k in range(options.freezes + options.kills):
            process, has_heard = peers[k % PEERS]
            is_kill = k >= options.freezes
            trial.wait(lambda flag=has_heard: flag.value, 30 if k < PEERS else LONGEST_WAIT)
            silence = trial.silence_after(process, signal.SIGKILL if is_kill else signal.SIGSTOP)
            silences["kills" if is_kill else "freezes"].append(silence)
            if is_kill:
                process.join()
                peers[k % PEERS] = trial.new_peer()
            else:
                os.kill(process.pid, signal.SIGCONT)
    finally:
        for process in (guard, *(process for process, _ in peers)):
            process.kill()
    print(hardware())
    for name, found in silences.items():
        count = sum(gap > LONG_SILENCE for gap in found)
        longest = max(found, default=0)
        print(
            f"{len(found)} {name}: {count} silences over {LONG_SILENCE} s, longest {longest:.2f} s"
        )
    return int(max(silences["freezes"] + silences["kills"]) > LONG_SILENCE)


if __name__ == "__main__":
    sys.exit(main())
