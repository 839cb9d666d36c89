"""What the launch files share. Only they import this, since it needs `launch_ros`."""

from __future__ import annotations

import os
import uuid
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from launch.actions import LogInfo, SetEnvironmentVariable
from launch.logging import launch_config
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from reach_monitor.problem.definition import robot_of
from reach_monitor.problem.errors import ProblemError
from reach_monitor.problem.loader import load_problem
from reach_monitor.ros.processes import RESPAWN_MARKER, isolation
from reach_monitor.safety.parameter_file import check_parameter_file, names_of
from reach_monitor.safety.settings import ArbiterSettings, MonitorSettings

_BAD_INPUT = 2
_RESPAWN_DELAYS = {"arbiter": 0.1}
"""Seconds. While the arbiter is away, the base keeps its last command."""


def user_path(text: str) -> Path:
    """An absolute path from a launch argument. A shell leaves the ~ in `problem:=~/robot.yaml`."""
    return Path(os.path.expanduser(text)).absolute()


def checked_files(given: Mapping[str, str]) -> tuple[Path, Path]:
    """The paths in the arguments `problem` and `params_file`. A mistake in either file raises."""
    problem = user_path(given["problem"])
    parameters = user_path(given["params_file"])
    robot_of(load_problem(problem))
    for node, kind in (("monitor", MonitorSettings), ("arbiter", ArbiterSettings)):
        check_parameter_file(parameters, node, given.get("namespace", ""), names_of(kind))
    return problem, parameters


def isolated(domain: str) -> list[Any]:
    """Actions that keep ROS on loopback, in this domain."""
    variables = isolation() | {"ROS_DOMAIN_ID": domain}
    hint = f"To watch, set ROS_DOMAIN_ID={domain} ROS_AUTOMATIC_DISCOVERY_RANGE=LOCALHOST"
    return [*(SetEnvironmentVariable(*pair) for pair in variables.items()), LogInfo(msg=hint)]


def own_node(
    name: str,
    problem: Path,
    files: Sequence[Path] = (),
    values: Mapping[str, object] | None = None,
    **options: Any,
) -> Any:
    """The action that starts one of this package's nodes.

    The node respawns, unless it has refused its input: then the launch fails. `values` take
    precedence over the parameter `files`.
    """

    def fail_on_bad_input(event: Any, _: object) -> None:
        if event.returncode == _BAD_INPUT:
            raise ProblemError(f"the {name} node has refused its input. Its message is above.")

    overrides = {"problem": ParameterValue(str(problem), value_type=str), **(values or {})}
    return Node(
        package="reach_monitor",
        executable=name,
        name=name,
        parameters=[*map(str, files), overrides],
        output="screen",
        additional_env={
            RESPAWN_MARKER: str(Path(launch_config.log_dir, f"started_{uuid.uuid4()}"))
        },
        respawn=True,
        respawn_delay=_RESPAWN_DELAYS.get(name, 1.0),
        on_exit=fail_on_bad_input,
        **options,
    )
