"""One sensor's recent measurements, and the choice of the one that a cycle uses."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

from reach_monitor.problem.errors import quote
from reach_monitor.problem.robot_definition import SensorOptions, Shape
from reach_monitor.safety.clock import check_age
from reach_monitor.safety.obstacles.beams import Beams
from reach_monitor.safety.obstacles.cloud import CloudMount, cloud_beams, cloud_timing
from reach_monitor.safety.obstacles.cone import ConeMount, cone_beams, cone_timing
from reach_monitor.safety.obstacles.free_space import FreeSpace, FreeSpaceBoundary
from reach_monitor.safety.obstacles.measurements import Cloud, Cone, Measurement, Scan
from reach_monitor.safety.obstacles.memory import FreeSpaceMemory
from reach_monitor.safety.obstacles.mount import is_assumed, planar_mount
from reach_monitor.safety.obstacles.outline import full_turn, seam_hits
from reach_monitor.safety.obstacles.scan import scan_beams, scan_timing
from reach_monitor.safety.obstacles.spatial_mount import cloud_mount, cone_mount
from reach_monitor.safety.state.estimate import is_same_frame
from reach_monitor.safety.state.odometry import OdometryBuffer
from reach_monitor.safety.state.past_poses import Track, track_of
from reach_monitor.safety.state.transforms import PlanarPose, Transforms
from reach_monitor.safety.verdict import CannotCertify, Reason

_KEPT, _CLOUDS_KEPT = 64, 5
"""Measurements that may wait for odometry. A cloud can take tens of megabytes."""
_Mount = PlanarPose | CloudMount | ConeMount


class Whereabouts(NamedTuple):
    """What places a measurement relative to the robot."""

    odometry: OdometryBuffer
    transforms: Transforms
    base: str
    """The frame of the footprint. Empty if the estimates name none."""


class ScanInUse(NamedTuple):
    """The scan that a cycle uses, and what was made of it."""

    scan: Scan
    mount: PlanarPose
    space: FreeSpace


class Sensor:
    """Call `select` and then `boundary` in each cycle."""

    track: Track
    """In this cycle, for the span of the selected measurement."""

    def __init__(
        self, options: SensorOptions, footprint: Shape, cycle: float, timeout: float
    ) -> None:
        """`timeout` is used unless the options have their own."""
        self.options = options
        self.warning = ""
        """Something that the user should know, though it stops nothing."""
        self._footprint = footprint
        self._ring_radius = footprint.reach + options.assume_clear
        self._cycle = cycle
        self._timeout = options.timeout or timeout
        self.forget()

    def forget(self) -> None:
        self._queue: list[Measurement] = []
        self._heard_at = -math.inf
        self._selected: tuple[Measurement, _Mount, Beams] | None = None
        self._span_in_use = (math.nan, math.nan)
        """The span of its beams."""
        self._previous: Measurement | None = None
        """The one that came before the selected one, whether or not a cycle used it."""
        self._before: Beams | None = None
        """Its beams, where the seam of a sweep needs them."""
        self._space: FreeSpace | None = None

    def observe(self, measurement: Measurement, now: float) -> None:
        """An older measurement replaces a newer one only if that one is from the future."""
        self._heard_at = now
        queue = self._queue
        while queue and not queue[-1].stamp <= now + self._cycle:
            queue.pop()
        if not queue or measurement.stamp > queue[-1].stamp:
            queue.append(measurement)
        if len(queue) > (_CLOUDS_KEPT if self.options.cloud else _KEPT):
            del queue[self._least_needed()]

    def _least_needed(self) -> int:
        """The place of the measurement to drop from a full queue. Always dropping the oldest would
        leave a fast sensor with none that late odometry covers, so the queue is thinned instead."""
        stamps = [item.stamp for item in self._queue]
        if stamps[1] < stamps[-1] - self._timeout:
            return 0
        return min(range(1, len(stamps) - 1), key=lambda k: stamps[k + 1] - stamps[k - 1])

    def select(self, where: Whereabouts, now: float) -> Beams | None:
        """Picks this cycle's measurement, and returns its beams if they are new.

        Raises `CannotCertify` if there is none that can be used.
        """
        options = self.options
        measurement, mount, read_beams = self._newest_placed(where, now)
        if self._selected and self._selected[0] is measurement and self._selected[1] == mount:
            self.track = track_of(where.odometry, *self._span_in_use)
            return None
        beams = read_beams()
        if not (options.unknown_is_free or abs(beams.origin) < self._ring_radius):
            raise CannotCertify(
                Reason.INVALID_TRANSFORM,
                f"tf puts {quote(measurement.frame)} {abs(beams.origin):.2f} m from "
                f"{quote(where.base)}, outside the robot. Check the transform, or enlarge the "
                "footprint.",
            )
        has_seam = beams.timing.sweep and beams.is_full_turn
        self._before = self._previous_beams(where) if has_seam else None
        self._selected, self._space = (measurement, mount, beams), None
        self._span_in_use = beams.span
        self.track = track_of(where.odometry, *self._span_in_use)
        return beams

    def _previous_beams(self, where: Whereabouts) -> Beams | None:
        """None if that measurement is missing or unusable, which is as if it had been lost."""
        if self._selected and self._selected[0] is self._previous:
            return self._selected[2]
        try:
            return self._mounted(self._previous, where)[1]() if self._previous else None
        except CannotCertify:
            return None

    def _mounted(
        self, measurement: Measurement, where: Whereabouts
    ) -> tuple[_Mount, Callable[[], Beams]]:
        """Where the sensor was on the robot, and the function that makes its beams from there."""
        options, footprint = self.options, self._footprint
        place = (options, measurement.frame, where.base, where.transforms)
        if isinstance(measurement, Cloud):
            of_cloud = cloud_mount(*place, measurement.stamp)
            return of_cloud, partial(cloud_beams, measurement, options, of_cloud, footprint)
        if isinstance(measurement, Cone):
            of_cone = cone_mount(*place, measurement.stamp)
            return of_cone, partial(cone_beams, measurement, options, of_cone)
        mount = planar_mount(*place, measurement.stamp)
        self.warning = ""
        if is_assumed(*place):
            self.warning = (
                f"There is no tf, so the {options.title} is taken to be from an upright scanner at "
                f"the robot's origin. Publish tf, or set {options.key}.mount."
            )
        return mount, partial(scan_beams, measurement, options, mount, footprint)

    def _span(self, measurement: Measurement) -> tuple[float, float]:
        """When it began and ended at the most. Raises `CannotCertify` if it is malformed."""
        if self._selected and self._selected[0] is measurement:
            return self._span_in_use
        if isinstance(measurement, Cloud):
            return cloud_timing(measurement, self.options).span(1)
        if isinstance(measurement, Cone):
            return cone_timing(measurement, self.options).span(1)
        return scan_timing(measurement, self.options).span(len(measurement.ranges))

    @property
    def in_use(self) -> ScanInUse:
        """Of a scanner in this cycle, once `free_space` has been called."""
        assert self._selected
        assert self._space
        scan, mount, _ = self._selected
        assert isinstance(scan, Scan)
        assert isinstance(mount, PlanarPose)
        return ScanInUse(scan, mount, self._space)

    def _newest_placed(
        self, where: Whereabouts, now: float
    ) -> tuple[Measurement, _Mount, Callable[[], Beams]]:
        """The newest measurement that odometry and tf cover, with what `_mounted` says of it. Older
        ones are dropped."""
        refusal = None
        for place, measurement in self._covered(where.odometry, now):
            try:
                mount, read_beams = self._mounted(measurement, where)
            except CannotCertify as error:
                if error.reason != Reason.STALE_TRANSFORM:
                    raise
                refusal = error  # A moving link of tf may lag behind odometry.
            else:
                if place and not self.options.cloud:
                    self._previous = self._queue[place - 1]
                del self._queue[:place]
                return measurement, mount, read_beams
        text = f"Waiting for odometry from before and after a {self.options.title}."
        raise refusal or CannotCertify(Reason.NO_SCAN, text)

    def _covered(self, odometry: OdometryBuffer, now: float) -> Iterator[tuple[int, Measurement]]:
        """The measurements that odometry covers from their first beam to their last, the newest
        first, with their places in the queue. Each must have been fresh at the estimate's stamp,
        and the newest of all must be fresh now."""
        options = self.options
        if not self._queue:
            topic = options.topic or "scan"
            text = f"No {options.title} has arrived. Check the {topic} topic."
            raise CannotCertify(Reason.NO_SCAN, text)
        limits = (self._cycle, self._timeout)
        check_age(options.title, self._queue[-1].stamp, now, limits, Reason.NO_SCAN, self._heard_at)
        first, last = odometry.samples[0].stamp, odometry.samples[-1].stamp
        for place, item in reversed(list(enumerate(self._queue))):
            began, ended = self._span(item)
            if options.frame and not is_same_frame(item.frame, options.frame):
                raise CannotCertify(
                    Reason.WRONG_FRAME,
                    f"The {options.title} is in the frame {quote(item.frame)}, but "
                    f"{options.key}.frame is {quote(options.frame)}. Change one of them.",
                )
            if first <= began and ended <= last and item.stamp >= last - self._timeout:
                yield place, item

    def free_space(self, memory: FreeSpaceMemory, odometry: OdometryBuffer) -> FreeSpace:
        """Of the selected measurement, with what it does not see filled in from memory."""
        if self._space is None:
            assert self._selected
            options, beams, track = self.options, self._selected[2], self.track
            rays, seam, (began, ended) = full_turn(beams), None, self._span_in_use
            if self._before:
                seam = seam_hits(beams, self._before, track, odometry.samples[0].stamp)
            if seam:
                began = min(began, float(seam.times.min()) + beams.timing.earliest)
            least = beams.ranges.item(beams.ranges.argmin())  # NaN if any beam is unknown.
            is_whole = options.unknown_is_free or (beams.is_full_turn and not math.isnan(least))
            self._space = FreeSpace(
                options=options,
                beams=beams,
                rays=rays,
                recalled=None if is_whole else memory.recall(beams, rays, options, track),
                seam=seam,
                ring_radius=self._ring_radius,
                span=(began, ended),
            )
        return self._space

    def boundary(
        self, memory: FreeSpaceMemory, odometry: OdometryBuffer, now: float
    ) -> FreeSpaceBoundary:
        """The `free_space`, placed in the robot's present frame."""
        space = self.free_space(memory, odometry)
        track = track_of(odometry, *space.span) if space.seam else self.track
        return FreeSpaceBoundary(space, track, now)
