"""A bag's messages as the guard's own inputs, on the time of the estimates' headers."""

from __future__ import annotations

import math
from collections.abc import Callable, Generator, Iterator
from typing import Any, NamedTuple

from reach_monitor.bags.parameters import Wiring
from reach_monitor.bags.reader import Bag, ShortCuts
from reach_monitor.bags.stamps import REWIND, Anchor, Stamps, Step
from reach_monitor.messages import reading
from reach_monitor.messages.fields import FieldPath, field_paths, read_fields
from reach_monitor.messages.raw_motion import from_raw_odometry, from_raw_tf
from reach_monitor.messages.sources import READERS
from reach_monitor.problem.definition import Problem, robot_of
from reach_monitor.problem.errors import ProblemError, quote
from reach_monitor.safety.listener import Listener
from reach_monitor.safety.obstacles.measurements import Cloud, Polygon
from reach_monitor.safety.state.estimate import Estimate
from reach_monitor.safety.state.localization import estimate_type, is_located_by_tf

COMMANDS = ("cmd_vel", "cmd_vel_policy", "cmd_vel_override", "cmd_vel_fallback")
SOURCE = "source:"
"""The kind of an event of `robot.sources` is this, followed by the source's name. A costmap's has
the kind that the map's would have, a colon, and the name."""
TF = ("tf", "tf_static")
CLOCK_SET = "clock_set"
"""The kind of the event which says that the clock has jumped forward, while no time passed."""


class _Reader(NamedTuple):
    type_name: str
    read: Callable[[Any], Any]


_READERS = {
    "odom": _Reader("nav_msgs/msg/Odometry", reading.from_odometry),
    "state": _Reader("reach_monitor/msg/State", reading.from_state),
    "amcl_pose": _Reader("geometry_msgs/msg/PoseWithCovarianceStamped", reading.from_pose),
    "scan": _Reader("sensor_msgs/msg/LaserScan", reading.from_scan),
    "map": _Reader("nav_msgs/msg/OccupancyGrid", reading.from_grid),
    "map_updates": _Reader("map_msgs/msg/OccupancyGridUpdate", reading.from_grid_update),
    **dict.fromkeys(TF, _Reader("tf2_msgs/msg/TFMessage", reading.from_tf)),
}
_RAW_READERS = {"odom": from_raw_odometry, **dict.fromkeys(TF, from_raw_tf)}
_MAX_WAITING = 2000
_MAX_WAITING_BYTES = 300_000_000


class Event(NamedTuple):
    now: float
    kind: str
    """A topic's default name, "estimate", `CLOCK_SET`, or see `SOURCE`."""
    value: Any


def locate(listener: Listener, event: Event) -> None:
    """Hands an estimate, a fix or transforms to the listener, and ignores any other event."""
    now, kind, value = event
    if kind == "estimate":
        listener.observe(value, now)
    elif kind == "amcl_pose":
        listener.observe_fix(value, now)
    elif kind in TF:
        listener.observe_transforms(value, kind == "tf_static", now)


class Recording:
    """The topics of a bag that a problem needs, as a stream of events.

    Between two estimates, a message's time is interpolated from when it was recorded.
    """

    def __init__(self, bag: Bag, problem: Problem, wiring: Wiring, sensors: bool = True) -> None:
        self._bag = bag
        self._robot = robot_of(problem)
        kind = estimate_type(problem, wiring.monitor)
        robot = self._robot
        self._estimates = "state" if kind == "state" else "odom"
        required = [self._estimates]
        if kind == "pose":
            required.append("amcl_pose")
        if sensors and robot.scan:
            required.append("scan")
        if sensors and robot.map and not robot.map.file:
            required.append("map")
        optional = [*COMMANDS, "goal_pose"] if robot.inputs else [*COMMANDS]
        if (sensors and robot.placed_by_odometry) or is_located_by_tf(problem, wiring.monitor):
            optional += TF
        if "map" in required:
            optional.append("map_updates")
        self.stamps = Stamps()
        """Of the estimates that `events` has met so far."""
        self._estimates_topic = wiring.topic(self._estimates)
        self._kinds: dict[str, list[str]] = {}
        for name in (*required, *optional):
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
        self._paths: dict[tuple[str, type], list[FieldPath]] = {}
        """Of the commands and the inputs, by their kind and their message's class."""
        self._source_readers: dict[str, Callable[[Any], Any]] = {}
        for name, source in robot.sources.items() if sensors else ():
            assert source.topic
            topic = wiring.resolve(wiring.sources.get(name, source.topic))
            self._add_source(name, source.kind, topic)

    def _add_source(self, name: str, kind: str, topic: str) -> None:
        bag, readers = self._bag, READERS[kind]
        choice = f"--topic {name}=TOPIC"
        if topic not in bag.connections:
            raise ProblemError(
                f"{bag.path}: no messages on {quote(topic)}. Choose one with {choice}. "
                f"The bag has: {bag.listing()}."
            )
        found = bag.connections[topic].msgtype
        if found not in readers:
            raise ProblemError(
                f"{bag.path}: {quote(topic)} is {quote(found)}, not {' or '.join(readers)}. "
                f"Choose another with {choice}."
            )
        event = f"map:{name}" if kind == "costmap" else SOURCE + name
        self._kinds.setdefault(topic, []).append(event)
        self._source_readers[event] = readers[found]
        if kind == "costmap" and (updates := f"{topic}_updates") in bag.connections:
            self._check_type("map_updates", updates)
            self._kinds.setdefault(updates, []).append(f"map_updates:{name}")
            self._source_readers[f"map_updates:{name}"] = _READERS["map_updates"].read

    def has(self, kind: str) -> bool:
        return any(kind in kinds for kinds in self._kinds.values())

    @property
    def has_tf(self) -> bool:
        """Whether the robot had tf, though perhaps on other topics than those that are read."""
        return any(x.msgtype == _READERS["tf"].type_name for x in self._bag.connections.values())

    def _check_type(self, name: str, topic: str) -> None:
        found = self._bag.connections[topic].msgtype
        if name in _READERS and found != _READERS[name].type_name:
            raise ProblemError(
                f"{self._bag.path}: {quote(topic)} is {quote(found)}, "
                f"not {_READERS[name].type_name}. "
                f"Choose another with --topic {name}=TOPIC."
            )
        self._bag.require_type(topic)

    def _short_cuts(self) -> ShortCuts:
        """For the topics that are read in only one way, and that from their bytes."""
        return {
            (topic, _READERS[name].type_name): _RAW_READERS[name]
            for topic, (name, *others) in self._kinds.items()
            if name in _RAW_READERS and not others
        }

    def _read(self, name: str, topic: str, message: Any) -> Any:
        if isinstance(message, (Estimate, list)):  # A short cut has read it.
            return message
        if name in self._source_readers:
            return self._source_readers[name](message)
        if name in _READERS:
            return _READERS[name].read(message)
        fields = self._robot.inputs.values() if name == "goal_pose" else self._robot.command
        if (key := (name, type(message))) not in self._paths:
            self._paths[key] = field_paths(fields, message)
        try:
            values = read_fields(message, self._paths[key])
        except (AttributeError, TypeError, ValueError):
            raise ProblemError(
                f"{self._bag.path}: {quote(topic)} has no numbers at {', '.join(fields)}. "
                "Check the fields in the problem's robot section."
            ) from None
        return (values, reading.frame_of(message)) if name == "goal_pose" else values

    def events(self) -> Iterator[Event]:
        """Yields the events in order of time, except where the recorded clock jumps back.

        At the end, faults of the stamps become the bag's warnings, or a `ProblemError`.
        """
        waiting: list[Event] = []
        stamps = self.stamps = Stamps()
        now = -math.inf
        for topic, recorded, message in self._bag.messages(self._kinds, self._short_cuts()):
            for name in self._kinds[topic]:
                value = self._read(name, topic, message)
                if name != self._estimates:
                    waiting.append(Event(recorded, name, value))
                    is_full = _is_full(waiting)
                    if is_full and stamps.last is None:
                        waiting = _condensed(waiting)
                    elif is_full and stamps.last:
                        now = yield from _placed(waiting, stamps.last, 1.0, now)
                    continue
                last = stamps.last
                anchor = Anchor(recorded, value.stamp)
                step = stamps.take(anchor)
                if step == Step.UNUSABLE:
                    continue
                if last is None or step == Step.BACK:
                    now = yield from _placed(waiting, anchor, 1.0, -math.inf)
                elif step == Step.FORWARD:
                    earlier = waiting[0].now if waiting else recorded
                    now = max(now, anchor.stamp - max(recorded - earlier, 0.0))
                    yield Event(now, CLOCK_SET, None)
                    now = yield from _placed(waiting, anchor, 1.0, now)
                else:
                    now = yield from _placed(waiting, last, last.rate_until(anchor), now)
                now = max(now, anchor.stamp)
                yield Event(now, "estimate", value)
        if fault := stamps.fault():
            raise ProblemError(f"{self._bag.path}: {quote(self._estimates_topic)}: {fault}")
        self._bag.warnings += [f"{quote(self._estimates_topic)}: {x}" for x in stamps.warnings()]
        if stamps.last:
            yield from _placed(waiting, stamps.last, 1.0, now)


def _is_full(waiting: list[Event]) -> bool:
    """Whether no more events can wait for an estimate. Few clouds can, since they are large."""
    if not isinstance(waiting[-1].value, Cloud):
        return len(waiting) > _MAX_WAITING
    size = sum(len(event.value.data) for event in waiting if isinstance(event.value, Cloud))
    return len(waiting) > _MAX_WAITING or size > _MAX_WAITING_BYTES


def _condensed(waiting: list[Event]) -> list[Event]:
    """The last event of each kind, and of each polygon's id. Static transforms are sent only once,
    so theirs has them all. Updates of the map are dropped for an event that says so."""
    newest = {_subject(event): event for event in waiting}
    for kind in [kind for kind in newest if kind.partition(":")[0] == "map_updates"]:
        lost = kind.replace("map_updates", "map_updates_lost", 1)
        newest[lost] = newest.pop(kind)._replace(kind=lost)
    if "tf_static" in newest:
        events = (event for event in waiting if event.kind == "tf_static")
        links = {(link.parent, link.child): link for event in events for link in event.value}
        newest["tf_static"] = newest["tf_static"]._replace(value=list(links.values()))
    return sorted(newest.values(), key=lambda event: event.now)


def _subject(event: Event) -> str:
    return f"{event.kind} {event.value.id}" if isinstance(event.value, Polygon) else event.kind


def _placed(
    waiting: list[Event], anchor: Anchor, rate: float, now: float
) -> Generator[Event, None, float]:
    """Yields and removes the waiting events, moved from record time to the estimates' clock.

    `rate` is seconds of that clock per recorded second. Returns the latest time given.
    """
    for event in waiting:
        now = max(now, anchor.stamp + rate * (event.now - anchor.recorded))
        is_sensed = event.kind == "scan" or event.kind.startswith(SOURCE)
        if is_sensed and now < event.value.stamp < now + REWIND:
            now = event.value.stamp
        yield Event(now, event.kind, event.value)
    waiting.clear()
    return now
