"""SQLite bags whose recorder was killed."""

import shutil
import sqlite3
from contextlib import closing

import pytest

from reach_monitor.bags.reader import Bag
from support.bags import copy


def times_in(path):
    with Bag(path) as bag:
        return [time for _, time, _ in bag.messages(["/odom", "/cmd_vel"])], bag


@pytest.fixture
def killed(crash, tmp_path):
    """As under the `resilient` preset: the second half is only in the write-ahead log."""
    file = next(copy(crash, tmp_path / "open", "SQLITE3").glob("*.db3"))
    with closing(sqlite3.connect(file)) as database:
        late = database.execute("SELECT * FROM messages WHERE id > 96").fetchall()
        database.executescript("DELETE FROM messages WHERE id > 96; PRAGMA journal_mode = WAL")
        for row in late:
            database.execute("INSERT INTO messages VALUES (?, ?, ?, ?)", row)
            database.commit()
        ignored = shutil.ignore_patterns("metadata.yaml")
        return shutil.copytree(file.parent, tmp_path / "killed", ignore=ignored)


def test_write_ahead_log_is_read_and_the_input_is_untouched(crash, killed, tmp_path):
    def state():
        return {path: (path.read_bytes(), path.stat().st_mtime_ns) for path in killed.iterdir()}

    before = state()
    file = next(killed.glob("*.db3"))
    (link := tmp_path / "link.db3").symlink_to(file)
    for path in (killed, file, link):
        times, bag = times_in(path)
        assert (times, bag.damage) == (times_in(crash)[0], [])
        assert "db3-wal" in bag.warnings[0]
    assert state() == before


def test_log_that_was_cut_in_mid_write_loses_only_its_end(crash, killed):
    log = next(killed.glob("*-wal"))
    log.write_bytes(log.read_bytes()[:-100])
    assert times_in(killed)[0] == times_in(crash)[0][:-1]


def test_unreadable_log_is_damage(crash, killed):
    log = next(killed.glob("*-wal"))
    log.write_bytes(bytes(log.stat().st_size))
    times, bag = times_in(killed)
    assert times == times_in(crash)[0][:48]
    assert "Messages may be missing" in bag.damage[0]
