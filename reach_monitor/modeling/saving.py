"""Writes a problem as a problem file."""

from __future__ import annotations

import copy
import os
import re
from pathlib import Path
from typing import Any

import yaml

from reach_monitor.files import write_text
from reach_monitor.problem.definition import Problem
from reach_monitor.problem.document import MAX_BYTES
from reach_monitor.problem.errors import ProblemError


def save_problem(problem: Problem, path: str | os.PathLike[str]) -> None:
    """Writes a problem file that loads to the same problem, or raises `ProblemError`.

    The network and the map are not copied. The file names them by their paths relative to it.
    """
    path = Path(path)
    if problem.document is None:
        raise ProblemError(
            f"{path}: this is a changed copy of a problem, which cannot be saved. "
            "Build it anew with the changes."
        )
    network = problem.policy.network
    if problem.policy.has_network and not isinstance(network, Path):
        raise ProblemError(
            f"{path}: the network is a {type(network).__name__} in memory, which a file cannot "
            "name. Export it to ONNX, and build the problem with that path."
        )
    document = copy.deepcopy(problem.document)
    if network:
        document["policy"]["network"] = _relative(network, path)
    if problem.robot and problem.robot.map and problem.robot.map.file:
        document["robot"]["map"]["file"] = _relative(problem.robot.map.file, path)
    text = yaml.dump(document, Dumper=_Dumper, sort_keys=False, allow_unicode=True, width=MAX_BYTES)
    if len(text.encode()) > MAX_BYTES:
        raise ProblemError(
            f"{path}: the file would be larger than the limit of {MAX_BYTES >> 20} MiB. "
            "Simplify the model."
        )
    write_text(path, text)


def _relative(file: Path, problem_file: Path) -> str:
    """Only the folders are resolved, since a file's own name tells its format."""
    return os.path.relpath(file.parent.resolve() / file.name, problem_file.parent.resolve())


class _Dumper(yaml.SafeDumper):
    """Writes YAML as `read_document` reads it. All scalars are text there, so only those that would
    read as nothing need quotes."""

    yaml_implicit_resolvers: Any = {}  # noqa: RUF012

    def ignore_aliases(self, data: object) -> bool:
        return True

    def represent_list(self, data: Any) -> yaml.SequenceNode:
        """Puts names and ranges on one line, and gives each expression its own."""
        is_brief = all(isinstance(item, str) and " " not in item for item in data)
        return self.represent_sequence("tag:yaml.org,2002:seq", data, flow_style=is_brief)


_Dumper.add_implicit_resolver("tag:yaml.org,2002:null", re.compile("(~|null|)$"), ["~", "n", ""])
_Dumper.add_representer(list, _Dumper.represent_list)
