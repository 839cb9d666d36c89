"""The templates' models, and the limits that calibration may add to them.

A template has no limit on acceleration, since each one costs the monitor time. Calibration adds
those that a recording shows. Every form here is one for which the engine can prove a stop.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from reach_monitor.calibration.changes import Changes


class Axis(NamedTuple):
    """A speed that follows a command. The fields are names in the problem file."""

    state: str
    control: str
    lag: str
    gain: str
    slip: str
    """The disturbance that is a share of the command."""
    push: str
    """The disturbance that is an acceleration for each m/s of `pace`."""
    lever: float
    """About the m/s of `pace` for one unit of the state."""

    @property
    def cap(self) -> str:
        return f"most_{self.control}"

    @property
    def acceleration(self) -> str:
        return f"{self.control}_acceleration"

    @property
    def braking(self) -> str:
        return f"{self.control}_braking"

    @property
    def strain(self) -> str:
        """The disturbance that is a share of the limited acceleration."""
        return f"{self.control}_strain"


WHEELS = "wheel_acceleration"
PIVOT = "pivot"
"""Metres by which the robot's origin is ahead of the point that it turns about."""
Limits = frozenset[str]
"""The constants that a model has beyond its template's: its limits, and perhaps `PIVOT`."""


@dataclass(frozen=True)
class Family:
    """A template's model."""

    axes: tuple[Axis, ...]
    kinematics: dict[str, str]
    """The rates of the pose."""
    definitions: dict[str, str]
    geometry: tuple[str, ...]
    """The other constants that a recording can show."""
    least: dict[str, float]
    """Each disturbance's half-width in the template."""
    plain: dict[str, str] = field(default_factory=dict)
    """The template's own rates of the speeds, where they lack a gain."""

    @property
    def has_wheels(self) -> bool:
        """Whether it is a differential drive, whose limits may be those of its two wheels."""
        return "scale" in self.definitions

    @property
    def constants(self) -> list[str]:
        """Those that every model of the family has."""
        own = (name for axis in self.axes for name in (axis.lag, axis.gain))
        return [*own, *self.geometry]

    def all_limits(self) -> Iterator[Limits]:
        names = [name for axis in self.axes for name in (axis.cap, axis.acceleration)]
        names += [self.axes[0].braking, *[WHEELS, PIVOT] * self.has_wheels]
        for count in range(len(names) + 1):
            yield from map(frozenset, itertools.combinations(names, count))

    def disturbances(self, limits: Limits) -> dict[str, float]:
        """The model's disturbances, each with the least half-width that calibration gives it."""
        limited = (axis for axis in self.axes if limits & {axis.acceleration, WHEELS})
        return self.least | {axis.strain: 0.1 for axis in limited}

    def equations(self, limits: Limits) -> tuple[dict[str, str], dict[str, str]]:
        """The definitions and the dynamics of the model with these limits."""
        definitions = dict(self.definitions)
        dynamics = dict(self.kinematics)
        if PIVOT in limits:
            dynamics["x"] += f" - {PIVOT} * omega * sin(yaw)"
            dynamics["y"] += f" + {PIVOT} * omega * cos(yaw)"
        for axis in self.axes:
            command = axis.control
            if axis.cap in limits:
                command = f"clip({command}, -{axis.cap}, {axis.cap})"
            target = f"({axis.gain} + {axis.slip}) * {'scale * ' * self.has_wheels}{command}"
            rate = f"({target} - {axis.state}) / {axis.lag} + {axis.push} * pace"
            if limits & {axis.acceleration, WHEELS}:
                definitions[f"{axis.control}_wanted"] = rate
                ends = _ends(axis, limits)
                rate = f"(1 + {axis.strain}) * clip({axis.control}_wanted, {ends})"
            dynamics[axis.state] = rate
        first = self.axes[0]
        if first.braking in limits:  # It goes from 0 in reverse to this difference going forward.
            extra = f"({first.braking} - {first.acceleration})"
            definitions["harder"] = f"{extra} * clip(0.5 + 10 * {first.state}, 0, 1)"
        if WHEELS in limits:  # With one clip for each wheel, the engine could prove no stop.
            definitions["lead"] = "abs(speed_wanted) - abs(turn_wanted) * track / 2"
            definitions["speed_share"] = f"clip(({WHEELS} + lead) / 2, 0, {WHEELS})"
            definitions["turn_share"] = f"clip(({WHEELS} - lead) / 2, 0, {WHEELS}) * 2 / track"
        return definitions, dynamics


def _ends(axis: Axis, limits: Limits) -> str:
    """The least and the greatest rate of a limited axis."""
    if WHEELS in limits:
        return f"-{axis.control}_share, {axis.control}_share"
    if axis.braking in limits:
        return f"-{axis.acceleration} - harder, {axis.braking} - harder"
    return f"-{axis.acceleration}, {axis.acceleration}"


_DIFF_DRIVE = Family(
    axes=(
        Axis("v", "speed", "speed_lag", "speed_gain", "slip", "push", lever=1.0),
        Axis("omega", "turn", "turn_lag", "turn_gain", "skid", "twist", lever=0.15),
    ),
    kinematics={"x": "v * cos(yaw)", "y": "v * sin(yaw)", "yaw": "omega"},
    definitions={
        "scale": "1 / max(1, (abs(speed) + abs(turn) * track / 2) / top_speed)",
        "pace": "abs(v) + abs(speed) + (abs(omega) + abs(turn)) * track / 2",
    },
    geometry=("top_speed", "track"),
    least={"push": 0.05, "twist": 0.1, "slip": 0.02, "skid": 0.02},
)
_ACKERMANN = Family(
    axes=(Axis("v", "speed", "speed_lag", "speed_gain", "spin", "push", lever=1.0),),
    kinematics={
        "x": "v * cos(yaw + slip)",
        "y": "v * sin(yaw + slip)",
        "yaw": "v / rear * sin(slip)",
    },
    definitions={
        "pace": "abs(v) + abs(speed)",
        "slip": "atan(rear / (front + rear) * tan(steer + play))",
    },
    geometry=("front", "rear"),
    least={"push": 0.03, "play": 0.01, "spin": 0.02},
    plain={"v": "(speed - v) / speed_lag + push * pace"},
)
_HOLONOMIC = Family(
    axes=(
        Axis("vx", "forward", "lag", "forward_gain", "slip_x", "push_x", lever=1.0),
        Axis("vy", "sideways", "sideways_lag", "sideways_gain", "slip_y", "push_y", lever=1.0),
        Axis("omega", "turn", "turn_lag", "turn_gain", "skid", "twist", lever=0.2),
    ),
    kinematics={
        "x": "vx * cos(yaw) - vy * sin(yaw)",
        "y": "vx * sin(yaw) + vy * cos(yaw)",
        "yaw": "omega",
    },
    definitions={
        "real_pace": "abs(vx) + abs(vy) + 0.2 * abs(omega)",
        "pace": "real_pace + abs(forward) + abs(sideways) + 0.2 * abs(turn)",
    },
    geometry=(),
    least={"push_x": 0.05, "push_y": 0.05, "twist": 0.1}
    | {"slip_x": 0.02, "slip_y": 0.02, "skid": 0.02},
    plain={
        "vx": "(forward - vx) / lag + push_x * pace",
        "vy": "(sideways - vy) / lag + push_y * pace",
        "omega": "(turn - omega) / lag + twist * pace",
    },
)


class Template(NamedTuple):
    """A problem file whose model is of a known family."""

    document: Any
    family: Family
    limits: Limits
    """Those that the file has already."""

    def changes(self, limits: Limits, constants: dict[str, float]) -> Changes:
        """What gives the file the model with these limits. `constants` has the values of those
        that the file lacks."""
        family = self.family
        wanted = _sections(family, limits)
        wanted["constants"] = {name: constants[name] for name in wanted["constants"]}
        changes: Changes = {}
        for section, old in _sections(family, self.limits).items():
            present = self.document.get(section) or {}
            changes |= {(section, name): None for name in old if name not in wanted[section]}
            for name, value in wanted[section].items():
                if name not in present or (isinstance(value, str) and value != present[name]):
                    changes[section, name] = value
        return changes


def _sections(family: Family, limits: Limits) -> dict[str, dict[str, Any]]:
    definitions, dynamics = family.equations(limits)
    return {
        "constants": dict.fromkeys([*family.constants, *sorted(limits)]),
        "disturbances": {name: [-x, x] for name, x in family.disturbances(limits).items()},
        "definitions": definitions,
        "dynamics": dynamics,
    }


def recognize(document: Any) -> Template | None:
    """Finds the family of a valid problem file. None if its author has changed the equations."""
    dynamics = _bare(document.get("dynamics") or {})
    for family in (_DIFF_DRIVE, _ACKERMANN, _HOLONOMIC):
        if dynamics.keys() != family.equations(frozenset())[1].keys():
            continue
        for limits in family.all_limits():
            rates = family.equations(limits)[1]
            is_alike = dynamics == _bare(rates) or dynamics == _bare(rates | family.plain)
            if is_alike and _has_the_names_of(document, family, limits):
                return Template(document, family, limits)
    return None


def _bare(texts: dict[str, str]) -> dict[str, str]:
    """Without spaces, and without `pace`, which the templates of release 0.1.0 lack."""
    return {name: "".join(text.split()).replace("*pace", "") for name, text in texts.items()}


def _has_the_names_of(document: Any, family: Family, limits: Limits) -> bool:
    """Whether each name that the family may use is free, or means what it does in this model."""
    own = _sections(family, limits)
    *_, every_limit = family.all_limits()
    reserved = {name for names in _sections(family, every_limit).values() for name in names}
    for section in ("inputs", "constants", "disturbances", "definitions"):
        if not reserved & {*(document.get(section) or ())} <= {*own.get(section, ())}:
            return False
    written = _bare(document.get("definitions") or {})
    is_same = (written.get(name, text) == text for name, text in _bare(own["definitions"]).items())
    needed = {*family.geometry, family.axes[0].lag, *limits}
    return all(is_same) and needed <= {*(document.get("constants") or ())}
