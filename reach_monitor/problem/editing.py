"""Sets and removes keys in YAML text, together with the comments above them.

ruamel.yaml ties a comment to the key before it, so that it would outlive the key that it is about.
"""

from __future__ import annotations

import re
import textwrap
from collections.abc import Iterable
from typing import Any

import yaml

_WIDTH = 100
_PLAIN = re.compile(r"/\*\*|[A-Za-z_/][\w/.]*", re.ASCII)
_TYPED = re.compile("y|n|yes|no|on|off|true|false|null|nan|inf|infinity", re.IGNORECASE)
"""Words that ROS's reader would not take for text."""


class Editor:
    """For a file of nested block mappings, indented by two spaces."""

    def __init__(self, text: str) -> None:
        self._lines = text.splitlines()

    @property
    def text(self) -> str:
        return "".join(f"{line}\n" for line in self._lines)

    def drop_outer_comments(self) -> None:
        """Removes the comments before the first key and after the last."""
        for end in (0, -1):
            while _is_comment(self._lines[end]):
                del self._lines[end]

    def remove(self, place: tuple[str, ...]) -> None:
        if span := self._span(place):
            del self._lines[self._with_comments(span)]

    def set(self, place: tuple[str, ...], value: object, comments: Iterable[str] = ()) -> None:
        """Replaces a key, or adds it at the end of its section. Without new comments, the old ones
        above it stay."""
        indent = "  " * (len(place) - 1)
        above = comment(comments, indent)
        lines = [*above, f"{indent}{_inline(place[-1])}: {_inline(value)}"]
        if span := self._span(place):
            self._lines[self._with_comments(span) if above else span] = lines
            return
        for depth in range(len(place) - 1, 0, -1):
            if span := self._span(place[:depth]):
                self._lines[span.stop : span.stop] = lines
                return
            lines.insert(0, f"{'  ' * (depth - 1)}{_inline(place[depth - 1])}:")
        self._lines += lines

    def _span(self, place: tuple[str, ...]) -> slice | None:
        """The lines of a key and its value."""
        node: Any = yaml.compose(self.text, Loader=yaml.BaseLoader)
        first = 0
        for name in place:
            pairs = node.value if isinstance(node, yaml.MappingNode) else ()
            key, node = next((pair for pair in pairs if pair[0].value == name), (None, None))
            if key is None:
                return None
            first = key.start_mark.line
        while isinstance(node, yaml.MappingNode) and not node.flow_style:
            node = node.value[-1][1]
        return slice(first, node.end_mark.line + 1)

    def _with_comments(self, span: slice) -> slice:
        first = span.start
        while first and _is_comment(self._lines[first - 1]):
            first -= 1
        return slice(first, span.stop)


def _is_comment(line: str) -> bool:
    return line.lstrip().startswith("#")


def comment(paragraphs: Iterable[str], indent: str = "") -> list[str]:
    """Comment lines. No character of the text can end one."""
    start = f"{indent}# "
    wrapper = textwrap.TextWrapper(
        _WIDTH, start, start, break_long_words=False, break_on_hyphens=False
    )
    texts = ("".join(c if c.isprintable() else "?" for c in text) for text in paragraphs)
    return [line for text in texts for line in wrapper.wrap(text)]


def _inline(value: object) -> str:
    """A value on one line, which reads back as it is."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_inline(k)}: {_inline(v)}" for k, v in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(_inline, value))}]"
    if not isinstance(value, str):
        return str(value).lower()
    if _PLAIN.fullmatch(value) and not _TYPED.fullmatch(value):
        return value
    return str(yaml.safe_dump(value, default_style='"', width=1 << 30)).rstrip("\n")
