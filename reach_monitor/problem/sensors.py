"""Checks `robot.scan` and `robot.sources`: the sensors that show obstacles."""

from __future__ import annotations

import math

from reach_monitor.problem.document import Place
from reach_monitor.problem.errors import quote
from reach_monitor.problem.robot_definition import RangeError, SensorOptions
from reach_monitor.problem.schema import RobotSection, ScanSection, SourceSection
from reach_monitor.problem.scope import Scope

_MOST_SOURCES = 32
_LONGEST_SWEEP = 10.0
_COMMON_KEYS = ("type", "topic", "timeout")
_KEYS_OF_TYPE = {"scan": tuple(ScanSection.model_fields)}


def read_sensors(section: RobotSection, scope: Scope) -> tuple[SensorOptions, ...]:
    """The scanner of `robot.scan`, if there is one, and then those of `robot.sources`."""
    sensors = []
    if section.has("scan"):
        sensors.append(_read_sensor("scan", section.scan, ("robot", "scan"), scope))
    if len(section.sources) > _MOST_SOURCES:
        raise scope.source.error(
            ("robot", "sources"), "there are too many", f"Use at most {_MOST_SOURCES}."
        )
    for name, source in section.sources.items():
        place = ("robot", "sources", name)
        if name == "map" or (name == "scan" and section.has("scan")):
            raise scope.source.error(place, f"the name {quote(name)} is taken", "Choose another.")
        _check_keys(source, place, scope)
        sensors.append(_read_sensor(name, source, place, scope))
    return tuple(sensors)


def _check_keys(source: SourceSection, place: Place, scope: Scope) -> None:
    kind = scope.choice(source.type, (*place, "type"), list(_KEYS_OF_TYPE))
    for key in sorted(source.model_fields_set - {*_COMMON_KEYS, *_KEYS_OF_TYPE[kind]}):
        raise scope.source.error((*place, key), f"a {kind} has no such key", "Remove it.")


def _read_sensor(name: str, section: ScanSection, place: Place, scope: Scope) -> SensorOptions:
    def amount(key: str) -> float:
        return scope.positive(getattr(section, key), (*place, key), or_zero=True)

    def choice(key: str, *choices: str) -> str:
        return scope.choice(getattr(section, key).lower(), (*place, key), choices)

    if section.has("sweep") and amount("sweep") >= _LONGEST_SWEEP:
        raise scope.source.error((*place, "sweep"), "this is too long", "Use seconds.")
    kind, topic, timeout = "scan", None, None
    if isinstance(section, SourceSection):
        kind, topic = section.type, section.topic or name
        if section.has("timeout"):
            timeout = scope.positive(section.timeout, (*place, "timeout"))
    return SensorOptions(
        name=name,
        kind=kind,
        topic=topic,
        timeout=timeout,
        frame=section.frame,
        mount=_read_mount(section.mount, (*place, "mount"), scope),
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
