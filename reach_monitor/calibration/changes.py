"""Changes to a problem file, and how to apply them to its document."""

from __future__ import annotations

import copy
import decimal
from collections.abc import Callable
from typing import Any

Changes = dict[tuple[str, ...], Any]
"""New values, by their place in the problem file. None removes an entry."""


def with_changes(document: Any, changes: Changes, convert: Callable[[Any], Any]) -> Any:
    """Sets each converted value at its place in the document, and returns that document.

    A definition has to follow those that it uses. So from the first new one on, they go to the end.
    """
    has_new_definition = False
    for (*parents, key), value in changes.items():
        section = document
        for parent in parents:
            if not section.get(parent):
                section[parent] = {}
            section = section[parent]
        is_definition = parents == ["definitions"] and value is not None
        has_new_definition |= is_definition and key not in section
        if value is None or (is_definition and has_new_definition):
            section.pop(key, None)
        if value is not None:
            section[key] = convert(value)
    return document


def changed(document: Any, changes: Changes) -> Any:
    """A changed copy of a document from `read_document`."""
    return with_changes(copy.deepcopy(document), changes, _as_text)


def _as_text(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _as_text(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_as_text(item) for item in value]
    return value if isinstance(value, str) else repr(float(value))


def rounded(value: float) -> float:
    """To three digits."""
    return float(f"{value:.3g}")


def rounded_up(bound: float) -> float:
    """To three digits, and never below the bound by more than round-off."""
    return float(decimal.Context(3, decimal.ROUND_UP).create_decimal(f"{bound:.9g}"))
