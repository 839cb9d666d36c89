"""Surveys a recording for all that the guard needs to know of its robot."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from reach_monitor.bags.reader import Bag
from reach_monitor.bags.stamps import Anchor, Stamps
from reach_monitor.problem.errors import Mistake, ProblemError, quote, suggest
from reach_monitor.problem.templates import template_values
from reach_monitor.survey import base, frames, sensors, topics
from reach_monitor.survey.contents import (
    DRIVES,
    GRID,
    ODOMETRY,
    POSE,
    SCAN,
    TF,
    TWISTS,
    Contents,
    Track,
    listed,
    read_contents,
)
from reach_monitor.survey.draft import Draft, found, guessed, rounded_out, unknown

CHOICES = {
    "odom": (ODOMETRY,),
    "cmd_vel": (*TWISTS, *DRIVES),
    "scan": (SCAN,),
    "map": (GRID,),
    "amcl_pose": (POSE,),
    "tf": (TF,),
    "tf_static": (TF,),
}
"""The topics that the user may choose, by their default names, with their types."""
_WALL_TIME = 1e8
"""Seconds. An earlier stamp is no date."""


@dataclass(frozen=True)
class Hints:
    """What the user has said. The survey decides the rest."""

    template: str | None = None
    namespace: str | None = None
    topics: Mapping[str, str] = field(default_factory=dict)
    footprint: object = None


def survey(path: Path, hints: Hints) -> tuple[Draft, list[str]]:
    """The draft for the robot in a bag, and warnings about the bag."""
    with Bag(path) as bag:
        contents = read_contents(bag)
    try:
        chosen = {name: _chosen(contents, name, hints) for name in hints.topics}
        namespace, contents = topics.one_robot(contents, hints.namespace)
        contents.topics |= {track.name: track for track in chosen.values()}
        if not contents.of_type(ODOMETRY):
            raise Mistake(f"it has no {ODOMETRY}", f"Record one. The bag has: {bag.listing()}.")
        draft = Draft(namespace=namespace)
        odometry = _choose_odometry(draft, contents, chosen.get("odom"))
        warnings = _check_stamps(odometry)
        _describe(draft, contents, odometry, chosen, hints)
    except Mistake as mistake:
        raise ProblemError(f"{path}: {mistake}") from None
    return draft, [*bag.warnings, *bag.damage, *warnings]


def _describe(
    draft: Draft, contents: Contents, odometry: Track, chosen: dict[str, Track], hints: Hints
) -> None:
    is_simulated = _set_clock(draft, contents, odometry)
    commands = _choose_commands(draft, contents, odometry, chosen.get("cmd_vel"))
    policy = _choose_policy(draft, contents, commands)
    base.describe_base(draft, odometry, commands, hints.template)
    base.set_period(draft, odometry, policy or commands)
    links = frames.choose_tf(draft, contents, chosen)
    world = frames.describe_localizer(draft, contents, odometry, links, chosen.get("amcl_pose"))
    body = frames.describe_body(draft, odometry, links)
    if commands and commands.type_name.endswith("Stamped") and (commands.frame or body.base):
        draft.set_parameter("base_frame", commands.frame or body.base)
    used = sensors.choose_sensors(draft, contents, body, chosen.get("scan"), is_simulated)
    has_scan = any(track.type_name == SCAN for track in used)
    grid = frames.choose_map(draft, contents, world, chosen.get("map"), has_scan)
    has_costmap = sensors.choose_costmap(draft, contents, world, grid, has_sensors=bool(used))
    if not (used or grid or has_costmap):
        sensors.set_fence(draft, odometry)
    _set_footprint(draft, body, used, hints.footprint)


def _chosen(contents: Contents, name: str, hints: Hints) -> Track:
    if name not in CHOICES:
        raise ProblemError(f"--topic {quote(name)} is not understood. {suggest(name, CHOICES)}")
    topic = hints.topics[name]
    if not topic.startswith("/"):
        topic = "/" + f"{hints.namespace or ''}".strip("/") + "/" + topic
    tracks = contents.of_type(*CHOICES[name])
    for track in tracks:
        if track.name == topic.replace("//", "/"):
            return track
    remedy = f"Use one of {listed(tracks)}." if tracks else "Leave that option out."
    raise Mistake(f"it has no messages for {name} on {quote(hints.topics[name])}", remedy)


def _choose_odometry(draft: Draft, contents: Contents, chosen: Track | None) -> Track:
    odometry, *others = [chosen] if chosen else topics.ranked_odometry(contents)
    notes = [found(f"Odometry on {odometry.title}, of {quote(odometry.child_frame)}.")]
    if others:
        is_in_tf = topics.distance_from_tf(odometry, contents) < 0.05
        reason = "tf agrees with it" if is_in_tf else "of its name and contents"
        text = f"{quote(odometry.name)} rather than {listed(others)}, because {reason}."
        notes.append(guessed(f"{text} --topic odom=TOPIC chooses another."))
    if topics.lacks_twist(odometry):
        raise Mistake(
            f"the twist on {quote(odometry.name)} is always 0, though the robot moves",
            "The guard needs its speed, so record odometry that has one.",
        )
    draft.set_parameter("odom_topic", odometry.name, *notes)
    if timeout := sensors.timeout_for(odometry):
        draft.set_parameter("estimate_timeout", timeout, sensors.slowness(odometry))
        draft.set_parameter("transform_timeout", timeout)
    return odometry


def _check_stamps(odometry: Track) -> list[str]:
    stamps = Stamps()
    for times in zip(odometry.recorded.tolist(), odometry.stamps.tolist(), strict=True):
        stamps.take(Anchor(*times))
    if fault := stamps.fault():
        cause, _, remedy = fault.partition(". ")
        raise Mistake(f"{quote(odometry.name)}: {cause}", remedy)
    return [f"{quote(odometry.name)}: {text}" for text in stamps.warnings()]


def _set_clock(draft: Draft, contents: Contents, odometry: Track) -> bool:
    """Returns whether the robot is on simulation time."""
    is_date = bool(odometry.stamps[-1] > _WALL_TIME)
    offset = float(np.median(odometry.recorded - odometry.stamps))
    if contents.has_clock and not is_date:
        note = found("Simulation time, on /clock.")
    elif not is_date:
        note = guessed(
            "Simulation time, since the stamps are no dates. The nodes then need /clock. On a real "
            "robot, set its clock, and use_sim_time to false."
        )
    elif contents.has_clock:
        note = guessed("The system's time, since the stamps are dates, though the bag has /clock.")
    else:
        note = found("The system's time.")
    draft.set_parameter("use_sim_time", not is_date, note)
    if is_date and abs(offset) >= 1:
        text = f"Why the stamps are {offset:.3g} s behind the recorder's clock."
        draft.remarks.append(unknown(f"{text} The guard's computer must agree with the robot's."))
    return not is_date


def _choose_commands(
    draft: Draft, contents: Contents, odometry: Track, chosen: Track | None
) -> Track | None:
    tracks = [chosen] if chosen else topics.ranked_commands(contents, odometry)
    if not tracks:
        note = unknown(
            "What the base obeys: the bag has no Twist or AckermannDrive for it. Set command_topic "
            "and command_type, or record again with commands. calibrate and replay need them."
        )
        draft.set_parameter("command_topic", "cmd_vel", note)
        draft.set_parameter("command_type", TWISTS[0])
        return None
    commands, *others = tracks
    draft.has_commands = True
    name, kind = quote(commands.name), commands.type_name.rpartition("/")[2]
    text = f"The base obeys {name}, of the type {kind}, so the guard publishes there."
    note = found(text)
    if others or not (chosen or topics.is_named_as_command(commands)):
        rivals = f" It fits better than {listed(others)}." if others else ""
        note = guessed(f"{text}{rivals} --topic cmd_vel=TOPIC chooses another.")
    draft.set_parameter("command_topic", commands.name, note)
    draft.set_parameter("command_type", commands.type_name)
    return commands


def _choose_policy(draft: Draft, contents: Contents, commands: Track | None) -> Track | None:
    """The controller's own commands, in a bag of a robot that is guarded already."""
    tracks = [x for x in contents.of_type(*TWISTS, *DRIVES) if x.last_name == "cmd_vel_policy"]
    policy = next((x for x in tracks if x is not commands), None)
    if policy:
        note = found(f"The controller already publishes on {quote(policy.name)}.")
        draft.set_parameter("policy_command_topic", policy.name, note)
        if policy.type_name != (commands.type_name if commands else TWISTS[0]):
            draft.set_parameter("policy_command_type", policy.type_name)
    elif tracks:
        raise Mistake("cmd_vel_policy is the guard's input", "Choose what the base obeys.")
    return policy


def _set_footprint(draft: Draft, body: frames.Body, used: list[Track], given: object) -> None:
    if given is not None:
        draft.set_key("robot.footprint", given)
        return
    usual = template_values(draft.template)["robot"]["footprint"]
    mounts = [mount for track in used if (mount := body.mount(track.frame)) is not None]
    reach = max((math.hypot(*mount[:2, 3]) for mount in mounts), default=0.0)
    is_large_enough = reach < np.abs(usual).min()
    note = unknown(
        "The robot's size. MEASURE IT, and set robot.footprint: a radius or [[x, y], ...] in "
        f"metres, about {quote(body.base)}. The one in the file is made up."
    )
    radius = rounded_out(max(reach + 0.05, float(np.abs(usual).max())))
    draft.set_key("robot.footprint", usual if is_large_enough else radius, note)
