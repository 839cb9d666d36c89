"""Checks `robot.scan` and `robot.sources`: the sensors and topics that show obstacles."""

from __future__ import annotations

import math
import re
from dataclasses import replace

from reach_monitor.problem.document import Place
from reach_monitor.problem.errors import quote
from reach_monitor.problem.robot_definition import (
    CloudOptions,
    CostmapOptions,
    KeepOutOptions,
    MapOptions,
    RangeError,
    SensorOptions,
)
from reach_monitor.problem.schema import RobotSection, ScanSection, SourceSection
from reach_monitor.problem.scope import Scope

TOPIC = re.compile(r"/?[A-Za-z_]\w*(/[A-Za-z_]\w*)*", re.ASCII)
MOST_SOURCES = 32
LONGEST_SWEEP = 10.0
"""Seconds. A sweep or a delay of this length is a mistake, in a file or in a message."""
_COSTMAP_TIMEOUT = "2"
"""Seconds, as Nav2's source_timeout. A costmap is published only once or twice a second."""
_COMMON_KEYS = ("type", "topic", "timeout")
_SENSOR_KEYS = (
    "frame",
    "mount",
    "unknown",
    "assume_clear",
    "memory",
    "range_error",
    "obstacle_speed",
)
_CLOUD_KEYS = ("min_height", "max_height", "min_range", "sensor_frame", "bridge", "stamp", "sweep")
_KEYS_OF_TYPE = {
    "scan": tuple(ScanSection.model_fields),
    "pointcloud": (*_SENSOR_KEYS, *_CLOUD_KEYS),
    "range": (*_SENSOR_KEYS, "inf_is_valid"),
    "polygon": ("obstacle_speed",),
    "costmap": ("unknown", "occupied_from"),
}


def read_sensors(section: RobotSection, scope: Scope) -> tuple[SensorOptions, ...]:
    """The scanner of `robot.scan`, if there is one, and then the sensors of `robot.sources`."""
    _check_sources(section, scope)
    sensors = []
    if section.has("scan"):
        sensors.append(_read_sensor("scan", section.scan, ("robot", "scan"), scope))
    for name, source in section.sources.items():
        if source.type not in ("polygon", "costmap"):
            sensors.append(_read_sensor(name, source, ("robot", "sources", name), scope))
    if not any(item.kind == "scan" and not item.unknown_is_free for item in sensors):
        return tuple(sensors)
    # A scanner answers for the space that nothing sees, so the others need only add their hits.
    return tuple(
        item
        if item.kind == "scan" or section.sources[item.name].has("unknown")
        else replace(item, unknown_is_free=True)
        for item in sensors
    )


def read_keep_outs(section: RobotSection, scope: Scope) -> tuple[KeepOutOptions, ...]:
    return tuple(
        _read_keep_out(name, source, ("robot", "sources", name), scope)
        for name, source in section.sources.items()
        if source.type == "polygon"
    )


def read_costmaps(section: RobotSection, scope: Scope) -> tuple[CostmapOptions, ...]:
    return tuple(
        _read_costmap(name, source, ("robot", "sources", name), scope)
        for name, source in section.sources.items()
        if source.type == "costmap"
    )


def _check_sources(section: RobotSection, scope: Scope) -> None:
    """What all types share: their names, topics and sets of keys."""
    error = scope.source.error
    if len(section.sources) > MOST_SOURCES:
        raise error(("robot", "sources"), "there are too many", f"Use at most {MOST_SOURCES}.")
    taken = {"map", *section.obstacles, *(["scan"] if section.has("scan") else [])}
    kinds: dict[str, str] = {}
    for name, source in section.sources.items():
        place: Place = ("robot", "sources", name)
        if name in taken:
            raise error(place, f"the name {quote(name)} is taken", "Choose another.")
        kind = scope.choice(source.type, (*place, "type"), list(_KEYS_OF_TYPE))
        for key in sorted(source.model_fields_set - {*_COMMON_KEYS, *_KEYS_OF_TYPE[kind]}):
            raise error((*place, key), f"a {kind} has no such key", "Remove it.")
        topic = source.topic if source.has("topic") else name
        place = (*place, "topic") if source.has("topic") else place
        if not TOPIC.fullmatch(topic):
            remedy = "Set 'topic' to a name such as camera/depth/points."
            raise error(place, f"{quote(topic)} cannot be a topic", remedy)
        if kinds.setdefault(topic, kind) != kind:
            raise error(place, f"{quote(topic)} also carries a {kinds[topic]}", "Choose another.")


def _read_keep_out(name: str, section: SourceSection, place: Place, scope: Scope) -> KeepOutOptions:
    timeout = None
    if section.has("timeout"):
        timeout = scope.positive(section.timeout, (*place, "timeout"), or_zero=True)
    speed = scope.positive(section.obstacle_speed, (*place, "obstacle_speed"), or_zero=True)
    if speed and timeout == 0:
        raise scope.source.error(
            (*place, "obstacle_speed"),
            "with a timeout of 0, the polygons would grow for ever",
            "Remove one of the two.",
        )
    return KeepOutOptions(name, section.topic or name, timeout, speed)


def _read_costmap(name: str, section: SourceSection, place: Place, scope: Scope) -> CostmapOptions:
    timeout = section.timeout if section.has("timeout") else _COSTMAP_TIMEOUT
    unknown = scope.choice(section.unknown.lower(), (*place, "unknown"), ("unsafe", "free"))
    return CostmapOptions(
        name=name,
        topic=section.topic or name,
        timeout=scope.positive(timeout, (*place, "timeout"), or_zero=True),
        cells=MapOptions(
            file=None,
            unknown_is_free=unknown == "free",
            occupied_from=scope.whole(section.occupied_from, (*place, "occupied_from"), 1, 100),
        ),
    )


def _read_cloud(section: SourceSection, place: Place, scope: Scope) -> CloudOptions:
    lowest = scope.number(section.min_height, (*place, "min_height"))
    highest = scope.number(section.max_height, (*place, "max_height"))
    if lowest >= highest:
        raise scope.source.error(
            place,
            f"min_height ({lowest:g}) is not below max_height ({highest:g})",
            "Give the heights, in metres, at which the robot can hit something.",
        )
    texts = section.mount if section.has("mount") else ["0"] * 6
    if len(texts) != 6:
        remedy = "Write [x, y, z, roll, pitch, yaw]."
        raise scope.source.error((*place, "mount"), "expected six numbers", remedy)
    return CloudOptions(
        min_height=lowest,
        max_height=highest,
        min_range=scope.positive(section.min_range, (*place, "min_range"), or_zero=True),
        sensor_frame=section.sensor_frame,
        pose=tuple(scope.number(text, (*place, "mount", k)) for k, text in enumerate(texts)),
    )


def _read_sensor(name: str, section: ScanSection, place: Place, scope: Scope) -> SensorOptions:
    def amount(key: str) -> float:
        return scope.positive(getattr(section, key), (*place, key), or_zero=True)

    def choice(key: str, *choices: str) -> str:
        return scope.choice(getattr(section, key).lower(), (*place, key), choices)

    for key in ("sweep", "stamp_delay"):
        if section.has(key) and amount(key) >= LONGEST_SWEEP:
            raise scope.source.error((*place, key), "this is too long", "Use seconds.")
    kind, topic, timeout, cloud = "scan", None, None, None
    if isinstance(section, SourceSection):
        kind, topic = section.type, section.topic or name
        if section.has("timeout"):
            timeout = scope.positive(section.timeout, (*place, "timeout"))
        if kind == "pointcloud":
            cloud = _read_cloud(section, place, scope)
    if cloud:
        mount = cloud.pose[0], cloud.pose[1], cloud.pose[5]
    else:
        mount = _read_mount(section.mount, (*place, "mount"), scope)
    return SensorOptions(
        name=name,
        kind=kind,
        topic=topic,
        timeout=timeout,
        frame=section.frame,
        mount=mount,
        has_mount=section.has("mount"),
        obstacle_speed=amount("obstacle_speed"),
        unknown_is_free=choice("unknown", "unsafe", "free") == "free",
        assume_clear=amount("assume_clear"),
        memory=amount("memory"),
        range_error=_read_range_error(section.range_error, (*place, "range_error"), scope),
        inf_is_valid=choice("inf_is_valid", "true", "false") == "true",
        bridge=amount("bridge"),
        mask=_read_mask(section.mask, (*place, "mask"), scope),
        order=choice("order", "any", "forward", "reverse"),
        stamp=choice("stamp", "any", "first", "last"),
        sweep=amount("sweep") if section.has("sweep") else None,
        stamp_delay=amount("stamp_delay"),
        cloud=cloud,
    )


def _read_mount(texts: list[str], place: Place, scope: Scope) -> tuple[float, float, float]:
    if len(texts) != 3:
        raise scope.source.error(place, "expected three numbers", "Write [x, y, yaw].")
    x, y, yaw = (scope.number(text, (*place, k)) for k, text in enumerate(texts))
    return x, y, yaw


def _read_range_error(value: object, place: Place, scope: Scope) -> RangeError:
    texts = [value, "0"] if isinstance(value, str) else value
    metres, share = scope.pair(texts, place, "metres, or [metres, share of the range]")
    if not (metres >= 0 and 0 <= share < 1):
        remedy = "Use at least 0 m, and a share below 1, as in [0.015, 0.05]."
        raise scope.source.error(place, "this is no bound on an error", remedy)
    return RangeError(metres, share)


def _read_mask(
    sectors: list[object], place: Place, scope: Scope
) -> tuple[tuple[float, float], ...]:
    mask = []
    for k, sector in enumerate(sectors):
        first, last = scope.pair(sector, (*place, k), "a list of sectors, as in [[0.7, 0.9]]")
        if not (first <= last < first + math.tau and abs(first) <= math.tau):
            remedy = "Use radians, the lesser first. A sector across pi may be [3, 3.3]."
            raise scope.source.error((*place, k), "this is no sector", remedy)
        mask.append((first, last))
    return tuple(mask)
