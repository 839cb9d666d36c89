"""Starts nodes as child processes, cut off from any real robot. Imports no ROS itself."""

from __future__ import annotations

import importlib.util
import json
import os
import secrets
import subprocess
import sys
import tempfile
from collections.abc import Mapping
from pathlib import Path

_SPARE_DOMAINS = range(215, 232)
"""Clear of Linux's ephemeral ports, and far from the ids that people give their robots."""
_WAYS_OFF_THE_MACHINE = (
    "ROS_STATIC_PEERS",
    "ROS_DISCOVERY_SERVER",
    "FASTRTPS_DEFAULT_PROFILES_FILE",
    "FASTDDS_DEFAULT_PROFILES_FILE",
    "CYCLONEDDS_URI",
)

RESPAWN_MARKER = "REACH_MONITOR_RESPAWN_MARKER"
"""A launch file sets this variable to a new path, which the node's first process creates."""


class NodeFailure(RuntimeError):
    """A node has died or fallen silent."""


def why_no_ros() -> str | None:
    """Why the nodes cannot run here, or None if they can."""
    if not importlib.util.find_spec("rclpy"):
        return "ROS 2 is not sourced"
    if not importlib.util.find_spec("reach_monitor.msg"):
        return "the reach_monitor messages are not built"
    return None


def has_respawned() -> bool:
    """Whether the launch has started this node before. Only a process's first call can tell."""
    try:
        if path := os.environ.pop(RESPAWN_MARKER, None):
            Path(path).touch(exist_ok=False)
    except OSError:
        return True
    return False


def isolation() -> dict[str, str]:
    """Environment variables that keep ROS on loopback, in a domain of its own."""
    domains = [str(n) for n in _SPARE_DOMAINS if str(n) != os.environ.get("ROS_DOMAIN_ID")]
    variables = {
        "ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST",
        "ROS_DOMAIN_ID": secrets.choice(domains),
    }
    variables |= {name: "" for name in _WAYS_OFF_THE_MACHINE if name in os.environ}
    if os.environ.get("ROS_DISTRO") == "humble":
        variables["ROS_LOCALHOST_ONLY"] = "1"
    return variables


class NodeProcess:
    """A node in a child process. Put the result of `isolation` in the environment first."""

    def __init__(
        self, name: str, namespace: str, parameters: Mapping[str, object], *remappings: str
    ) -> None:
        self.name = name
        command = [sys.executable, "-m", f"reach_monitor.ros.{name}_node", "--ros-args"]
        for rule in (f"__ns:={namespace}", *remappings):
            command += ["-r", rule]
        for key, value in parameters.items():
            command += ["-p", f"{key}:={json.dumps(value, default=str, ensure_ascii=False)}"]
        self._folder = tempfile.TemporaryDirectory(prefix="reach_monitor_")
        self._log = Path(self._folder.name, "output")
        environment = os.environ | {"ROS_LOG_DIR": self._folder.name}
        with self._log.open("w") as log:
            self.process = subprocess.Popen(command, stdout=log, stderr=log, env=environment)

    def output(self) -> str:
        return self._log.read_text(errors="replace")

    def stop(self) -> None:
        self.process.terminate()
        try:
            self.process.wait(timeout=5)
        except subprocess.TimeoutExpired:
            self.process.kill()
            self.process.wait()
        self._folder.cleanup()
