"""Streams a rosbag2 recording, one storage file at a time. The input is only read."""

from __future__ import annotations

import re
import tempfile
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

import yaml
from rosbags.interfaces import Connection, MessageDefinitionFormat
from rosbags.rosbag2 import Reader
from rosbags.typesys import get_types_from_idl, get_types_from_msg

from reach_monitor.bags import repair
from reach_monitor.bags.types import new_typestore
from reach_monitor.problem.errors import ProblemError, quote

_STORAGE = re.compile(r".*\.(db3|mcap)(\.zstd)?", re.DOTALL)
_ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"

ShortCuts = Mapping[tuple[str, str], Callable[[bytes], Any]]
"""By topic and type: turns a message's bytes into what stands for it, or gives None to pass."""


class Bag(ExitStack):
    """An open recording, for a `with` block. `damage` and `warnings` grow as it is read."""

    def __init__(self, path: Path) -> None:
        super().__init__()
        self.path = path
        self.warnings: list[str] = []
        self.damage: list[str] = []
        self.connections: dict[str, Connection] = {}
        self._store = new_typestore()
        self._files: list[Path] = []
        with ExitStack() as stack:
            scratch = Path(
                stack.enter_context(tempfile.TemporaryDirectory(prefix="reach_monitor_"))
            )
            for index, file in enumerate(self._storage_files()):
                self._add(
                    file, scratch / f"{index}.{'mcap' if '.mcap' in file.suffixes else 'db3'}"
                )
            if not self._files:
                raise ProblemError(f"{path}: {self.damage[-1]} Check that it is a ROS 2 bag.")
            self.push(stack.pop_all())

    def _storage_files(self) -> list[Path]:
        path = self.path
        if not path.exists():
            raise ProblemError(f"{path}: there is no such bag. Check the path.")
        folder = path.parent if path.name == "metadata.yaml" else path
        found = [
            p
            for p in (folder.iterdir() if folder.is_dir() else [path])
            if _STORAGE.fullmatch(p.name)
        ]
        found = [p for p in found if not (p.suffix == ".zstd" and p.with_suffix("") in found)]
        if not found:
            raise ProblemError(f"{path}: no .mcap or .db3 file. Name a ROS 2 bag's folder or file.")
        named = _named_files(folder / "metadata.yaml")
        if missing := sorted(named - {p.name for p in found}):
            report = self.damage if len(found) < len(named) else self.warnings
            report.append(f"metadata.yaml names {quote(missing[0])}, which is missing.")
        elif named:
            found = [p for p in found if p.name in named]
        return sorted(
            found,
            key=lambda p: [int(x) if x.isdigit() else x for x in re.split(r"([0-9]+)", p.name)],
        )

    def _add(self, file: Path, copy: Path) -> None:
        """Indexes one storage file, repairing a copy if need be, and notes any damage.

        Every exception is caught, since rosbags has no single error type for a damaged file.
        """
        try:
            if file.suffix == ".zstd":
                with file.open("rb") as source, copy.open("wb") as target:
                    repair.decompress(source, target)
            elif logs := repair.logs_of(file):
                fact = (
                    f"The recorder did not close {quote(file.name)}, and left {quote(logs[0].name)}"
                )
                if repair.apply_logs(file, copy):
                    self.warnings.append(f"{fact}. Both were read, so keep them together.")
                else:
                    self.damage.append(f"{fact}, which cannot be read. Messages may be missing.")
            else:
                copy.symlink_to(file.resolve())  # A plain name: SQLite takes it as a URI.
            try:
                self._index(copy)
            except Exception:
                repaired = copy.with_stem(f"{copy.stem}-repaired")
                repair.repair(copy, repaired)
                if not self._index(repaired):
                    raise
                self.damage.append(
                    f"{quote(file.name)} is truncated or damaged; the rest was read."
                )
        except Exception as error:
            cause = str(error).replace(str(copy), file.name)
            self.damage.append(f"{quote(file.name)} cannot be read ({quote(cause, 160)}).")

    def _index(self, file: Path) -> int:
        """Notes the file's topics, and returns its number of messages."""
        with Reader(file) as reader:
            self.connections |= {
                c.topic: c._replace(owner=None) for c in reader.connections if c.msgcount
            }
            self._files.append(file)
            return reader.message_count

    def listing(self) -> str:
        return ", ".join(map(quote, sorted(self.connections))) or "no messages"

    def require_type(self, topic: str) -> None:
        """Makes the topic's type known from the bag's own definition, or raises `ProblemError`."""
        connection = self.connections[topic]
        name = connection.msgtype
        if name in self._store.types:
            return
        try:
            known = self._store.types
            self._store.register({k: v for k, v in _types_in(connection).items() if k not in known})
            self._store.get_msgdef(name)
        except Exception:
            raise ProblemError(
                f"{self.path}: {quote(topic)} has the type {quote(name)}, with no definition. "
                "Record with ROS 2 Iron or later, which stores definitions."
            ) from None

    def messages(
        self, topics: Collection[str], short_cuts: ShortCuts | None = None
    ) -> Iterator[tuple[str, float, Any]]:
        """Yields the topic, the record time in seconds, and the message, for each on `topics`."""
        short_cuts = short_cuts or {}
        undecodable = 0
        for topic, time, kind, data in self._raw(topics):
            try:
                data = repair.decompress_message(data) if data[:4] == _ZSTD_MAGIC else data
                short_cut = short_cuts.get((topic, kind))
                message = short_cut(bytes(data)) if short_cut else None
                if message is None:
                    message = self._decode(data, kind)
            except Exception:
                undecodable += 1
                continue
            yield topic, time * 1e-9, message
        if undecodable:
            self.damage.append(f"{undecodable} messages cannot be decoded.")

    def _decode(self, data: bytes, kind: str) -> Any:
        try:
            return self._store.deserialize_cdr(data, kind)
        except Exception:
            if kind != "sensor_msgs/msg/Range":
                raise
            # Humble's Range ends before the float32 `variance`, in which 0 means unknown.
            return self._store.deserialize_cdr(bytes(data) + bytes(4), kind)

    def _raw(self, topics: Collection[str]) -> Iterator[tuple[str, int, str, bytes]]:
        for file in self._files:
            try:
                with Reader(file) as reader:
                    wanted = [c for c in reader.connections if c.topic in topics]
                    is_indexed = getattr(reader.storage, "chunks", True)
                    read = reader.messages if is_indexed else reader.storage.messages_scan  # type: ignore[attr-defined]
                    with closing(
                        read(wanted or reader.connections, None, None if wanted else 0)
                    ) as rows:
                        for connection, time, data in rows:
                            yield connection.topic, time, connection.msgtype, data
            except Exception as error:
                self.damage.append(f"A file breaks off ({quote(error, 160)}); the rest was read.")


def _types_in(connection: Connection) -> dict[str, Any]:
    text = connection.msgdef.data
    kind = connection.msgdef.format
    if kind == MessageDefinitionFormat.IDL:
        parts = map(get_types_from_idl, re.split(r"=+\nIDL: .*\n", text)[1:])
        return {name: fields for part in parts for name, fields in part.items()}
    return get_types_from_msg(text, connection.msgtype) if text else {}


def _named_files(metadata: Path) -> set[str]:
    try:
        information = yaml.safe_load(metadata.read_bytes())["rosbag2_bagfile_information"]
        return {Path(name).name for name in information["relative_file_paths"]}
    except (OSError, yaml.YAMLError, KeyError, TypeError):
        return set()
