"""Wiring and time-outs, with their one set of defaults. Each field is a ROS parameter."""

from __future__ import annotations

import dataclasses
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

from reach_monitor.problem.errors import ProblemError, quote, suggest

T = TypeVar("T")
_TOPIC = re.compile(r"(/|~/)?[A-Za-z_]\w*(/[A-Za-z_]\w*)*", re.ASCII)


def setting(
    default: T, description: str, may_be_zero: bool = False, choices: tuple[str, ...] = ()
) -> T:
    """Declares a field of a settings class. A number has to be above 0, unless it may be zero."""
    metadata = {"description": description, "may_be_zero": may_be_zero, "choices": choices}
    return dataclasses.field(default=default, metadata=metadata)


def read_settings(kind: type[T], values: Mapping[str, Any], owner: str) -> T:
    """Builds the settings class `kind` from those `values` that are its fields. A bad one raises
    `ProblemError`, whose text begins with `owner`."""
    fields = [field for field in dataclasses.fields(kind) if field.name in values]  # type: ignore[arg-type]
    for field in fields:
        if remedy := _objection(field, values[field.name]):
            raise bad_parameter(owner, field.name, values[field.name], remedy)
    return kind(**{field.name: values[field.name] for field in fields})


def bad_parameter(owner: str, name: str, value: object, remedy: str) -> ProblemError:
    return ProblemError(f"{owner}: the parameter '{name}' is {quote(value)}. {remedy}")


def _objection(field: dataclasses.Field[Any], value: Any) -> str | None:
    """What to use in place of a bad value. None for a good one."""
    if isinstance(field.default, bool):
        return None if isinstance(value, bool) else "Use true or false."
    if isinstance(field.default, str):
        choices = field.metadata["choices"]
        if not isinstance(value, str):
            return "Use text."
        if field.name.endswith("_topic") and not _TOPIC.fullmatch(value):
            return "Use a topic's name, such as odometry/filtered."
        return suggest(value, choices) if choices and value not in choices else None
    if type(value) not in (int, float) or not 0 <= value < math.inf:
        return "Use a number of at least 0."
    return None if value or field.metadata["may_be_zero"] else "Use a number above 0."


@dataclass(frozen=True)
class Settings:
    """What every node takes."""

    estimate_type: str = setting(
        "auto",
        "odometry; pose (amcl_pose, carried by odom); or state. auto follows robot.estimate.",
        choices=("auto", "odometry", "pose", "state"),
    )
    estimate_timeout: float = setting(0.5, "Seconds after its stamp that an estimate is used.")
    transform_timeout: float = setting(0.5, "Seconds after its stamp that a transform is used.")
    fix_travel: float = setting(0.25, "AMCL's update_min_d, in metres.", may_be_zero=True)
    fix_turn: float = setting(0.2, "AMCL's update_min_a, in radians.", may_be_zero=True)
    command_type: str = setting("geometry_msgs/msg/Twist", "The message type of cmd_vel.")
    policy_command_type: str = setting("", "That of the arbiter's inputs, if it differs.")
    inputs_type: str = setting("geometry_msgs/msg/PoseStamped", "The message type of goal_pose.")
    base_frame: str = setting("base_link", "The frame_id of stamped commands.")
    clock_timeout: float = setting(0.5, "Wall seconds after which a still clock counts as paused.")
    odom_topic: str = setting("odom", "Odometry.")
    pose_topic: str = setting("amcl_pose", "The localizer's pose.")
    state_topic: str = setting("state", "Named states.")
    scan_topic: str = setting("scan", "The laser scan.")
    map_topic: str = setting("map", "The occupancy grid.")
    tf_topic: str = setting("tf", "Moving transforms. If tf ignores the robot's namespace: /tf.")
    tf_static_topic: str = setting("tf_static", "Static transforms. Likewise: /tf_static.")
    inputs_topic: str = setting("goal_pose", "The problem's inputs.")
    command_topic: str = setting("cmd_vel", "What the base obeys.")
    policy_command_topic: str = setting("cmd_vel_policy", "What the policy asks for.")
    override_topic: str = setting("cmd_vel_override", "An operator's commands.")
    fallback_topic: str = setting("cmd_vel_fallback", "An external fallback's commands.")


@dataclass(frozen=True)
class MonitorSettings(Settings):
    """What the monitor takes besides."""

    method: str = setting("", "Overrides the problem file's method.")
    verdict_periods: float = setting(3.0, "Cycles (robot.cycle) for which a safe verdict lasts.")
    deadline_periods: float = setting(2.0, "Periods of robot.cycle that one cycle may take.")
    refinement_tubes: float = setting(
        40, "Further tubes per cycle, on pieces of a set that is unproven.", may_be_zero=True
    )
    transport_delay: float = setting(
        0.02, "Seconds that a command may take to reach the monitor.", may_be_zero=True
    )
    scan_timeout: float = setting(
        0.5, "Seconds that the newest scan may be old, and the one in use older than the estimate."
    )
    map_timeout: float = setting(
        0.0, "Seconds that a map may be old. 0: for ever.", may_be_zero=True
    )
    inputs_timeout: float = setting(
        0.0, "Seconds after its arrival that a goal is used. 0: for ever.", may_be_zero=True
    )


@dataclass(frozen=True)
class ArbiterSettings(Settings):
    """What the arbiter takes besides."""

    command_timeout: float = setting(0.5, "Seconds after which a source of commands is silent.")
    recovery_time: float = setting(
        0.5, "Seconds without a fault before the policy drives again.", may_be_zero=True
    )
    latch: bool = setting(False, "After an intervention, wait for the reset service.")
    stop_pub_timeout: float = setting(
        0.0, "Seconds for which an unchanging fallback is repeated. 0: for ever.", may_be_zero=True
    )
