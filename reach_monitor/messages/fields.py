"""Reads numbers from any message by their field paths. It imports no ROS."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from typing import Any

FieldPath = tuple[str | int, ...]
"""Attribute names and array indices, from the message down to one number."""


def field_paths(texts: Iterable[str], message: object) -> list[FieldPath]:
    """Parses texts such as "linear.x" or "data[0]" into paths for this kind of message.

    A Twist's paths also serve a TwistStamped, and the other way round.
    """
    paths = []
    for text in texts:
        path: FieldPath = tuple(
            int(part) if part.isdigit() else part for part in re.findall(r"\w+", text)
        )
        if not hasattr(message, str(path[0])):
            if hasattr(message, "twist"):
                path = ("twist", *path)
            elif path[0] == "twist" and len(path) > 1:
                path = path[1:]
        paths.append(path)
    return paths


def follow(message: Any, path: FieldPath) -> Any:
    for key in path:
        message = message[key] if isinstance(key, int) else getattr(message, key)
    return message


def assign(message: object, path: FieldPath, value: float) -> None:
    """Sets the number at a path. The arrays along it must be long enough."""
    owner = follow(message, path[:-1])
    key = path[-1]
    if isinstance(key, int):
        owner[key] = value
    else:
        setattr(owner, key, float(value))


def read_fields(message: object, paths: list[FieldPath]) -> list[float]:
    """The number at each path. All are NaN if one of the message's arrays is too short."""
    try:
        return [float(follow(message, path)) for path in paths]
    except IndexError:
        return [math.nan] * len(paths)
