"""What the commands and the motion say of the base: its kind, its limits and its rates."""

from __future__ import annotations

from typing import Any

import numpy as np

from reach_monitor.problem.errors import Mistake, quote
from reach_monitor.problem.templates import template_values
from reach_monitor.safety.settings import ArbiterSettings
from reach_monitor.survey.contents import DRIVES, Track
from reach_monitor.survey.draft import Draft, Note, found, guessed, rounded_out, unknown
from reach_monitor.survey.topics import held

_AXES = {"speed": 0, "forward": 0, "sideways": 1, "turn": 2, "steer": 2}
"""Each template's controls, and their columns in `Track.twists`."""
_MOVING = 0.03
"""m/s or rad/s, above odometry's noise."""
_DELAY = 0.2
"""A usual number of seconds from a command to its effect."""
_LEAST_SAMPLES = 5
_LONGEST_PERIOD = 1.0
_LONGEST_STOP = 1.5
"""Seconds for which a base with a time-out of its own may still move after its last command."""


def describe_base(draft: Draft, odometry: Track, commands: Track | None, kind: str | None) -> None:
    """`kind` is the template that the user has named, if any."""
    is_car = commands is not None and commands.type_name in DRIVES
    if commands and is_car and kind not in (None, "ackermann"):
        raise Mistake(f"{quote(commands.name)} steers a car", "Use the template ackermann.")
    if kind is None:
        kind, note = _kind(odometry, commands)
        draft.remarks.append(note)
    if kind == "lidar":  # The same base. The rest of that template is its example policy.
        kind = "diff_drive"
    draft.template = kind
    template = template_values(kind)
    if commands is None:
        note = unknown("The robot's limits, without commands. Set robot.limits.")
        draft.set_key("robot.limits", template["robot"]["limits"], note)
        return
    _set_limits(draft, commands, template["robot"]["limits"])
    if is_car:
        prefix = "drive." * commands.type_name.endswith("Stamped")
        fields = {"speed": f"{prefix}speed", "steer": f"{prefix}steering_angle"}
        draft.set_key(
            "robot.command", fields, found("The commands are a speed and a steering angle.")
        )
    if kind == "ackermann":
        _set_wheelbase(draft, odometry, commands)
    if kind == "diff_drive":
        _raise_top_speed(draft, odometry, template["constants"])


def _kind(odometry: Track, commands: Track | None) -> tuple[str, Note]:
    others = "For another kind, name its template after 'init'."
    speed, aside, turn = np.abs(odometry.twists).T
    if commands is None:
        # In a turn, a skidding base moves sideways too, and so does a frame off its axle.
        is_sideways = aside > 3 * _MOVING + turn
        kind = "holonomic" if is_sideways.mean() > 0.05 else "diff_drive"
        return kind, guessed(f"A {kind} base, from its motion alone. {others}")
    if commands.type_name in DRIVES:
        return "ackermann", found("An ackermann base, by the type of its commands.")
    told = held(commands, odometry, _DELAY)
    sideways = np.abs(told[:, 1]) > _MOVING
    if sideways.sum() >= _LEAST_SAMPLES:
        if np.median(odometry.twists[sideways, 1] / told[sideways, 1]) > 0.3:
            return "holonomic", found("A holonomic base: it moved sideways when told to.")
        return "diff_drive", guessed(f"A diff_drive base: it ignored sideways commands. {others}")
    if np.sum((turn > 5 * _MOVING) & (speed < 0.1 * turn) & (told[:, 0] == 0)) >= _LEAST_SAMPLES:
        return "diff_drive", found(
            "A diff_drive base: it turned on the spot, and never went sideways."
        )
    if _is_steered(odometry, commands):
        return "ackermann", guessed(
            "An ackermann base with its steering angle in angular.z, since it turned faster at "
            f"higher speeds. {others}"
        )
    return "diff_drive", guessed(f"A diff_drive base, though it never turned on the spot. {others}")


def _steady_turns(odometry: Track, commands: Track) -> tuple[Any, Any, Any]:
    """The speed, the rate of turn and the command to turn, where the robot is up to speed."""
    told = held(commands, odometry, _DELAY)
    speed, _, turn = odometry.twists.T
    is_steady = np.abs(speed - told[:, 0]) < 0.25 * np.abs(told[:, 0])
    is_steady &= np.abs(told[:, 2] - held(commands, odometry, 3 * _DELAY)[:, 2]) < 0.1
    is_used = is_steady & (np.abs(speed) > _MOVING) & (np.abs(told[:, 2]) > _MOVING)
    return speed[is_used], turn[is_used], told[is_used, 2]


def _is_steered(odometry: Track, commands: Track) -> bool:
    """Whether turn = speed * tan(command) / wheelbase fits far better than gain * command."""
    speed, turn, told = _steady_turns(odometry, commands)
    if len(told) < _LEAST_SAMPLES or np.abs(commands.twists[:, 2]).max() > 1.2:
        return False
    gain = np.clip(told @ turn / (told @ told), 0.3, 1.5)
    as_rate = np.linalg.norm(turn - gain * told)
    curving = speed * np.tan(told)
    as_angle = np.linalg.norm(turn - curving * max(curving @ turn, 0) / (curving @ curving))
    return bool(as_rate > max(3 * as_angle, 0.15 * np.linalg.norm(turn)))


def _set_wheelbase(draft: Draft, odometry: Track, commands: Track) -> None:
    speed, turn, steer = _steady_turns(odometry, commands)
    is_enough = len(steer) >= _LEAST_SAMPLES
    curvature = float(np.median(turn / (speed * np.tan(steer)))) if is_enough else 0.0
    if not 0.05 < curvature < 20:
        draft.remarks.append(unknown("The wheelbase. Set the constants 'front' and 'rear'."))
        return
    half = float(f"{0.5 / curvature:.3g}")
    note = guessed(f"A wheelbase of {2 * half:g} m, with the odometry's frame in its middle.")
    draft.set_key("constants.front", half, note)
    draft.set_key("constants.rear", half)


def _raise_top_speed(draft: Draft, odometry: Track, constants: dict[str, float]) -> None:
    """The template would make a fast robot slower than it is."""
    wheel = np.abs(odometry.twists) @ [1, 0, constants["track"] / 2]
    fastest = float(np.percentile(wheel, 99))
    if fastest > constants["top_speed"]:
        note = guessed(
            f"The wheels can go somewhat faster than the {fastest:.2g} m/s that they did."
        )
        draft.set_key("constants.top_speed", rounded_out(1.25 * fastest), note)


def _set_limits(draft: Draft, commands: Track, usual: dict[str, list[float]]) -> None:
    """The range of the commands. Left and right are alike, but forward says nothing of reverse."""
    limits, notes = {}, []
    for control, default in usual.items():
        axis = _AXES[control]
        values = commands.twists[:, axis]
        low, high = rounded_out(min(values.min(), 0), 3), rounded_out(max(values.max(), 0), 3)
        most = max(-low, high)
        limits[control] = [-most, most] if axis else [low, high]
        if most < _MOVING:
            limits[control] = default
            notes.append(unknown(f"The limits of '{control}', which was never used. Set them."))
        elif low == 0 and not axis:
            notes.append(
                unknown("Whether it may reverse. It never did, so robot.limits forbids it.")
            )
    ranges = ", ".join(f"{name} {low:g} to {high:g}" for name, (low, high) in limits.items())
    note = guessed(f"The limits are what was commanded: {ranges}. The guard sends nothing beyond.")
    draft.set_key("robot.limits", limits, note, *notes)


def set_period(draft: Draft, odometry: Track, commands: Track | None) -> None:
    """From the policy's commands. They may have no stamps, so odometry gives them its clock."""
    sent = commands.recorded if commands else np.zeros(0)
    gaps = np.diff(np.interp(sent, odometry.recorded, odometry.stamps))
    gaps = gaps[gaps > 0]
    if len(gaps) < 2 or np.median(gaps) > _LONGEST_PERIOD:
        text = "The controller's rate. Set policy.period, and send commands at a steady rate."
        draft.set_key("policy.period", 0.1, unknown(text))
        return
    period = max(float(f"{np.median(gaps):.2g}"), 0.01)
    draft.set_key("policy.period", period, found(f"A command came every {period:g} s."))
    timeout = ArbiterSettings().command_timeout
    if 2 * period > timeout:
        timeout = rounded_out(2.5 * period)
        note = guessed("The controller counts as silent after two and a half of its periods.")
        draft.set_parameter("command_timeout", timeout, note)
    if commands and (pause := _longest_pause(odometry, commands)) > max(timeout, _LONGEST_STOP):
        text = (
            f"Whether the controller keeps sending. The robot drove on for {pause:.2g} s without a "
            f"command, and the guard stops it after {timeout:g} s. Send commands at a steady rate."
        )
        draft.remarks.append(unknown(text))


def _longest_pause(odometry: Track, commands: Track) -> float:
    """The most seconds after a command to move in which none came, and the robot kept its pace."""
    last = np.searchsorted(commands.recorded, odometry.recorded, side="right") - 1
    paces = np.abs(odometry.twists).max(axis=1)
    told = np.abs(commands.twists[last]).max(axis=1)
    is_driving = (last >= 0) & (told > _MOVING) & (paces > np.maximum(told / 4, _MOVING))
    sent = np.interp(commands.recorded, odometry.recorded, odometry.stamps)
    return float((odometry.stamps - sent[last])[is_driving].max(initial=0.0))
