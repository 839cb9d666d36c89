"""A validated `robot` section."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from reach_monitor.arrays import Array
from reach_monitor.problem.errors import quote
from reach_monitor.problem.expression import Expression, variables_of

ESTIMATE_FIELDS = (
    *(f"position.{axis}" for axis in "xyz"),
    *(f"orientation.{angle}" for angle in ("roll", "pitch", "yaw")),
    *(f"linear.{axis}" for axis in "xyz"),
    *(f"angular.{axis}" for axis in "xyz"),
)
POSE_FIELDS = ("position.x", "position.y", "orientation.yaw")
INTERVENTIONS = ("stop", "slow", "steer")

Point = tuple[float, float]


@dataclass(frozen=True)
class Shape:
    """A polygon, or with one corner a circle."""

    corners: tuple[Point, ...]
    radius: float = 0.0

    @property
    def reach(self) -> float:
        """The farthest point's distance from the origin."""
        return max(math.hypot(*corner) for corner in self.corners) + self.radius

    @property
    def least_width(self) -> float:
        """A convex hull is narrowest across one of its sides, each of which joins two corners."""
        points = {complex(*corner) for corner in self.corners}
        sides = ((b - a) / abs(b - a) for a, b in itertools.combinations(points, 2))
        offsets = ([(point / side).imag for point in points] for side in sides)
        return min((max(across) - min(across) for across in offsets), default=0.0) + 2 * self.radius


@dataclass(frozen=True)
class Obstacle:
    name: str
    shape: Shape
    keeps_in: bool
    frame: str = ""
    """One of `Robot.frames`, or empty for `Robot.frame`."""


@dataclass(frozen=True)
class MapOptions:
    file: Path | None
    """None if the map comes from a topic."""
    unknown_is_free: bool
    occupied_from: int
    frame: str = ""
    """That of the file: one of `Robot.frames`, or empty for `Robot.frame`."""


@dataclass(frozen=True)
class FrameError:
    """How far off tf's transform to a frame may be, at the robot: in metres and radians."""

    position: float
    yaw: float


@dataclass(frozen=True)
class RangeError:
    """A range is off by at most `metres`, or by `share` of itself if that is more."""

    metres: float
    share: float

    def least(self, ranges: Array) -> Array:
        """Lower bounds on the true ranges. NaN stays NaN."""
        return np.maximum(ranges - np.maximum(self.metres, self.share * ranges), 0.0)


@dataclass(frozen=True)
class CloudOptions:
    """The keys that only a point cloud has. Heights are metres in the robot's frame."""

    min_height: float
    max_height: float
    min_range: float
    sensor_frame: str
    pose: tuple[float, ...]
    """The whole of its mount: x, y, z, roll, pitch and yaw."""


@dataclass(frozen=True)
class KeepOutOptions:
    """A source of the type polygon."""

    name: str
    topic: str
    timeout: float | None
    """Seconds, or 0 for ever. None stands for the parameter scan_timeout."""
    obstacle_speed: float
    kind: str = "polygon"

    @property
    def place(self) -> tuple[str, ...]:
        return ("robot", "sources", self.name)

    @property
    def key(self) -> str:
        return ".".join(self.place)


@dataclass(frozen=True)
class CostmapOptions:
    """A source of the type costmap."""

    name: str
    topic: str
    timeout: float
    """Seconds, or 0 for ever."""
    cells: MapOptions
    kind: str = "costmap"


@dataclass(frozen=True)
class SensorOptions:
    """`robot.scan`, or a sensor of `robot.sources`. docs/sensors.md and docs/sources.md explain
    each key."""

    name: str
    kind: str
    topic: str | None
    """None for `robot.scan`, whose topic is a parameter."""
    timeout: float | None
    """Seconds. None stands for the parameter scan_timeout."""
    frame: str
    mount: tuple[float, float, float]
    has_mount: bool
    """Whether the file states the mount. If not, it is zeros, and tf is asked."""
    obstacle_speed: float
    unknown_is_free: bool
    assume_clear: float
    memory: float
    range_error: RangeError
    inf_is_valid: bool
    bridge: float
    mask: tuple[tuple[float, float], ...]
    order: str
    stamp: str
    sweep: float | None
    stamp_delay: float
    cloud: CloudOptions | None = None

    @property
    def place(self) -> tuple[str, ...]:
        """Of its section in the problem file."""
        return ("robot", "scan") if self.topic is None else ("robot", "sources", self.name)

    @property
    def key(self) -> str:
        return ".".join(self.place)

    @property
    def title(self) -> str:
        """What a message calls it, after "the"."""
        return self.kind if self.topic is None else f"{self.kind} {quote(self.name)}"


SourceOptions = SensorOptions | KeepOutOptions | CostmapOptions


@dataclass(frozen=True)
class Drift:
    """Bounds on odometry's error: in m per m, rad per rad, and rad per m."""

    distance: float
    angle: float
    veer: float


@dataclass(frozen=True)
class Rest:
    states: tuple[str, ...]
    speed: float
    within: float
    hold: float


@dataclass(frozen=True)
class Fallback:
    """Per control: two bounds, which are one and the same unless an external controller drives."""

    lower: tuple[Expression, ...]
    upper: tuple[Expression, ...]

    @property
    def is_external(self) -> bool:
        return self.lower != self.upper

    @property
    def states(self) -> list[str]:
        return variables_of([*self.lower, *self.upper])


@dataclass(frozen=True)
class Robot:
    """`estimate` and `floor` follow the order of the states, and `command` and `limits` that
    of the controls."""

    frame: str
    base_frame: str
    """The frame of the footprint and the model. Empty for the estimate's child_frame_id."""
    frames: dict[str, FrameError]
    """The other frames of the world that tf may relate to `frame`, without a leading slash."""
    estimate: tuple[str, ...]
    sigmas: float
    floor: tuple[float, ...]
    placeholder_variance: dict[str, float]
    """By the estimate's field: a variance that its driver makes up, which counts as unreported."""
    twist_window: float
    """Seconds over which the reported twist is a mean, or 0."""
    error_is_bias: bool
    drift: Drift
    command: tuple[str, ...]
    inputs: dict[str, str]
    fallback: Fallback
    limits: tuple[tuple[float, float], ...]
    """Each control's least and greatest command. Infinite if the file gives none."""
    intervention: str
    cycle: float
    """Seconds between two verdicts."""
    latency: float
    base_timeout: float
    rest: Rest
    escape: float
    model_check: str
    footprint: Shape | None
    obstacles: tuple[Obstacle, ...]
    map: MapOptions | None
    sensors: tuple[SensorOptions, ...]
    keep_outs: tuple[KeepOutOptions, ...] = ()
    costmaps: tuple[CostmapOptions, ...] = ()

    @property
    def sources(self) -> dict[str, SourceOptions]:
        """All of `robot.sources`, by name."""
        every: list[SourceOptions] = [*self.sensors, *self.keep_outs, *self.costmaps]
        return {item.name: item for item in every if item.topic}

    @cached_property
    def placed_by_odometry(self) -> tuple[SensorOptions | KeepOutOptions, ...]:
        """What may show obstacles relative to the robot."""
        return (*self.sensors, *self.keep_outs)

    @cached_property
    def scan(self) -> SensorOptions | None:
        """The scanner of `robot.scan`."""
        return next((sensor for sensor in self.sensors if sensor.topic is None), None)

    @property
    def has_obstacles(self) -> bool:
        return bool(self.obstacles or self.map or self.costmaps or self.placed_by_odometry)

    @property
    def corrects(self) -> bool:
        return self.intervention != "stop"

    @property
    def has_named_states(self) -> bool:
        return self.estimate[0] not in ESTIMATE_FIELDS

    @property
    def twist(self) -> list[int]:
        """The indices of the states that are read from an Odometry's twist."""
        return [k for k, field in enumerate(self.estimate) if field in ESTIMATE_FIELDS[6:]]

    @cached_property
    def pose(self) -> list[int]:
        """The indices of x, y and, if there is one, yaw. Empty without a position."""
        found = [self.estimate.index(field) for field in POSE_FIELDS if field in self.estimate]
        return found if set(POSE_FIELDS[:2]) <= set(self.estimate) else []
