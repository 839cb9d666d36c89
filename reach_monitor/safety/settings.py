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
    fact = "has no value" if value is None else f"is {quote(value)}"
    return ProblemError(f"{owner}: the parameter '{name}' {fact}. {remedy}")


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
        if field.name.endswith("_service") and value and not _TOPIC.fullmatch(value):
            return "Use a service's name, or an empty text for none."
        return suggest(value, choices) if choices and value not in choices else None
    if type(value) not in (int, float) or not 0 <= value < math.inf:
        return "Use a number of at least 0."
    return None if value or field.metadata["may_be_zero"] else "Use a number above 0."


@dataclass(frozen=True)
class Settings:
    """What every node takes."""

    estimate_type: str = setting(
        "auto",
        "Where the robot's state comes from: odometry; pose (amcl_pose, advanced by odom in "
        "between); or state (a State message). auto chooses by the problem file's robot.estimate.",
        choices=("auto", "odometry", "pose", "state"),
    )
    estimate_timeout: float = setting(
        0.5, "If the newest estimate is older than this many seconds, the robot is stopped."
    )
    transform_timeout: float = setting(
        0.5,
        "The robot is stopped if a transform that it needs from tf is older than this many "
        "seconds.",
    )
    scan_timeout: float = setting(
        0.5,
        "The robot is stopped if the newest scan is older than this many seconds, or if the scan "
        "in use is this much older than the estimate.",
    )
    fix_travel: float = setting(
        0.25,
        "With pose: how far the robot may move before AMCL publishes. Its update_min_d, in metres.",
        may_be_zero=True,
    )
    fix_turn: float = setting(
        0.2,
        "With pose: how far it may turn before AMCL publishes. Its update_min_a, in radians.",
        may_be_zero=True,
    )
    command_type: str = setting("geometry_msgs/msg/Twist", "The message type of cmd_vel.")
    policy_command_type: str = setting(
        "",
        "The type of the policy's, the operator's and an external fallback's commands, if it "
        "differs.",
    )
    inputs_type: str = setting("geometry_msgs/msg/PoseStamped", "The message type of goal_pose.")
    base_frame: str = setting(
        "base_link",
        "Only the frame_id of stamped commands. The footprint's frame is the file's "
        "robot.base_frame.",
    )
    clock_timeout: float = setting(
        0.5, "If the ROS clock stands still for this many real seconds, the robot is stopped."
    )
    odom_topic: str = setting("odom", "Odometry.")
    pose_topic: str = setting("amcl_pose", "The localizer's pose.")
    state_topic: str = setting("state", "States by name, with estimate_type: state.")
    scan_topic: str = setting("scan", "The laser scan.")
    map_topic: str = setting(
        "map", "The occupancy grid. Its updates are read from this name plus _updates."
    )
    tf_topic: str = setting("tf", "Moving transforms. If tf ignores the robot's namespace: /tf.")
    tf_static_topic: str = setting(
        "tf_static", "Static transforms. If tf ignores the robot's namespace: /tf_static."
    )
    inputs_topic: str = setting("goal_pose", "The goal, or whatever else robot.inputs reads.")
    command_topic: str = setting("cmd_vel", "What the base obeys.")
    policy_command_topic: str = setting("cmd_vel_policy", "What the policy asks for.")
    override_topic: str = setting(
        "cmd_vel_override", "An operator's commands. They take priority, and are not checked."
    )
    fallback_topic: str = setting("cmd_vel_fallback", "An external fallback's commands.")


@dataclass(frozen=True)
class MonitorSettings(Settings):
    """What the monitor takes besides."""

    method: str = setting("", "How tubes are computed. Empty: as the problem file says.")
    verdict_periods: float = setting(
        3.0,
        "Cycles (robot.cycle) for which a verdict is valid. More tolerates a late monitor, but "
        "needs more room to stop.",
    )
    deadline_periods: float = setting(
        2.0, "A verdict that took longer than this many cycles to compute is discarded."
    )
    refinement_tubes: float = setting(
        40,
        "When a proof fails, it is retried on pieces of the estimate's set, with up to this many "
        "more tubes per cycle. Only with a network and intervention: stop.",
        may_be_zero=True,
    )
    transport_delay: float = setting(
        0.02, "The most seconds that a command takes to reach the monitor.", may_be_zero=True
    )
    map_timeout: float = setting(
        0.0,
        "The robot is stopped if the map is older than this many seconds. 0: no limit.",
        may_be_zero=True,
    )
    nomotion_service: str = setting(
        "request_nomotion_update",
        "With pose: AMCL's service for a pose without motion, called when one is needed. Empty: "
        "never.",
    )
    inputs_timeout: float = setting(
        0.0,
        "The robot is stopped if no goal has arrived for this many seconds. 0: no limit.",
        may_be_zero=True,
    )


@dataclass(frozen=True)
class ArbiterSettings(Settings):
    """What the arbiter takes besides."""

    command_timeout: float = setting(
        0.5,
        "The policy, an operator or an external fallback counts as silent after this many seconds.",
    )
    recovery_time: float = setting(
        0.5,
        "After a fault, the policy drives again once all has been well for this many seconds.",
        may_be_zero=True,
    )
    latch: bool = setting(
        False,
        "If true, a robot that the guard has stopped waits for the reach_monitor/reset service.",
    )
    stop_pub_timeout: float = setting(
        0.0,
        "Stop repeating an unchanged fallback after this many seconds. 0: repeat it for ever.",
        may_be_zero=True,
    )
