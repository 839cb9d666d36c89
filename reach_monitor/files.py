"""Writes results so that an interrupted run leaves none half-written."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path

from reach_monitor.problem.errors import ProblemError


def check_writable(path: Path, inputs: Iterable[Path] = ()) -> None:
    """Raises `ProblemError` if the path cannot be written, or lies within one of the inputs.

    Call it before the work, since `replacing` would only fail after it.
    """
    _check_outside(path, inputs)
    if path.is_dir() or not os.access(path.parent, os.W_OK):
        raise ProblemError(f"{path}: cannot write there. Use a new name in a writable folder.")


def _check_outside(path: Path, inputs: Iterable[Path]) -> None:
    for given in inputs:
        if path.resolve().is_relative_to(given.resolve()):
            raise ProblemError(f"{path}: that is part of the input {given}. Write somewhere else.")


def check_new(paths: Iterable[Path], inputs: list[Path]) -> None:
    """Raises `ProblemError` if one of the names is taken, or lies within one of the inputs."""
    for path in paths:
        _check_outside(path, inputs)
        if os.path.lexists(path):
            raise ProblemError(f"{path}: the name is taken. Remove it, or name another file.")


def write_new(texts: Mapping[Path, str]) -> None:
    """Writes all of the files or none. It makes their folders, and never replaces a file."""
    with ExitStack() as undo:
        for path, text in texts.items():
            try:
                path.parent.mkdir(parents=True, exist_ok=True)
                with path.open("x", encoding="utf-8") as file:
                    undo.callback(path.unlink)
                    file.write(text)
            except OSError as error:
                raise ProblemError(
                    f"{path}: cannot write ({error.strerror}). Try another place."
                ) from None
        undo.pop_all()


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
