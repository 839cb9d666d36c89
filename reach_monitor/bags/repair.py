"""Copies what is readable of a truncated or crashed storage file into a whole one."""

from __future__ import annotations

import io
import os
import shutil
import sqlite3
import struct
import sys
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import BinaryIO

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

_MAGIC = b"\x89MCAP0\r\n"
_RECORD = struct.Struct("<BQ")
_FOOTER = 0x02
_CHUNK = 0x06
_DATA_END = 0x0F
_LARGEST_CHUNK = 1 << 30
_WAL_HEADER = 32


def decompress_message(data: bytes) -> bytes:
    return bytes(zstd.decompress(data))


def decompress(source: BinaryIO, target: BinaryIO) -> None:
    """Decompresses as much of a zstd stream as is whole. A cut shows when the result is read."""
    with suppress(zstd.ZstdError, EOFError), zstd.open(source, "rb") as stream:
        while block := stream.read1(1 << 16):
            target.write(block)


def logs_of(path: Path) -> list[Path]:
    """The write-ahead log or rollback journal that a recorder has left beside an SQLite file."""
    logs = (Path(f"{path.resolve()}{ending}") for ending in ("-wal", "-journal"))
    return [log for log in logs if log.is_file() and log.stat().st_size]


def apply_logs(path: Path, target: Path) -> bool:
    """Writes to `target` an SQLite file with its logs applied. False if a log was of no use.

    SQLite applies them as it opens the file, but changes all of them, so it gets copies.
    """
    shutil.copyfile(path, target)
    for log in logs_of(path):
        shutil.copyfile(log, f"{target}-{log.name.rpartition('-')[2]}")
    has_frames = any(
        log.name.endswith("-wal") and log.stat().st_size > _WAL_HEADER for log in logs_of(path)
    )
    with suppress(sqlite3.DatabaseError), closing(sqlite3.connect(target)) as database:
        _, frames, _ = database.execute("PRAGMA wal_checkpoint(FULL)").fetchone()
        return frames > 0 or not has_frames
    return False


def repair(path: Path, target: Path) -> None:
    """Writes the readable part of `path` to `target`, whose suffix says MCAP or SQLite."""
    if target.suffix == ".mcap":
        with path.open("rb") as source, target.open("wb") as file:
            file.write(source.read(len(_MAGIC)))
            file.writelines(_whole_records(source))
            file.write(_RECORD.pack(_FOOTER, 20) + bytes(20) + _MAGIC)
    else:
        _repair_sqlite(path, target)


def _whole_records(source: BinaryIO) -> Iterator[bytes]:
    """Yields the complete MCAP records, including those inside a chunk that was cut off."""
    while len(head := source.read(_RECORD.size)) == _RECORD.size:
        kind, size = _RECORD.unpack(head)
        if kind in (0, _FOOTER, _DATA_END) or size > _LARGEST_CHUNK:
            return
        body = source.read(size)
        if len(body) == size:
            yield head + body
        elif kind == _CHUNK and len(body) > 44:
            end = 32 + int.from_bytes(body[28:32], "little")
            compression = body[32:end]
            inner = io.BytesIO(body[end + 8 :])
            if compression == b"zstd":
                compressed = inner
                inner = io.BytesIO()
                decompress(compressed, inner)
                inner.seek(0)
            if compression in (b"", b"zstd"):
                yield from _whole_records(inner)


def _repair_sqlite(path: Path, target: Path) -> None:
    """Copies the readable rows into a new database.

    SQLite refuses a file that is shorter than its header says, so the copy gets empty pages.
    """
    padded = target.with_suffix(".padded")
    shutil.copyfile(path, padded)
    with padded.open("rb") as file:
        page, pages = struct.unpack(">16xH10xI", file.read(32).ljust(32, b"\0"))
    size = 65536 if page == 1 else page or 1
    whole = padded.stat().st_size // size
    os.truncate(padded, whole * size)
    os.truncate(padded, max(whole, min(pages, 1000 * whole)) * size)
    tables = {
        "topics": "id, name, type, serialization_format",
        "messages": "id, topic_id, timestamp, data",
    }
    with closing(sqlite3.connect(padded)) as source, closing(sqlite3.connect(target)) as copy:
        for table, columns in tables.items():
            copy.execute(f"CREATE TABLE {table} ({columns})")
            with suppress(sqlite3.DatabaseError):
                for row in source.execute(f"SELECT {columns} FROM {table} ORDER BY id"):
                    if None not in row:
                        copy.execute(f"INSERT INTO {table} VALUES (?, ?, ?, ?)", row)
        # The last message may have run over into a page that is now empty.
        copy.execute("DELETE FROM messages WHERE id = (SELECT max(id) FROM messages)")
        copy.commit()
    padded.unlink()
