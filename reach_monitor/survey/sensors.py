"""Chooses what shows the guard its obstacles. See docs/sensors.md and docs/sources.md."""

from __future__ import annotations

import math

import numpy as np

from reach_monitor.problem.errors import quote
from reach_monitor.problem.sensors import MOST_SOURCES
from reach_monitor.safety.settings import Settings
from reach_monitor.safety.state.transforms import MOST_TILT
from reach_monitor.survey.contents import CLOUD, GRID, POLYGONS, RANGE, SCAN, Contents, Track
from reach_monitor.survey.draft import Draft, Note, found, guessed, rounded_out, unknown
from reach_monitor.survey.frames import Body

_KINDS = {SCAN: "scan", CLOUD: "pointcloud", RANGE: "range"}
_MOST_PITCH = math.radians(30)
_LONGEST_TIMEOUT = 2.0
_FENCE = 1.0
"""Metres of room round the recorded path."""
_BRIDGE = 0.1
_MOST_UNKNOWN = 0.25
"""With a greater share of unknown beams, a robot finds no way that it can prove."""


def choose_sensors(
    draft: Draft, contents: Contents, body: Body, chosen: Track | None, is_simulated: bool
) -> list[Track]:
    """Takes one topic of each sensor that the guard can place, and says why not the others."""
    tracks = sorted(
        contents.of_type(*_KINDS),
        key=lambda x: (x is not chosen, x.type_name != SCAN, x.last_name != "scan", len(x.name)),
    )
    used: list[Track] = []
    for track in tracks:
        if track is not chosen and (objection := _objection(track, used, body)):
            draft.remarks.append(guessed(f"{quote(track.name)} is not used: {objection}."))
            continue
        is_main = not used and track.type_name == SCAN
        _add_sensor(draft, track, body, is_main, is_simulated)
        used.append(track)
    for track in contents.of_type(*POLYGONS):
        if "footprint" not in track.name:
            text = (
                f"Whether {quote(track.name)} is a keep-out zone. If so, add it to robot.sources."
            )
            draft.remarks.append(unknown(text))
    return used


def _objection(track: Track, used: list[Track], body: Body) -> str | None:
    if twin := next((x for x in used if x.frame == track.frame), None):
        return f"it has the frame of {quote(twin.name)}, so it is probably the same sensor"
    if len(used) >= MOST_SOURCES:
        return "there are too many sensors"
    mount = body.mount(track.frame)
    if mount is None:
        is_needed = not used and track.type_name == SCAN
        return None if is_needed else f"tf does not fix its frame {quote(track.frame)} to the robot"
    if track.type_name == SCAN and abs(mount[2, 2]) < math.cos(MOST_TILT):
        return "the scanner is tilted"
    if track.type_name == RANGE and abs(mount[2, 0]) > math.sin(_MOST_PITCH):
        return "it points up or down, as a cliff sensor does"
    return None


def _add_sensor(draft: Draft, track: Track, body: Body, is_main: bool, is_simulated: bool) -> None:
    kind = _KINDS[track.type_name]
    mount = body.mount(track.frame)
    at = "" if mount is None else f", at x {mount[0, 3]:.3g} and y {mount[1, 3]:.3g} m on the robot"
    note = found(f"A {kind} on {track.title}{at}.")
    sweep = track.gap(50) if kind != "range" and not is_simulated else 0.0
    timeout = timeout_for(track, sweep)
    if is_main:
        place = "robot.scan"
        draft.set_parameter("scan_topic", track.name, note)
        if timeout:
            draft.set_parameter("scan_timeout", timeout, slowness(track))
    else:
        place = f"robot.sources.{_free_name(draft, track)}"
        draft.set_key(f"{place}.type", kind, note)
        draft.set_key(f"{place}.topic", track.name)
        if timeout:
            draft.set_key(f"{place}.timeout", timeout, slowness(track))
    if mount is None:
        until = "the guard needs it from tf" if body.has_tf else "it is taken to be at the origin"
        text = f"Where {quote(track.name)} is mounted. Without {place}.mount: [x, y, yaw], {until}."
        draft.remarks.append(unknown(text))
    if kind == "scan":
        _describe_beams(draft, place, track, is_simulated)
    if kind == "pointcloud":
        text = f"The robot's height in {quote(body.base)}, for the cloud {quote(track.name)}."
        draft.set_key(
            f"{place}.min_height", 0.05, unknown(f"{text} Set min_height and max_height.")
        )
        draft.set_key(f"{place}.max_height", 0.5)


def _free_name(draft: Draft, track: Track) -> str:
    """A source's name, which differs from those of the other sources and of the nodes' topics."""
    name = track.name.removeprefix(f"{draft.namespace}/").strip("/").replace("/", "_")
    taken = {"scan", "map", "odom", *(x[2] for x in draft.keys if x[:2] == ("robot", "sources"))}
    while name in taken:
        name += "_2"
    return name


def timeout_for(track: Track, sweep: float = 0.0) -> float | None:
    """Seconds that its newest message may be old in normal running. None if the default will do."""
    needed = 1.25 * (track.gap(99) + max(track.lateness, sweep))
    return min(rounded_out(needed), _LONGEST_TIMEOUT) if needed > Settings().scan_timeout else None


def slowness(track: Track) -> Note:
    return guessed(f"A longer time-out for {quote(track.name)}, which is slow or late.")


def _describe_beams(draft: Draft, place: str, track: Track, is_simulated: bool) -> None:
    """Tells how the driver marks a failed reading, from single beams between two near hits."""
    infinite = other = 0
    for scan in track.scans:
        ranges = scan.ranges
        is_hit = (ranges > 0) & (ranges >= scan.range_min) & (ranges <= scan.range_max)
        is_near = is_hit & (ranges < 0.7 * scan.range_max)
        dropped = ranges[1:-1][is_near[:-2] & is_near[2:] & ~is_hit[1:-1]]
        infinite += int(np.isposinf(dropped).sum())
        other += int((~np.isinf(dropped)).sum())
    fails_as_inf, fails_otherwise = (count > len(track.scans) / 2 for count in (infinite, other))
    beams = np.concatenate([scan.ranges for scan in track.scans])
    share = np.isposinf(beams).sum() / max(len(beams), 1)
    name = quote(track.name)
    is_valid = True
    if is_simulated:
        note = guessed(f"On {name}, inf means clear, as in simulators.")
    elif fails_as_inf and share < _MOST_UNKNOWN:
        is_valid = False
        note = guessed(f"On {name}, inf is a failed reading, since it comes amid near hits.")
    elif fails_as_inf:
        note = unknown(
            f"When inf means clear on {name}: it also marks failed readings. THE GUARD TAKES IT "
            "FOR CLEAR, and so misses what the scanner misses. 'inf_is_valid: false' is safe, but "
            f"with {share:.0%} of the beams unknown, the robot would hardly move."
        )
    elif fails_otherwise:
        note = guessed(f"On {name}, inf means clear, since failed readings have other values.")
    else:
        text = f"Whether {name} sends inf for a failed reading, as rplidar does."
        note = unknown(f"{text} If so, set inf_is_valid to false.")
    draft.set_key(f"{place}.inf_is_valid", is_valid, note)
    if fails_otherwise or not is_valid:
        text = f"{name} drops single beams. 'bridge' assumes that nothing hides in {_BRIDGE} rad."
        draft.set_key(f"{place}.bridge", _BRIDGE, guessed(text))


def choose_costmap(
    draft: Draft, contents: Contents, world: tuple[str, ...], grid: Track | None, has_sensors: bool
) -> bool:
    """Takes a costmap, but only in place of sensors. Returns whether it did."""
    is_taken = False
    for track in sorted(contents.of_type(GRID), key=lambda x: "local" not in x.name):
        if track is grid:
            continue
        name = quote(track.name)
        if track.frame not in world:
            text = f"{name} is not used: the error of its frame {quote(track.frame)} is not known."
            draft.remarks.append(guessed(text))
        elif has_sensors or is_taken or track.last_name != "costmap":
            draft.remarks.append(guessed(f"{name} is not needed. robot.sources can take it."))
        else:
            source = {"type": "costmap", "topic": track.name}
            draft.set_key(
                f"robot.sources.{_free_name(draft, track)}", source, found(f"A costmap on {name}.")
            )
            is_taken = True
    return is_taken


def set_fence(draft: Draft, odometry: Track) -> None:
    """For a bag without sensors. The fence also holds the origin, where a robot starts."""
    path = np.append(odometry.positions, 0)
    left, bottom = (math.floor(part.min() - _FENCE) for part in (path.real, path.imag))
    right, top = (math.ceil(part.max() + _FENCE) for part in (path.real, path.imag))
    corners = [[left, bottom], [right, bottom], [right, top], [left, top]]
    note = unknown(
        "Where the obstacles are: the bag has no usable sensor or map. THE GUARD SEES NOTHING but "
        "a made-up fence round the odometry's path. Add robot.scan, or list robot.obstacles."
    )
    draft.set_key("robot.obstacles.fence", {"polygon": corners, "keep": "in"}, note)
