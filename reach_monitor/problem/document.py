"""Reads YAML into text, lists and mappings, and remembers the line of each.

Every scalar stays text until the schema asks for a number. That keeps `on`, `y` and `no` as
names and `1e-3` as a number, all of which YAML 1.1's own typing gets wrong.
"""

from __future__ import annotations

import codecs
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import yaml

from reach_monitor.problem.errors import Mistake, ProblemError, quote

MAX_BYTES = 1 << 20
MAX_VALUES = 200_000
MAX_NESTING = 20

Place = tuple[str | int, ...]
"""The keys and list indices that lead to a value in the file."""

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_PLAIN_TAGS = {f"tag:yaml.org,2002:{kind}" for kind in ("str", "int", "float", "seq", "map")}
_ODD_SPACE = re.compile("([^#:]*:| *)[\u00a0\u2007\u202f\u3000]")
"""Matches a non-breaking or wide space after a key or as indentation, as in text that was pasted
from a page."""


@dataclass(frozen=True)
class Source:
    """A file and the lines of its values, kept so that later layers can point into it."""

    path: Path
    lines: dict[Place, int] = field(default_factory=dict)

    def error(self, place: Place, cause: str, remedy: str) -> ProblemError:
        """Builds an error that names the place, and its line or else that of the nearest value
        around it."""
        known = place
        while known and known not in self.lines:
            known = known[:-1]
        where = f"{self.path}:{self.lines[known]}" if known else str(self.path)
        keys = "".join(f"[{key}]" if isinstance(key, int) else f".{key}" for key in place)
        if keys:
            where += f": {quote(keys[1:])[1:-1]}"
        return ProblemError(f"{where}: {cause}. {remedy}")

    @contextmanager
    def at(self, *place: str | int) -> Iterator[None]:
        """Gives a `Mistake` raised inside the block this file and place."""
        try:
            yield
        except Mistake as mistake:
            raise self.error(place, mistake.cause, mistake.remedy) from None


def read_document(
    path: Path, if_empty: str = "Start it with 'format: 1'."
) -> tuple[object, Source]:
    """Reads a YAML file, and returns its content and its `Source`. Raises `ProblemError` for a bad
    file. `if_empty` is the remedy for one without content, by default that for a problem file."""
    source = Source(path)
    with source.at():
        text = read_text(path)
    try:
        _check_nesting(text, source)
        root = yaml.compose(text, Loader=yaml.BaseLoader)
    except yaml.YAMLError as error:
        raise _syntax_error(path, text, error) from None
    document = None if root is None else _Converter(source).convert(root, ())
    if document is None or document == {}:
        raise source.error((), "the file is empty", if_empty)
    return document, source


def read_text(path: Path) -> str:
    """Reads a small text file as UTF-8, or as its byte order mark says."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise Mistake(f"cannot read the file ({error.strerror})", "Check the path.") from None
    if len(data) > MAX_BYTES:
        raise Mistake(
            f"the file is larger than {MAX_BYTES >> 20} MiB", "Check that it is the YAML file."
        )
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), None)
    try:
        return data.decode(encoding or "utf-8-sig")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise Mistake(
            f"line {line} is not {(encoding or 'utf-8').upper()} text", "Save the file as UTF-8."
        ) from None


def _check_nesting(text: str, source: Source) -> None:
    """Refuses deep nesting before the recursive composer meets it."""
    depth = 0
    for event in yaml.parse(text, Loader=yaml.BaseLoader):
        depth += isinstance(event, yaml.CollectionStartEvent)
        depth -= isinstance(event, yaml.CollectionEndEvent)
        if depth > MAX_NESTING:
            raise _too_deep(source, ())


def _too_deep(source: Source, place: Place) -> ProblemError:
    return source.error(
        place, f"values nest more than {MAX_NESTING} deep", "Check the brackets and aliases."
    )


def _syntax_error(path: Path, text: str, error: yaml.YAMLError) -> ProblemError:
    if isinstance(error, yaml.MarkedYAMLError) and error.problem_mark:
        lines = text.split("\n")[: error.problem_mark.line + 1]
        for line, content in enumerate(lines, 1):
            if _ODD_SPACE.match(content):
                return ProblemError(f"{path}:{line}: a non-breaking or wide space. Retype it.")
        failed = lines[-1].lstrip(" ")
        where = f"{path}:{error.problem_mark.line + 1}"
        if failed.startswith("```"):
            return ProblemError(f"{where}: a Markdown code fence. Delete the lines with ```.")
        if failed.startswith("\t"):
            return ProblemError(f"{where}: not valid YAML: a tab. Indent with spaces, no tabs.")
        cause = " ".join(filter(None, (error.context, error.problem)))
        return ProblemError(
            f"{where}: not valid YAML: {cause}. Check the brackets "
            "and the indentation (spaces, no tabs), and quote text that has ':' or '#' in it."
        )
    line = text.count("\n", 0, getattr(error, "position", 0)) + 1
    return ProblemError(f"{path}:{line}: a control character. Save the file as plain UTF-8 text.")


class _Converter:
    def __init__(self, source: Source) -> None:
        self._source = source
        self._values = 0

    def convert(self, node: yaml.Node, place: Place) -> object:
        source = self._source
        source.lines.setdefault(place, node.start_mark.line + 1)
        self._values += 1
        if self._values > MAX_VALUES:
            raise source.error(
                place[:1], f"the file expands to over {MAX_VALUES} values", "Use fewer aliases."
            )
        if len(place) > MAX_NESTING:
            raise _too_deep(source, place[:1])
        if node.tag not in _PLAIN_TAGS:
            raise source.error(place, f"the YAML tag {quote(node.tag)} is not read", "Remove it.")
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, place)
        if isinstance(node, yaml.SequenceNode):
            return [self.convert(item, (*place, i)) for i, item in enumerate(node.value)]
        assert isinstance(node, yaml.ScalarNode)
        return None if node.style is None and node.value in ("", "~", "null") else node.value

    def _mapping(self, node: yaml.MappingNode, place: Place) -> dict[str, object]:
        source = self._source
        mapping: dict[str, object] = {}
        for key, value in node.value:
            if not isinstance(key, yaml.ScalarNode):
                raise source.error(place, "a key is a list or a mapping", "Write 'name: value'.")
            inner = (*place, key.value)
            first = source.lines.get(inner)
            source.lines[inner] = key.start_mark.line + 1
            if key.value in mapping:
                raise source.error(
                    inner, f"the key is repeated (first on line {first})", "Keep one of the two."
                )
            mapping[key.value] = self.convert(value, inner)
            self._check_not_cut(node, value, inner)
        return mapping

    def _check_not_cut(self, parent: yaml.CollectionNode, value: yaml.Node, place: Place) -> None:
        """Refuses an expression that YAML has cut at a comma, as in `{a: min(x, 1)}`."""
        text = value.value
        if parent.flow_style and isinstance(text, str) and text.count("(") > text.count(")"):
            raise self._source.error(
                place,
                f"{quote(text)} has an open bracket",
                "Inside { } a comma ends the value: put the expression in quotes.",
            )
