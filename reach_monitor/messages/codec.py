"""Converts between a list of numbers and a message of a type that the user names."""

from __future__ import annotations

import importlib
import re
from collections.abc import Mapping, Sequence
from typing import Any

from reach_monitor.messages.fields import FieldPath, assign, field_paths, follow, read_fields
from reach_monitor.messages.writing import header
from reach_monitor.problem.definition import Problem
from reach_monitor.problem.errors import Mistake, quote

_TYPE_NAME = re.compile(r"([a-z]\w*)/(?:msg/)?([A-Z]\w*)", re.ASCII)


def message_type(name: str) -> Any:
    """The class for a name such as geometry_msgs/msg/Twist. Raises `Mistake` if there is none.

    The name comes from the user, so only a package's generated `msg` module is imported.
    """
    match = _TYPE_NAME.fullmatch(name)
    try:
        kind = getattr(importlib.import_module(f"{match[1]}.msg"), match[2]) if match else None
    except (ImportError, AttributeError):
        kind = None
    if not hasattr(kind, "get_fields_and_field_types"):
        raise Mistake(
            "no such message type",
            "Write it like geometry_msgs/msg/Twist, and install its package.",
        )
    return kind


def _grow_arrays(message: Any, path: FieldPath) -> None:
    """Lengthens the arrays along a path."""
    for depth, key in enumerate(path):
        if isinstance(key, int) and len(items := follow(message, path[:depth])) <= key:
            declared = follow(message, path[: depth - 1]).get_fields_and_field_types()[
                path[depth - 1]
            ]
            name = _TYPE_NAME.search(declared)
            if not name and not re.search("float|double", declared):
                raise TypeError(declared)
            items.extend(
                [message_type(name[0])() if name else 0.0 for _ in range(key + 1 - len(items))]
            )


class Codec:
    """Reads and writes the fields of one message type that the problem file names.

    Other fields are dropped, since nothing certifies them.
    """

    def __init__(self, kind: Any, problem: Problem, key: str, fields: Mapping[str, str]) -> None:
        """Checks that each of `fields` is a number in `kind`. Errors point at `robot.<key>`."""
        self.kind = kind
        self.type_name = f"{kind.__module__.split('.')[0]}/msg/{kind.__name__}"
        self._paths = field_paths(fields.values(), kind())
        for (name, text), path in zip(fields.items(), self._paths, strict=True):
            try:
                _grow_arrays(message := kind(), path)
                is_number = isinstance(follow(message, path), float)
            except (AttributeError, IndexError, KeyError, TypeError):
                is_number = False
            if not is_number:
                raise problem.source.error(
                    ("robot", key, name),
                    f"{self.type_name} has no floating-point field {quote(text)}",
                    f"Its fields start with {', '.join(kind.get_fields_and_field_types())}. "
                    "Or set another message type.",
                )

    def read(self, message: object) -> list[float]:
        return read_fields(message, self._paths)

    def write(self, values: Sequence[float], now: float, frame: str) -> Any:
        message = self.kind()
        if hasattr(message, "header"):
            message.header = header(now, frame)
        for path, value in zip(self._paths, values, strict=True):
            _grow_arrays(message, path)
            assign(message, path, value)
        return message
