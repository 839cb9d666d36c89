"""Writes a changed copy of a problem file, with its comments."""

from __future__ import annotations

import io
import os
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.comments import CommentedMap, CommentedSeq

from reach_monitor.calibration.changes import Changes, with_changes
from reach_monitor.calibration.meanings import meaning
from reach_monitor.files import write_text
from reach_monitor.problem.definition import robot_of
from reach_monitor.problem.document import read_text
from reach_monitor.problem.loader import load_problem

_COMMENT_COLUMN = 24
"""As in the templates."""


def write_changed(source: Path, target: Path, changes: Changes, heading: str) -> None:
    """Copies a problem file with new values, under `heading` as a comment.

    Relative paths in the file are adjusted to its new folder.
    """
    problem = load_problem(source)
    yaml = YAML()
    yaml.width = 100_000
    yaml.preserve_quotes = True
    yaml.indent(mapping=2, sequence=4, offset=2)
    robot = robot_of(problem)
    changes = dict(changes)
    files = {
        ("policy", "network"): problem.policy.network,
        ("robot", "map", "file"): robot.map and robot.map.file,
    }
    for place, file in files.items():
        if file:
            changes[place] = os.path.relpath(file.resolve(), target.resolve().parent)
    document = yaml.load(read_text(source).replace("\r\n", "\n"))
    constants = list(document.get("constants") or ())
    declared = {*constants, *problem.disturbances}
    with_changes(document, changes, _inline)
    for section in ("constants", "disturbances"):
        for name in document.get(section) or ():
            if name not in declared and (comment := meaning(name)):
                _add_comment(document[section], name, comment)
    if constants and constants[-1] in document["constants"]:
        # The comment above the next section hangs on the last constant, so that one stays last.
        document["constants"].move_to_end(constants[-1])
    text = io.StringIO()
    yaml.dump(document, text)
    write_text(target, "".join(f"# {line}\n" for line in heading.splitlines()) + text.getvalue())


def _add_comment(section: Any, key: str, text: str) -> None:
    """Writes `text` behind an entry, unless its section is a plain dict or stands on one line."""
    if isinstance(section, CommentedMap) and not section.fa.flow_style():
        section.yaml_add_eol_comment(text, key, column=_COMMENT_COLUMN)


def _inline(value: Any) -> Any:
    if not isinstance(value, dict | list):
        return value
    node: Any = CommentedMap(value) if isinstance(value, dict) else CommentedSeq(value)
    node.fa.set_flow_style()
    return node
