"""Picks one robot from a bag, its odometry, and the commands that its base obeyed."""

from __future__ import annotations

import math
import re
from dataclasses import replace

import numpy as np

from reach_monitor.arrays import Array
from reach_monitor.problem.errors import Mistake, quote
from reach_monitor.survey.contents import DRIVES, GRID, ODOMETRY, SCAN, TF, TWISTS, Contents, Track

_DRIVER = re.compile(
    r"(/(\w*(controller|_cont|mux)|diff_drive|platform|commands?|odometry|wheel))+$"
)
"""The folders that a base's driver puts between the robot's namespace and a topic."""
_COMMAND = re.compile("cmd|command|reference|drive$")
_UPSTREAM = re.compile("nav|teleop|joy|key|raw|smooth|input|_in$|policy|planner|auto|manual")
"""Names of commands that usually pass through a multiplexer or a filter."""
_GUARDS_OWN = ("cmd_vel_policy", "cmd_vel_override", "cmd_vel_fallback", "replayed_cmd_vel")
_ARTIFICIAL = re.compile("truth|noisy|mocap|vicon|gps|(^|[/_])gt($|[/_])")
_DELAYS = np.arange(0.0, 0.65, 0.1)
TURN_LEVER = 0.2
"""Metres, to weigh a rate of turn against a speed."""


def one_robot(contents: Contents, namespace: str | None) -> tuple[str, Contents]:
    """A robot's namespace, such as "/r1" or "", and the bag without the other robots' topics."""
    robots = _namespaces(contents)
    choices = ", ".join(quote(name or "/") for name in robots)
    if namespace is None and len(robots) > 1:
        raise Mistake(f"it has several robots, in {choices}", "Choose one with --namespace.")
    own = robots[0] if robots else ""
    if namespace is not None:
        own = f"/{namespace.strip('/')}".rstrip("/")
        if not any(_is_in(track, own) for track in contents.topics.values()):
            remedy = f"Use one of {choices}." if robots else "Leave out --namespace."
            raise Mistake(f"it has no topics in the namespace {quote(namespace)}", remedy)

    def is_kept(track: Track) -> bool:
        owner = _owner(track, [*robots, own])
        return owner in (own, None) or (not track.folder and track.type_name in (TF, GRID))

    topics = {name: track for name, track in contents.topics.items() if is_kept(track)}
    return own, replace(contents, topics=topics)


def _is_in(track: Track, namespace: str) -> bool:
    return track.name.startswith(f"{namespace}/")


def _owner(track: Track, namespaces: list[str]) -> str | None:
    return max((name for name in namespaces if _is_in(track, name)), key=len, default=None)


def _namespaces(contents: Contents) -> list[str]:
    """Those with odometry of their own, and with commands or a scanner. Within another robot's
    namespace it takes both, since that may be only a driver's folder."""
    commands = [x for x in contents.of_type(*TWISTS, *DRIVES) if _COMMAND.search(x.name)]
    odometries = contents.of_type(ODOMETRY)
    names = sorted({_DRIVER.sub("", track.folder) for track in (*commands, *odometries)})
    robots: list[str] = []
    for name in names:
        has_odometry, *has_others = (
            any(_owner(track, names) == name for track in tracks)
            for tracks in (odometries, commands, contents.of_type(SCAN))
        )
        is_inner = any(name.startswith(f"{outer}/") for outer in robots)
        if has_odometry and (all if is_inner else any)(has_others):
            robots.append(name)
    return robots


def ranked_odometry(contents: Contents) -> list[Track]:
    """The best first: a real one, with a twist, below any localizer, that tf agrees with."""
    tracks = contents.of_type(ODOMETRY)
    distances = {track.name: distance_from_tf(track, contents) for track in tracks}
    nearest = min(distances.values(), default=math.inf)

    def rank(track: Track) -> tuple[int, ...]:
        return (
            bool(_ARTIFICIAL.search(track.name)),
            lacks_twist(track),
            track.frame.rpartition("/")[2] in ("map", "world", "earth", "utm"),
            distances[track.name] > nearest + 0.002,
            "filtered" not in track.name,
            track.last_name != "odom",
            len(track.name),
        )

    return sorted(tracks, key=rank)


def lacks_twist(odometry: Track) -> bool:
    """Whether its pose moves while its twist stays 0."""
    travel = np.abs(odometry.positions - odometry.positions[0]).max()
    return bool(travel > 0.2 and not odometry.twists.any())


def distance_from_tf(odometry: Track, contents: Contents) -> float:
    """The usual metres between its positions and tf's. Infinite if tf has no such link."""
    distances = [
        np.abs(np.interp(odometry.stamps, link.stamps, link.positions) - odometry.positions)
        for link in contents.links
        if link.frame == odometry.frame and len(link) > 1
    ]
    return min((float(np.percentile(x, 75)) for x in distances), default=math.inf)


def ranked_commands(contents: Contents, odometry: Track) -> list[Track]:
    """The topics that the base may have obeyed, the likeliest first.

    The motion rules out those that it did not follow. Along a chain of multiplexers and filters it
    follows all, so the names then tell which is last.
    """
    tracks = [
        track
        for track in contents.of_type(*TWISTS, *DRIVES)
        if track.last_name not in _GUARDS_OWN and not _is_echo(track)
    ]
    tracks = [track for track in tracks if is_named_as_command(track)] or tracks
    misfits = {track.name: _misfit(track, odometry) for track in tracks}
    least = min(misfits.values(), default=0.0)

    def rank(track: Track) -> tuple[float, ...]:
        return (
            misfits[track.name] > 1.5 * least + 0.02,
            bool(_UPSTREAM.search(track.name.removeprefix(_common_folder(track, odometry)))),
            track.type_name not in DRIVES,  # A Twist beside it is what a converter takes.
            not _DRIVER.search(track.folder),
            misfits[track.name] > 1.1 * least + 0.002,
            track.last_name != "cmd_vel",
            misfits[track.name],
        )

    return sorted(tracks, key=rank)


def _common_folder(track: Track, other: Track) -> str:
    folder = track.folder
    while not _is_in(other, folder):
        folder = folder.rpartition("/")[0]
    return folder


def is_named_as_command(track: Track) -> bool:
    return track.type_name in DRIVES or bool(_COMMAND.search(track.name))


def _is_echo(track: Track) -> bool:
    """Whether it is a ros2_control controller's report of the command that it has applied."""
    return track.last_name == "cmd_vel_out" and track.folder.endswith(("controller", "_cont"))


def held(commands: Track, odometry: Track, delay: float) -> Array:
    """The command that was in force `delay` seconds before each estimate, as `Track.twists`."""
    sent = np.searchsorted(commands.recorded, odometry.recorded - delay, side="right")
    return np.vstack([np.zeros(3), commands.twists])[sent]


def _misfit(commands: Track, odometry: Track) -> float:
    """The root mean square of the m/s between commands and motion, at the best delay."""
    weights = np.array([1, 1, 0 if commands.type_name in DRIVES else TURN_LEVER])
    errors = ((held(commands, odometry, delay) - odometry.twists) * weights for delay in _DELAYS)
    return min(float(np.linalg.norm(x)) for x in errors) / math.sqrt(len(odometry))
