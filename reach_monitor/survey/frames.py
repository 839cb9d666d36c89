"""The robot's frames, its localizer and its map. See docs/frames.md."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from reach_monitor.arrays import Array
from reach_monitor.problem.errors import quote
from reach_monitor.safety.state.transforms import Transforms
from reach_monitor.safety.verdict import CannotCertify
from reach_monitor.survey.contents import GRID, POSE, TF, Contents, Track
from reach_monitor.survey.draft import Draft, found, guessed, rounded_out, unknown

_BASES = ("base_footprint", "base_link")
_USUAL_ERROR = (0.05, 0.02)
_RELOCALIZED = (1.0, 0.5)
"""Metres and radians. A larger jump is taken for a pose that somebody has set."""


class Body(NamedTuple):
    """The part of tf that moves with the robot."""

    base: str
    tree: Transforms
    has_tf: bool

    def mount(self, frame: str) -> Array | None:
        """The frame's 4 x 4 pose on the robot. None if tf gives no clear one."""
        try:
            return self.tree.lookup(self.base, frame, 0.0) if frame and self.base else None
        except CannotCertify:
            return None


def choose_tf(draft: Draft, contents: Contents, chosen: dict[str, Track]) -> list[Track]:
    """Sets the tf topics, the namespace's own before the global ones. Returns their links."""
    topics = []
    for name in ("tf", "tf_static"):
        tracks = [track for track in contents.of_type(TF) if track.last_name == name]
        tracks.sort(key=lambda track: (track.folder != draft.namespace, len(track.name)))
        if track := chosen.get(name) or next(iter(tracks), None):
            topics.append(track.name)
            draft.set_parameter(f"{name}_topic", track.name, found(f"tf on {quote(track.name)}."))
    if len(topics) == 1 and topics[0].endswith("/tf"):
        note = unknown("The static transforms. Record tf_static too, for the sensors' mounts.")
        draft.set_parameter("tf_static_topic", f"{topics[0]}_static", note)
    return [link for link in contents.links if link.name in topics]


def describe_body(draft: Draft, odometry: Track, links: list[Track]) -> Body:
    tree = Transforms(timeout=math.inf)
    own = (link.transform for link in links if link.frame != odometry.frame)
    tree.observe(filter(None, own), is_static=True, now=0.0)
    body = Body(odometry.child_frame, tree, has_tf=bool(links))
    if not body.base:
        text = "The robot's own frame, since the odometry has no child_frame_id. Make it set one."
        draft.remarks.append(unknown(text))
    if body.base.endswith(_BASES):
        return body
    frames = sorted({frame for link in links for frame in (link.frame, link.child_frame)})
    for frame in frames:
        if frame.endswith(_BASES) and body.mount(frame) is not None:
            text = f"The footprint is about {quote(frame)}, not the odometry's {quote(body.base)}."
            draft.set_key("robot.base_frame", frame, guessed(text))
            return body._replace(base=frame)
    return body


def describe_localizer(
    draft: Draft, contents: Contents, odometry: Track, links: list[Track], fixes: Track | None
) -> tuple[str, ...]:
    """Sets robot.frame. Returns the frames of the world that the guard can then use."""
    fixes = fixes or next((x for x in contents.of_type(POSE) if "amcl" in x.name), None)
    above = next((link for link in links if link.child_frame == odometry.frame), None)
    if fixes and fixes.frame:
        note = found(f"AMCL's pose on {quote(fixes.name)}, in the frame {quote(fixes.frame)}.")
        draft.set_key("robot.frame", fixes.frame, note)
        draft.set_parameter("estimate_type", "pose", note)
        draft.set_parameter("pose_topic", fixes.name)
        for name, value, key in (("fix_travel", 0.25, "d"), ("fix_turn", 0.2, "a")):
            text = f"AMCL's update_min_{key} times its resample_interval. Set {name} to that."
            draft.set_parameter(name, value, unknown(text))
        return (fixes.frame,)
    is_mapped = above and any(grid.frame == above.frame for grid in contents.of_type(GRID))
    if above and (is_mapped or not above.name.endswith("_static")):
        text = f"A localizer on tf puts {quote(odometry.frame)} in {quote(above.frame)}."
        draft.set_key("robot.frame", above.frame, found(text))
        _set_error(draft, odometry, above)
        return above.frame, odometry.frame
    note = found(
        f"No localizer, so the guard works in the odometry's frame, {quote(odometry.frame)}."
    )
    if not odometry.frame:
        note = unknown("The odometry's frame, since its frame_id is empty. Make it set one.")
    draft.set_key("robot.frame", odometry.frame, note)
    return (odometry.frame,)


def _set_error(draft: Draft, odometry: Track, link: Track) -> None:
    """A localizer was at least as wrong as the jump that it then gave the robot's pose."""
    robot = np.interp(link.recorded[1:], odometry.recorded, odometry.positions)
    turns = np.exp(1j * link.yaws)
    moved = np.abs(np.diff(link.positions) + np.diff(turns) * robot)
    turned = np.abs(np.angle(turns[1:] / turns[:-1]))
    is_usual = (moved < _RELOCALIZED[0]) & (turned < _RELOCALIZED[1])
    position, yaw = (float(x[is_usual].max(initial=0)) for x in (moved, turned))
    errors = {
        "position_error": rounded_out(max(1.25 * position, _USUAL_ERROR[0])),
        "yaw_error": rounded_out(max(1.25 * yaw, _USUAL_ERROR[1])),
    }
    text = f"The localizer's error, from its jumps of up to {position:.2g} m and {yaw:.2g} rad."
    if not is_usual.all():
        text += f" {np.sum(~is_usual)} far larger ones are left out."
    note = guessed(f"{text} It may be worse: state the worst case in robot.frames.")
    draft.set_key("robot.frames", {odometry.frame: errors}, note)


def choose_map(
    draft: Draft, contents: Contents, world: tuple[str, ...], chosen: Track | None, has_scan: bool
) -> Track | None:
    grids = [x for x in contents.of_type(GRID) if x.last_name == "map" and x.frame in world]
    grid = chosen or min(grids, key=lambda x: x.folder != draft.namespace, default=None)
    if grid is None:
        return None
    note = found(f"A map on {quote(grid.name)}.")
    draft.set_parameter("map_topic", grid.name, note)
    if "costmap" in grid.name:
        draft.set_key("robot.map", {"occupied_from": 100}, note)
    elif has_scan and len(world) > 1:
        text = "The map is still being made, so the scanner answers for its unknown cells."
        draft.set_key("robot.map", {"unknown": "free"}, note, guessed(text))
    else:
        draft.set_key("robot.map", {}, note)
    return grid
