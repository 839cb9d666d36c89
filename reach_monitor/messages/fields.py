"""Reads numbers from any message by their field paths. It imports no ROS."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from typing import Any

Path = tuple[str | int, ...]


def field_paths(texts: Iterable[str], message: object) -> list[Path]:
    """A Twist's paths also serve a TwistStamped, and the other way round."""
    paths = []
    for text in texts:
        path: Path = tuple(
            int(part) if part.isdigit() else part for part in re.findall(r"\w+", text)
        )
        if not hasattr(message, str(path[0])):
            if hasattr(message, "twist"):
                path = ("twist", *path)
            elif path[0] == "twist" and len(path) > 1:
                path = path[1:]
        paths.append(path)
    return paths


def follow(message: Any, path: Path) -> Any:
    for key in path:
        message = message[key] if isinstance(key, int) else getattr(message, key)
    return message


def read_fields(message: object, paths: list[Path]) -> list[float]:
    """All NaN if an array is too short."""
    try:
        return [float(follow(message, path)) for path in paths]
    except IndexError:
        return [math.nan] * len(paths)
