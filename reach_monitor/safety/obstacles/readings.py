"""Reads `policy.beams` from a scan, as the policy's own node would: raw, and without any margin."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence

import numpy as np

from reach_monitor.arrays import Array
from reach_monitor.problem.beams import BeamVector
from reach_monitor.problem.errors import quote
from reach_monitor.reach.seeing.fan import Fan, NoBeam, pick_beams
from reach_monitor.safety.obstacles.measurements import MAX_BEAMS, Scan
from reach_monitor.safety.state.transforms import PlanarPose
from reach_monitor.safety.verdict import CannotCertify, Reason


def fan_of(vectors: Sequence[BeamVector], scan: Scan, mount: PlanarPose) -> Fan:
    """The beams of this scanner that the policy reads. Raises `CannotCertify` if it lacks any."""
    count = len(scan.ranges)
    is_fan = 0 < abs(scan.angle_increment) * (count - 1) < 1.01 * math.tau
    if not (is_fan and count <= MAX_BEAMS and abs(scan.angle_min) < 1e3):
        text = f"The scan needs 2 to {MAX_BEAMS} beams within one turn."
        raise CannotCertify(Reason.INVALID_SCAN, text)
    sense = -1 if mount.is_upside_down else 1
    first = mount.yaw + sense * scan.angle_min
    try:
        return _cached_fan(tuple(vectors), first, sense * scan.angle_increment, count)
    except NoBeam as lack:
        raise CannotCertify(
            Reason.INVALID_SCAN,
            f"The scan has no beam for {quote(lack.vector)} at {lack.angle:.3g} rad from the "
            "heading. Check policy.beams and the scanner's mount.",
        ) from None


@functools.lru_cache(maxsize=16)
def _cached_fan(vectors: tuple[BeamVector, ...], first: float, step: float, count: int) -> Fan:
    return pick_beams(vectors, first + step * np.arange(count, dtype=np.float64), abs(step))


def readings(fan: Fan, scan: Scan) -> Array:
    """The value of every entry of `policy.beams`, [entry], in metres."""
    raw = scan.ranges[fan.beams]
    return fan.reduced(np.where(raw > 0, np.minimum(raw, fan.longest), fan.invalid))
