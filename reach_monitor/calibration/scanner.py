"""Finds a scanner's mount, timing, noise and self-hits, where a bag shows them clearly."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import least_squares

from reach_monitor.arrays import Array
from reach_monitor.bags.parameters import Wiring
from reach_monitor.bags.reader import Bag
from reach_monitor.bags.recording import TF, Recording
from reach_monitor.calibration.changes import rounded_up
from reach_monitor.calibration.drive import Mask, stretches
from reach_monitor.calibration.scan_matching import Guess, Matcher, Odometry, valid_ranges
from reach_monitor.problem.definition import Problem, robot_of
from reach_monitor.problem.robot_definition import SensorOptions
from reach_monitor.safety.obstacles.measurements import Scan
from reach_monitor.safety.obstacles.scan import scan_timing
from reach_monitor.safety.state import estimate as es
from reach_monitor.safety.state.reframing import of_base_frame
from reach_monitor.safety.state.transforms import Transforms
from reach_monitor.safety.verdict import CannotCertify
from reach_monitor.simulation.left_out import without_sources

_MOST_SCANS = 1500
_SCAN_SPACING = 0.15
_LEAST_PAIRS = 8
_CLEARLY = 1.07
"""A guess is ruled out if it costs so many times the best."""
_MATCHED = 0.6
"""Above this cost, the scans do not agree at all."""
_MOUNT_ERROR, _YAW_ERROR = 0.03, 0.05
"""Metres and radians within which a mount is found."""
_STAMP_ERROR = 0.15
"""The share of a sweep by which a stamp may be off the first or the last beam."""
_FREE = ("x", "y", "yaw", "middle")
_EDGE = 0.3
"""Metres by which the ranges bend at an edge, and not by noise."""
_NEAR = 0.6
"""Metres within which a return may be from the robot itself."""


@dataclass
class ScannerFindings:
    keys: dict[str, Any] = field(default_factory=dict)
    """For the problem file's `robot.scan`."""
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class _Recorded:
    scans: list[Scan]
    odometry: Odometry
    mount: Guess | None
    """As tf or the problem file has it."""


def study_scanner(path: Path, problem: Problem, wiring: Wiring) -> ScannerFindings:
    """Studies the scans of `robot.scan` in a bag. Raises `ProblemError` if it has none."""
    options = robot_of(problem).scan
    assert options
    found = ScannerFindings()
    recorded = _read(path, problem, options, wiring)
    if recorded is None:
        return found
    is_self_hit = _find_self_hits(recorded, options, found)
    _find_noise(recorded.scans, is_self_hit, options, found)
    matcher = Matcher(recorded.scans, recorded.odometry, is_self_hit)
    if matcher.pairs < _LEAST_PAIRS:
        found.notes.append("The robot moved too little to show the scanner's mount and timing.")
        return found
    sweep = scan_timing(recorded.scans[0], options).sweep
    best = _best_guess(matcher, recorded, sweep)
    if matcher.cost(best) > _MATCHED:
        found.notes.append("The scans do not match each other, so they show no mount or timing.")
        return found
    _judge_mount(matcher, best, recorded.mount, options, found)
    _judge_timing(matcher, best, sweep, options, found)
    return found


def _read(path: Path, problem: Problem, options: SensorOptions, wiring: Wiring) -> _Recorded | None:
    """The first minutes of a bag, up to where its clock jumps back. None if they have few scans."""
    robot = replace(robot_of(without_sources(problem)), map=None)
    transforms = Transforms(wiring.monitor.transform_timeout)
    scans: list[Scan] = []
    poses: list[tuple[float, ...]] = []
    base, latest = robot.base_frame, -math.inf
    with Bag(path) as bag:
        for now, kind, value in Recording(bag, replace(problem, robot=robot), wiring).events():
            if now < latest or len(scans) == _MOST_SCANS:
                break
            latest = now
            try:
                if kind in TF:
                    transforms.observe(value, kind == "tf_static", now)
                elif kind == "estimate" and (not poses or value.stamp > poses[-1][0]):
                    base = base or value.child_frame
                    pose = of_base_frame(value, robot, transforms).values[[es.X, es.Y, es.YAW]]
                    poses += [(value.stamp, *pose)] * bool(np.isfinite(pose).all())
                elif kind == "scan" and (not scans or _follows(value, scans[-1])):
                    scan_timing(value, options)  # It refuses a malformed scan.
                    scans.append(value)
            except CannotCertify:
                continue
    if min(len(scans), len(poses)) < 2 * _LEAST_PAIRS:
        return None
    times, x, y, yaws = np.transpose(poses)
    try:
        by_tf = transforms.planar(base, scans[-1].frame, scans[-1].stamp)
        mount: Guess | None = Guess(by_tf.x, by_tf.y, by_tf.yaw, by_tf.is_upside_down)
    except CannotCertify:
        mount = None
    if options.has_mount:
        x_mount, y_mount, yaw = options.mount
        mount = Guess(x_mount, y_mount, yaw)
    return _Recorded(scans, Odometry(times, x + 1j * y, np.unwrap(yaws)), mount)


def _follows(scan: Scan, last: Scan) -> bool:
    return scan.stamp >= last.stamp + _SCAN_SPACING and len(scan.ranges) == len(last.ranges)


def _find_self_hits(recorded: _Recorded, options: SensorOptions, found: ScannerFindings) -> Mask:
    """The beams that keep one short range, though the robot both drove and turned."""
    scans = recorded.scans
    ranges = np.nan_to_num(valid_ranges(scans), nan=np.inf)
    positions, yaws = recorded.odometry.at(np.array([scan.stamp for scan in scans]))
    usual = np.median(ranges, axis=0).clip(max=2 * _NEAR)
    is_usual = np.abs(ranges - usual) < 0.02
    is_self_hit = (usual < _NEAR) & (is_usual.mean(axis=0) > 0.8)
    for beam in np.flatnonzero(is_self_hit):  # Along a wall, the range stays the same too.
        seen = is_usual[:, beam]
        way = np.abs(positions[seen] - positions[seen][0]).max()
        is_self_hit[beam] = way > _NEAR / 2 and np.ptp(yaws[seen]) > 1
    if not is_self_hit.any():
        return is_self_hit
    first, step = scans[0].angle_min, scans[0].angle_increment
    ends = (
        sorted([first + (a - 1.5) * step, first + (b + 1.5) * step])
        for a, b in stretches(is_self_hit)
    )
    sectors = [[round(low, 3), round(high, 3)] for low, high in ends]
    own = [list(sector) for sector in options.mask]
    found.keys["mask"] = own + [sector for sector in sectors if sector not in own]
    widest = max(high - low for low, high in sectors)
    found.notes.append(
        f"{is_self_hit.sum()} beams hit the robot itself, up to {usual[is_self_hit].max():.2f} m "
        "from the scanner: the footprint has to hold that. They are masked. If nothing can hide "
        f"behind them, set the scan's bridge to {widest + 2 * abs(step):.2f}."
    )
    return is_self_hit


def _find_noise(
    scans: list[Scan], is_self_hit: Mask, options: SensorOptions, found: ScannerFindings
) -> None:
    """Along a wall, the ranges' second differences are noise, with a variance of 6 sigma^2. A bias
    does not show in them, so `range_error` is never narrowed."""
    ranges = np.where(is_self_hit, np.nan, valid_ranges(scans))
    bends = np.abs(np.diff(ranges, 2, axis=1))
    middles = ranges[:, 1:-1]
    metres, share = options.range_error.metres, options.range_error.share
    noises: list[str] = []
    for low, high in itertools.pairwise((0, 0.5, 1, 2, 4, 8)):
        is_in = (middles >= low) & (middles < high) & (bends < _EDGE)
        if is_in.sum() < 200:
            continue
        distance = float(np.median(middles[is_in]))
        noise = 3 * float(np.median(bends[is_in])) / 0.6745 / math.sqrt(6)
        if noise > max(metres, share * distance) and noises:
            share = rounded_up(noise / distance)
        elif noise > max(metres, share * distance):  # Nothing nearer shows that it is less there.
            metres = rounded_up(noise)
        noises.append(f"{noise:.3f} m at {distance:.1f} m")
    if noises:
        found.notes.append(f"The scanner's noise (3 sigma) is {', '.join(noises)}.")
    if (metres, share) != (options.range_error.metres, options.range_error.share):
        found.keys["range_error"] = [metres, share]


def _best_guess(matcher: Matcher, recorded: _Recorded, sweep: float) -> Guess:
    """Searches the yaw coarsely, and then the stamp, and refines all for each order."""
    known = recorded.mount or Guess()
    yaws = known.yaw + np.linspace(0, math.tau, 16, endpoint=False)
    guesses = [
        known._replace(yaw=yaw, is_upside_down=side) for side in (False, True) for yaw in yaws
    ]
    best = min([known, *guesses], key=lambda guess: matcher.cost(guess, scale=0.1))
    # A driver that gives no sweep may still have one, of about the time between two scans.
    sweep = sweep or min(float(np.median(np.diff([scan.stamp for scan in recorded.scans]))), 0.2)
    guesses = [best._replace(middle=middle) for middle in np.linspace(-0.4, 0.2, 7).tolist()]
    best = min(guesses, key=lambda guess: matcher.cost(guess, scale=0.06))
    best = _refined(matcher, best, _FREE, scale=0.06)
    guesses = [_refined(matcher, best._replace(across=x), _FREE) for x in (0.0, sweep, -sweep)]
    return min(guesses, key=matcher.cost)


def _refined(matcher: Matcher, guess: Guess, names: tuple[str, ...], scale: float = 0.02) -> Guess:
    """The guess, with the named fields improved by robust least squares."""

    def moved(offsets: Array) -> Guess:
        values: dict[str, Any] = {
            name: getattr(guess, name) + x for name, x in zip(names, offsets.tolist(), strict=True)
        }
        return guess._replace(**values)

    result = least_squares(
        lambda offsets: matcher.misses(moved(offsets)),
        np.zeros(len(names)),
        bounds=(-0.7, 0.7),
        loss="cauchy",
        f_scale=scale,
        ftol=1e-3,
        max_nfev=8,
    )
    return moved(result.x)


def _judge_mount(
    matcher: Matcher,
    best: Guess,
    known: Guess | None,
    options: SensorOptions,
    found: ScannerFindings,
) -> None:
    cost = matcher.cost(best)
    mount = [round(x, 3) + 0.0 for x in (best.x, best.y, math.remainder(best.yaw, math.tau))]
    where = f"{mount}{', upside down' * best.is_upside_down}"
    if known:
        turn = abs(math.remainder(best.yaw - known.yaw, math.tau))
        is_off = max(math.hypot(best.x - known.x, best.y - known.y), turn) > 2 * _MOUNT_ERROR
        stated = known._replace(middle=best.middle, across=best.across)
        if (is_off or best.is_upside_down != known.is_upside_down) and matcher.cost(
            stated
        ) > _CLEARLY * cost:
            found.warnings.append(
                f"The scans agree best with a scanner at {where}, not at [{known.x:.3f}, "
                f"{known.y:.3f}, {known.yaw:.3f}]. Check the mount, in tf or in the problem file."
            )
        return
    steps = itertools.product(np.diag([_MOUNT_ERROR, _MOUNT_ERROR, _YAW_ERROR]), (-1, 1))
    others = (np.add((best.x, best.y, best.yaw), sign * step) for step, sign in steps)
    if any(
        matcher.cost(best._replace(x=x, y=y, yaw=yaw)) < _CLEARLY * cost for x, y, yaw in others
    ):
        found.notes.append(
            "The scanner's mount does not show. Drive and turn, or publish it on tf."
        )
    elif best.is_upside_down:
        found.warnings.append(f"The scanner is at {where}. Only tf can say so: publish it there.")
    else:
        own = options.range_error
        metres, share = found.keys.get("range_error", (own.metres, own.share))
        widened = [rounded_up(metres + _MOUNT_ERROR), rounded_up(share + _YAW_ERROR)]
        found.keys |= {"mount": mount, "range_error": widened}
        found.notes.append(
            "The scanner's mount is from matching scans, so range_error allows for its being "
            f"{_MOUNT_ERROR} m and {_YAW_ERROR} rad off. Measure the mount to get that back."
        )


def _judge_timing(
    matcher: Matcher, best: Guess, sweep: float, options: SensorOptions, found: ScannerFindings
) -> None:
    """States the order and the stamp only where the other choices are ruled out."""
    limit = _CLEARLY * matcher.cost(best)

    def is_ruled_out(across: float) -> bool:
        return matcher.cost(_refined(matcher, best._replace(across=across), ("middle",))) > limit

    if not sweep and best.across and is_ruled_out(0.0):
        sweep = found.keys["sweep"] = rounded_up(abs(best.across))
    slack = max(_STAMP_ERROR * sweep, 0.02)
    middles = {"first": sweep / 2, "last": -sweep / 2}
    covered = [middles[options.stamp]] if options.stamp in middles else list(middles.values())
    nearest = float(np.clip(best.middle, min(covered) - options.stamp_delay, max(covered)))
    if abs(best.middle - nearest) > slack and matcher.cost(best._replace(middle=nearest)) > limit:
        _cover_stray_stamps(best.middle, sweep, slack, found)
        return
    if not sweep:
        return
    if best.across and is_ruled_out(-best.across):
        found.keys["order"] = "forward" if best.across > 0 else "reverse"
    for stamp, middle in middles.items():
        if abs(best.middle - middle) <= slack and matcher.cost(best._replace(middle=0.0)) > limit:
            found.keys["stamp"] = stamp
    if missing := [key for key in ("order", "stamp") if key not in found.keys]:
        found.notes.append(
            f"The scanner's {' and '.join(missing)} did not show clearly. Turn briskly, and stop."
        )


def _cover_stray_stamps(middle: float, sweep: float, slack: float, found: ScannerFindings) -> None:
    """Widens the file's timing to a sweep whose middle is so many seconds from its stamp."""
    if middle < -sweep / 2:
        found.keys |= {"stamp": "last", "stamp_delay": rounded_up(slack - middle - sweep / 2)}
    else:
        longer = max(rounded_up(abs(middle) + sweep / 2 + slack), sweep)
        found.keys |= {"stamp": "any", "order": "any", "sweep": longer}
    found.warnings.append(
        f"By the odometry's clock, a sweep's middle is {middle:+.2f} s from its stamp. The new "
        "file allows for that, which costs room. If you can, correct the stamps."
    )
