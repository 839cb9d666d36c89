"""Writes a changed copy of a problem file, with its comments."""

from __future__ import annotations

import io
import os
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.comments import CommentedMap, CommentedSeq

from reach_monitor.calibration.changes import Changes, with_changes
from reach_monitor.files import write_text
from reach_monitor.problem.definition import robot_of
from reach_monitor.problem.document import read_text
from reach_monitor.problem.loader import load_problem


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
    with_changes(document, changes, _inline)
    if constants and constants[-1] in document["constants"]:
        # The comment above the next section hangs on the last constant, so that one stays last.
        document["constants"].move_to_end(constants[-1])
    text = io.StringIO()
    yaml.dump(document, text)
    write_text(target, "".join(f"# {line}\n" for line in heading.splitlines()) + text.getvalue())


def _inline(value: Any) -> Any:
    if not isinstance(value, dict | list):
        return value
    node: Any = CommentedMap(value) if isinstance(value, dict) else CommentedSeq(value)
    node.fa.set_flow_style()
    return node
