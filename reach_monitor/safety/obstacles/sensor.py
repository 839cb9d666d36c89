"""One sensor's recent measurements, and the choice of the one that a cycle uses."""

from __future__ import annotations

from collections import deque
from typing import NamedTuple

from reach_monitor.problem.errors import quote
from reach_monitor.problem.robot_definition import SensorOptions, Shape
from reach_monitor.safety.clock import check_age
from reach_monitor.safety.obstacles.beams import Beams
from reach_monitor.safety.obstacles.free_space import FreeSpace
from reach_monitor.safety.obstacles.measurements import Scan
from reach_monitor.safety.obstacles.memory import FreeSpaceMemory
from reach_monitor.safety.obstacles.mount import is_assumed, planar_mount
from reach_monitor.safety.obstacles.outline import full_turn, seam_hits
from reach_monitor.safety.obstacles.scan import scan_beams, scan_timing
from reach_monitor.safety.state.estimate import is_same_frame
from reach_monitor.safety.state.odometry import OdometryBuffer
from reach_monitor.safety.state.transforms import PlanarPose, Transforms
from reach_monitor.safety.verdict import CannotCertify, Reason

_KEPT = 64


class Whereabouts(NamedTuple):
    """What places a measurement relative to the robot."""

    odometry: OdometryBuffer
    transforms: Transforms
    base: str
    """The frame of the footprint. Empty if the estimates name none."""


class Sensor:
    """Call `select` and then `free_space` in each cycle."""

    def __init__(
        self, options: SensorOptions, footprint: Shape, cycle: float, timeout: float
    ) -> None:
        """`timeout` is used unless the options have their own."""
        self.options = options
        self.warning = ""
        """Something that the user should know, though it stops nothing."""
        self._footprint = footprint
        self._cycle = cycle
        self._timeout = options.timeout or timeout
        self.forget()

    def forget(self) -> None:
        self._queue: deque[Scan] = deque(maxlen=_KEPT)
        self._selected: tuple[Scan, PlanarPose, Beams] | None = None
        self._before: Beams | None = None
        """Of the measurement before the selected one."""
        self._space: FreeSpace | None = None

    def observe(self, measurement: Scan, now: float) -> None:
        """An older measurement replaces a newer one only if that one is from the future."""
        while self._queue and not self._queue[-1].stamp <= now + self._cycle:
            self._queue.pop()
        if not self._queue or measurement.stamp > self._queue[-1].stamp:
            self._queue.append(measurement)

    def select(self, where: Whereabouts, now: float) -> Beams | None:
        """Picks this cycle's measurement, and returns its beams if they are new.

        Raises `CannotCertify` if there is none that can be used.
        """
        options = self.options
        scan = self._newest_covered(where.odometry, now)
        mount = planar_mount(options, scan.frame, where.base, where.transforms, scan.stamp)
        self.warning = ""
        if is_assumed(options, scan.frame, where.base, where.transforms):
            self.warning = (
                f"There is no tf, so the {options.title} is taken to be from an upright scanner at "
                f"the robot's origin. Publish tf, or set {options.key}.mount."
            )
        if self._selected and self._selected[0] is scan and self._selected[1] == mount:
            return None
        beams = scan_beams(scan, options, mount, self._footprint)
        if not (options.unknown_is_free or abs(beams.origin) < self._ring_radius):
            raise CannotCertify(
                Reason.INVALID_TRANSFORM,
                f"tf puts {quote(scan.frame)} {abs(beams.origin):.2f} m from {quote(where.base)}, "
                "outside the robot. Check the transform, or enlarge the footprint.",
            )
        self._before = self._selected[2] if self._selected else None
        self._selected, self._space = (scan, mount, beams), None
        return beams

    @property
    def mount(self) -> PlanarPose | None:
        """Where the selected measurement was taken from."""
        return self._selected[1] if self._selected else None

    @property
    def _ring_radius(self) -> float:
        return self._footprint.reach + self.options.assume_clear

    def _newest_covered(self, odometry: OdometryBuffer, now: float) -> Scan:
        """The newest measurement that the odometry covers from its first beam to its last. It must
        have been fresh at the estimate's stamp, and the newest of all must be fresh now."""
        options = self.options
        if not self._queue:
            topic = options.topic or "scan"
            text = f"No {options.title} has arrived. Check the {topic} topic."
            raise CannotCertify(Reason.NO_SCAN, text)
        limits = (self._cycle, self._timeout)
        check_age(options.title, self._queue[-1].stamp, now, limits, Reason.NO_SCAN)
        first, last = odometry.samples[0].stamp, odometry.samples[-1].stamp
        for scan in reversed(self._queue):
            began, ended = scan_timing(scan, options).span(len(scan.ranges))
            if not is_same_frame(scan.frame, options.frame or scan.frame):
                raise CannotCertify(
                    Reason.WRONG_FRAME,
                    f"The {options.title} is in the frame {quote(scan.frame)}, but "
                    f"{options.key}.frame is {quote(options.frame)}. Change one of them.",
                )
            if first <= began and ended <= last and scan.stamp >= last - self._timeout:
                return scan
        text = f"Waiting for odometry from before and after a {options.title}."
        raise CannotCertify(Reason.NO_SCAN, text)

    def free_space(self, memory: FreeSpaceMemory, odometry: OdometryBuffer) -> FreeSpace:
        """Of the selected measurement, with what it does not see filled in from memory."""
        if self._space is None:
            assert self._selected
            options, beams = self.options, self._selected[2]
            rays = full_turn(beams)
            is_whole = options.unknown_is_free or rays.is_seen.all()
            self._space = FreeSpace(
                options=options,
                beams=beams,
                rays=rays,
                recalled=None if is_whole else memory.recall(beams, rays, options, odometry),
                seam=seam_hits(beams, self._before, odometry) if self._before else None,
                ring_radius=self._ring_radius,
            )
        return self._space
