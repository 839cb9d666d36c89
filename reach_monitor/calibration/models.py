"""The templates' models, and the limits that calibration may add to them.

A template has no limit on acceleration, since each one costs the monitor time. Calibration adds
those that a recording shows. Every form here is one for which the engine can prove a stop.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from reach_monitor.calibration.changes import Changes
from reach_monitor.problem.parser import NAME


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
    def friction(self) -> str:
        return f"{self.control}_friction"

    @property
    def strain(self) -> str:
        """The disturbance that is a share of the limited acceleration."""
        return f"{self.control}_strain"


WHEELS = "wheel_acceleration"
WHEEL_FRICTION = "wheel_friction"
"""The m/s^2 at which a wheel slows down when it coasts."""
MOTOR_BRAKING = "motor_braking"
"""The share of its force with which a motor brakes, in a base that coasts only when told 0."""
DRAG = "drag"
"""Further slowing, for each unit of speed, in 1/s. It goes with friction or a limit on braking."""
PIVOT = "pivot"
"""Metres by which the robot's origin is ahead of the point that it turns about."""
Limits = frozenset[str]
"""The constants that a model has beyond its template's: its limits, and such as `PIVOT`."""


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

    @property
    def optional(self) -> Limits:
        """The constants that calibration may add."""
        first = self.axes[0]
        names = [name for axis in self.axes for name in (axis.cap, axis.acceleration)]
        names += [first.braking, first.friction, MOTOR_BRAKING, DRAG]
        return frozenset([*names, *[WHEELS, WHEEL_FRICTION, PIVOT] * self.has_wheels])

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
            command = self._command(axis, limits, definitions)
            target = f"({axis.gain} + {axis.slip}) * {command}"
            rate = f"({target} - {axis.state}) / {axis.lag} + {axis.push} * pace"
            if limits & {axis.acceleration, WHEELS}:
                has_drag = DRAG in limits and limits & {axis.braking, axis.friction, WHEEL_FRICTION}
                drag = f"{DRAG} * {axis.state}"
                definitions[f"{axis.control}_wanted"] = f"{rate} + {drag}" if has_drag else rate
                rate = _limited(axis, limits)
                if has_drag:
                    rate = f"({rate} - {drag})"
                elif WHEEL_FRICTION in limits:
                    rate = f"({rate})"
                rate = f"(1 + {axis.strain}) * {rate}"
            dynamics[axis.state] = rate
        first = self.axes[0]
        if first.braking in limits:  # It goes from 0 in reverse to this difference going forward.
            extra = f"({first.braking} - {first.acceleration})"
            definitions["harder"] = f"{extra} * clip(0.5 + 10 * {first.state}, 0, 1)"
        if first.friction in limits:
            definitions |= _motor_directions(first.control, first.control, limits)
            definitions["spare"] = f"max({first.acceleration} - {first.friction}, 0)"
        if WHEELS in limits:
            definitions |= _wheel_definitions(limits)
        return definitions, dynamics

    def _command(self, axis: Axis, limits: Limits, definitions: dict[str, str]) -> str:
        """The command within the base's limits on speed. Adds any definition that it needs."""
        if axis.cap in limits:
            return f"{'scale * ' * self.has_wheels}clip({axis.control}, -{axis.cap}, {axis.cap})"
        if not self.has_wheels:
            return axis.control
        # `scale` keeps the product within this anyway, but over a box of commands the engine's
        # bound on it is up to twice as wide.
        most = "top_speed" if axis is self.axes[0] else "2 * top_speed / track"
        definitions[f"scaled_{axis.control}"] = f"clip(scale * {axis.control}, -{most}, {most})"
        return f"scaled_{axis.control}"


def _limited(axis: Axis, limits: Limits) -> str:
    """The rate of an axis that has a limit on acceleration."""
    name = axis.control
    wanted = f"{name}_wanted"
    if WHEELS in limits:
        rate = f"clip({wanted}, -{name}_share, {name}_share)"
        if WHEEL_FRICTION not in limits:
            return rate
        if name == "speed":
            return f"{rate} + (right_motor + left_motor) / 2"
        # The engine bounds each motor by itself, and would let a robot that drives straight veer.
        # The outer clip adds that the rate of turn moves towards its command, unless the wheels
        # are told to go opposite ways.
        rate += " + (right_motor - left_motor) / track"
        return f"clip({rate}, min({wanted}, 0) - opposed, max({wanted}, 0) + opposed)"
    if axis.friction in limits:
        least = f"-{axis.friction} - {name}_backwards * spare"
        return f"clip({wanted}, {least}, {axis.friction} + {name}_forwards * spare)"
    if axis.braking in limits:
        return f"clip({wanted}, -{axis.acceleration} - harder, {axis.braking} - harder)"
    return f"clip({wanted}, -{axis.acceleration}, {axis.acceleration})"


def _wheel_definitions(limits: Limits) -> dict[str, str]:
    """The shares give the same rates as one clip for each wheel, with which the engine could prove
    no stop. If the base coasts, they are those of friction, and each motor adds to them."""
    most = WHEEL_FRICTION if WHEEL_FRICTION in limits else WHEELS
    definitions = {
        "lead": "abs(speed_wanted) - abs(turn_wanted) * track / 2",
        "speed_share": f"clip(({most} + lead) / 2, 0, {most})",
        "turn_share": f"clip(({most} - lead) / 2, 0, {most}) * 2 / track",
    }
    if WHEEL_FRICTION not in limits:
        return definitions
    definitions["spare"] = f"max({WHEELS} - {most}, 0)"
    apart = "clip(50 * (abs(turn) * track / 2 - abs(speed)), 0, 1)"
    definitions["opposed"] = f"{apart} * spare / track"
    for side, sign in (("left", "-"), ("right", "+")):
        definitions |= _motor_directions(side, f"(speed {sign} turn * track / 2)", limits)
        definitions[f"{side}_wanted"] = f"speed_wanted {sign} turn_wanted * track / 2"
        definitions[f"{side}_motor"] = (
            f"{side}_forwards * clip({side}_wanted - {most}, 0, spare)"
            f" - {side}_backwards * clip(-{side}_wanted - {most}, 0, spare)"
        )
    return definitions


def _motor_directions(name: str, command: str, limits: Limits) -> dict[str, str]:
    """The shares of its force with which the motor of a coasting base may push each way. It pushes
    the way of its command, fully from 0.02 m/s on, and so not at all under the fallback."""
    ahead, back = f"clip(50 * {command}, 0, 1)", f"clip(-50 * {command}, 0, 1)"
    if MOTOR_BRAKING in limits:
        ahead, back = f"{ahead} + {MOTOR_BRAKING} * {back}", f"{back} + {MOTOR_BRAKING} * {ahead}"
    return {f"{name}_forwards": ahead, f"{name}_backwards": back}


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
            follows_new = False  # Such a definition has to move behind the new one.
            for name, value in wanted[section].items():
                follows_new |= section == "definitions" and name not in present
                is_changed = isinstance(value, str) and value != present.get(name)
                if name not in present or is_changed or follows_new:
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
        limits = family.optional & {*(document.get("constants") or ())}
        rates = family.equations(limits)[1]
        is_alike = dynamics == _bare(rates) or (
            not limits and dynamics == _bare(rates | family.plain)
        )
        if is_alike and _uses(family, limits) and _has_the_names_of(document, family, limits):
            return Template(document, family, limits)
    return None


def _uses(family: Family, limits: Limits) -> bool:
    """Whether the model with these limits depends on each of them."""
    definitions, dynamics = family.equations(limits)
    return limits <= {*NAME.findall(" ".join([*definitions.values(), *dynamics.values()]))}


def _bare(texts: dict[str, str]) -> dict[str, str]:
    """Without spaces, and as in the templates: those have no `scaled_speed` or `scaled_turn`, and
    those of release 0.1.0 no `pace`."""
    return {
        name: "".join(text.split()).replace("*pace", "").replace("scaled_", "scale*")
        for name, text in texts.items()
    }


def _has_the_names_of(document: Any, family: Family, limits: Limits) -> bool:
    """Whether each name that the family may use is free, or means what it does in this model."""
    own = _sections(family, limits)
    extremes = (_sections(family, family.optional), _sections(family, frozenset()))
    reserved = {name for sections in extremes for names in sections.values() for name in names}
    for section in ("inputs", "constants", "disturbances", "definitions"):
        if not reserved & {*(document.get(section) or ())} <= {*own.get(section, ())}:
            return False
    written = _bare(document.get("definitions") or {})
    is_same = (written.get(name, text) == text for name, text in _bare(own["definitions"]).items())
    needed = {*family.geometry, family.axes[0].lag, *limits}
    return all(is_same) and needed <= {*(document.get("constants") or ())}
