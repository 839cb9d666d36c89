"""Jobs in local processes, and a scheduler that does not answer."""

import functools
import operator
import os
import socket
import subprocess
from concurrent.futures import BrokenExecutor

import pytest

from reach_monitor import ProblemError, jobs


def test_unreachable_scheduler_is_named(monkeypatch):
    monkeypatch.setattr(jobs, "_CONNECT_TIMEOUT", 0.3)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        with pytest.raises(ProblemError, match="cannot reach the scheduler"):
            list(jobs.run_jobs(abs, [1], scheduler=f"tcp://127.0.0.1:{silent.getsockname()[1]}"))


def test_local_process_that_dies_loses_only_its_own_job():
    works = [(abs, -1), (os._exit, 1), (abs, -3), (int, "x"), (abs, -5)]
    calls = [functools.partial(*work) for work in works]
    results = list(jobs.run_jobs(operator.methodcaller("__call__"), calls, 2))
    assert results[::2] == [1, 3, 5]
    assert isinstance(results[1], BrokenExecutor)
    assert isinstance(results[3], ValueError)


def test_job_that_finished_before_a_process_died_is_not_done_again(tmp_path):
    """A second replay would find its output's name taken."""
    made = tmp_path / "made"
    dying = f"until [ -d '{made}' ]; do sleep 0.1; done; sleep 1; kill -9 $PPID"
    calls = [functools.partial(subprocess.run, ["sh", "-c", dying]), made.mkdir]
    died, result = jobs.run_jobs(operator.methodcaller("__call__"), calls, 2)
    assert isinstance(died, BrokenExecutor)
    assert result is None
