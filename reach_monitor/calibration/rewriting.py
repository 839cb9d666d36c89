"""Writes a changed copy of a problem file, with its comments."""

from __future__ import annotations

import io
import os
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.comments import CommentedMap, CommentedSeq

from reach_monitor.calibration.proposal import with_changes
from reach_monitor.files import write_text
from reach_monitor.problem.definition import robot_of
from reach_monitor.problem.document import read_text
from reach_monitor.problem.loader import load_problem


def write_changed(
    source: Path, target: Path, changes: dict[tuple[str, ...], Any], heading: str
) -> None:
    """Relative paths in the file are adjusted to its new folder."""
    problem, codec = load_problem(source), YAML()
    codec.width, codec.preserve_quotes = 100_000, True
    codec.indent(mapping=2, sequence=4, offset=2)
    robot, changes = robot_of(problem), dict(changes)
    files = {
        ("policy", "network"): problem.policy.network,
        ("robot", "map", "file"): robot.map and robot.map.file,
    }
    for place, file in files.items():
        if file:
            changes[place] = os.path.relpath(file.resolve(), target.resolve().parent)
    text = io.StringIO()
    codec.dump(
        with_changes(codec.load(read_text(source).replace("\r\n", "\n")), changes, _inline), text
    )
    write_text(target, "".join(f"# {line}\n" for line in heading.splitlines()) + text.getvalue())


def _inline(value: Any) -> Any:
    if not isinstance(value, dict | list):
        return value
    node: Any = CommentedMap(value) if isinstance(value, dict) else CommentedSeq(value)
    node.fa.set_flow_style()
    return node
