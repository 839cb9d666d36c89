"""What the constants and disturbances that calibration adds mean, as comments for the new file."""

from __future__ import annotations

from reach_monitor.calibration.models import DRAG, MOTOR_BRAKING, PIVOT, WHEEL_FRICTION, WHEELS

_BY_NAME = {
    WHEELS: "m/s^2: the most by which a wheel changes its speed",
    WHEEL_FRICTION: "m/s^2 at which a coasting wheel slows down",
    MOTOR_BRAKING: "the share of its force with which a motor brakes",
    DRAG: "1/s: further slowing, for each m/s",
    PIVOT: "m by which the origin is ahead of the point that the robot turns about",
}
_BY_WORD = {
    "most": "the base clips the command to this",
    "acceleration": "the most by which that speed changes in a second",
    "braking": "the most by which that speed falls in a second",
    "friction": "m/s^2 at which the coasting robot slows down",
    "strain": "the limited acceleration may be off by this share",
    **dict.fromkeys(["slip", "skid", "spin"], "that speed may be off by this share of its command"),
    "gain": "the speed reached, over the speed commanded",
    "lag": "s: the time constant with which the base follows a command",
}


def meaning(name: str) -> str | None:
    """The comment for a name that calibration has added, if it has one."""
    by_word = (_BY_WORD[word] for word in name.split("_") if word in _BY_WORD)
    return _BY_NAME.get(name) or next(by_word, None)
