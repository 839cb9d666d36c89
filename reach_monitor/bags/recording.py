"""A bag's messages as the guard's own inputs, on the time of the estimates' headers."""

from __future__ import annotations

import math
from collections.abc import Callable, Generator, Iterator
from typing import Any, NamedTuple

from reach_monitor.bags.parameters import Wiring
from reach_monitor.bags.reader import Bag
from reach_monitor.messages import reading
from reach_monitor.messages.fields import field_paths, read_fields
from reach_monitor.problem.definition import Problem, robot_of
from reach_monitor.problem.errors import ProblemError, quote
from reach_monitor.safety.state.localization import estimate_type

COMMANDS = ("cmd_vel", "cmd_vel_policy", "cmd_vel_override", "cmd_vel_fallback")
_READERS: dict[str, tuple[str, Callable[[Any], Any]]] = {
    "odom": ("nav_msgs/msg/Odometry", reading.from_odometry),
    "state": ("reach_monitor/msg/State", reading.from_state),
    "amcl_pose": ("geometry_msgs/msg/PoseWithCovarianceStamped", reading.from_pose),
    "scan": ("sensor_msgs/msg/LaserScan", reading.from_scan),
    "map": ("nav_msgs/msg/OccupancyGrid", reading.from_grid),
}
_REWIND = 1.0
"""A stamp this many seconds before the last one restarts the clock. Less is a late message."""
_MAX_WAITING = 2000


class Event(NamedTuple):
    now: float
    kind: str
    """A topic's default name, or "estimate"."""
    value: Any


class Recording:
    """Between two estimates, a message's time is interpolated from when it was recorded."""

    def __init__(self, bag: Bag, problem: Problem, wiring: Wiring, sensors: bool = True) -> None:
        self._bag, self._robot = bag, robot_of(problem)
        kind, robot = estimate_type(problem, wiring.monitor), self._robot
        self._estimates = "state" if kind == "state" else "odom"
        required = [self._estimates, *["amcl_pose"] * (kind == "pose")]
        if sensors:
            required += ["scan"] * bool(robot.scan) + ["map"] * bool(
                robot.map and not robot.map.file
            )
        self._kinds: dict[str, list[str]] = {}
        for name in (*required, *COMMANDS, *["goal_pose"] * bool(robot.inputs)):
            topic = wiring.topic(name)
            if topic in bag.connections:
                self._check_type(name, topic)
                self._kinds.setdefault(topic, []).append(name)
            elif name in required or (
                wiring.is_set(name) and name in ("cmd_vel", "cmd_vel_policy")
            ):
                raise ProblemError(
                    f"{bag.path}: no messages on {quote(topic)}. Choose one with "
                    f"--topic {name}=TOPIC. The bag has: {bag.listing()}."
                )

    def has(self, kind: str) -> bool:
        return any(kind in kinds for kinds in self._kinds.values())

    def _check_type(self, name: str, topic: str) -> None:
        found = self._bag.connections[topic].msgtype
        if name in _READERS and found != _READERS[name][0]:
            raise ProblemError(
                f"{self._bag.path}: {quote(topic)} is {quote(found)}, not {_READERS[name][0]}. "
                f"Choose another with --topic {name}=TOPIC."
            )
        self._bag.require_type(topic)

    def _read(self, name: str, topic: str, message: Any) -> Any:
        if name in _READERS:
            return _READERS[name][1](message)
        fields = list(self._robot.inputs.values() if name == "goal_pose" else self._robot.command)
        try:
            values = read_fields(message, field_paths(fields, message))
        except (AttributeError, TypeError, ValueError):
            raise ProblemError(
                f"{self._bag.path}: {quote(topic)} has no numbers at {', '.join(fields)}. "
                "Check the fields in the problem's robot section."
            ) from None
        return (values, reading.frame_of(message)) if name == "goal_pose" else values

    def events(self) -> Iterator[Event]:
        """In rising time, except where the recorded clock jumps back."""
        waiting: list[Event] = []
        last, now = (math.nan, math.nan), -math.inf
        for topic, recorded, message in self._bag.messages(self._kinds):
            for name in self._kinds[topic]:
                value = self._read(name, topic, message)
                if name != self._estimates:
                    waiting.append(Event(recorded, name, value))
                    if len(waiting) > _MAX_WAITING and math.isnan(last[0]):
                        waiting = list({event.kind: event for event in waiting}.values())
                    elif len(waiting) > _MAX_WAITING:
                        now = yield from _placed(waiting, last, 1.0, now)
                    continue
                stamp = value.stamp
                if math.isnan(last[0]) or stamp < last[1] - _REWIND:
                    last, now = (recorded, stamp), -math.inf
                rate = max(stamp - last[1], 0.0) / max(recorded - last[0], 1e-9)
                now = yield from _placed(waiting, last, rate if recorded > last[0] else 1.0, now)
                now = max(now, stamp)
                yield Event(now, "estimate", value)
                last = (recorded, max(stamp, last[1]))
        if not math.isnan(last[0]):
            yield from _placed(waiting, last, 1.0, now)


def _placed(
    waiting: list[Event], anchor: tuple[float, float], rate: float, now: float
) -> Generator[Event, None, float]:
    """Empties `waiting`, whose times are record times. Returns the latest time given."""
    for event in waiting:
        now = max(now, anchor[1] + rate * (event.now - anchor[0]))
        if event.kind == "scan" and now < event.value.stamp < now + _REWIND:
            now = event.value.stamp
        yield event._replace(now=now)
    waiting.clear()
    return now
