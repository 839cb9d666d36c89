"""Writes results so that an interrupted run leaves none half-written."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from reach_monitor.problem.errors import ProblemError


def check_writable(path: Path, inputs: Iterable[Path] = ()) -> None:
    """Raises `ProblemError` if the path cannot be written, or lies within one of the inputs.

    Call it before the work, since `replacing` would only fail after it.
    """
    for given in inputs:
        if path.resolve().is_relative_to(given.resolve()):
            raise ProblemError(f"{path}: that is part of the input {given}. Write somewhere else.")
    if path.is_dir() or not os.access(path.parent, os.W_OK):
        raise ProblemError(f"{path}: cannot write there. Use a new name in a writable folder.")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yields a path for a draft file or folder, and moves that to `path` if the block ends well."""
    try:
        with tempfile.TemporaryDirectory(prefix=".draft-", dir=path.parent) as folder:
            draft = Path(folder, path.name)
            yield draft
            draft.replace(path)
    except OSError as error:
        raise ProblemError(f"{path}: cannot write ({error.strerror}). Try another place.") from None


def write_text(path: Path, text: str) -> None:
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8", errors="replace")
