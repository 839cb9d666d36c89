"""A real Dask scheduler and workers, as processes on loopback."""

import functools
import json
import operator
import os
import socket
import subprocess
import sys
import time
from concurrent.futures import BrokenExecutor
from contextlib import ExitStack

import pytest
from distributed import Client

from reach_monitor import ProblemError, jobs
from reach_monitor.simulation.scenario import DEMO_PROBLEM
from support.command import strict_json

LOCAL = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


def wait_for(find):
    deadline = time.monotonic() + 120
    while not (found := find()):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return found


def test_fleet_replay_survives_a_killed_worker_and_a_bad_bag(crash, tmp_path):
    with ExitStack() as stack:

        def start(*arguments, **options):
            command = [sys.executable, "-m", *map(str, arguments)]
            process = stack.enter_context(subprocess.Popen(command, cwd=tmp_path, **options))
            stack.callback(process.kill)
            return process

        contact = tmp_path / "scheduler.json"
        start("dask", "scheduler", *LOCAL, "--port", 0, "--scheduler-file", contact)
        wait_for(lambda: contact.exists() and contact.read_text().endswith("}"))
        address = json.loads(contact.read_text())["address"]
        options = [*LOCAL, "--no-nanny", "--nthreads", 1]
        workers = {
            name: start("dask", "worker", address, *options, "--name", name) for name in "ab"
        }
        client = stack.enter_context(Client(address))
        client.wait_for_workers(2)
        bags = [crash, crash, tmp_path / "gone", crash]
        replay = start(
            "reach_monitor",
            "replay",
            DEMO_PROBLEM,
            *bags,
            "--scheduler",
            address,
            "--json",
            stdout=subprocess.PIPE,
        )

        busy = wait_for(lambda: [worker for worker, tasks in client.processing().items() if tasks])
        workers[client.scheduler_info()["workers"][busy[0]]["name"]].kill()
        results = strict_json(replay.communicate(timeout=300)[0])["bags"]
    assert [result["cycles"] for result in results] == [48, 48, 0, 48]
    assert results[0] == results[1] == results[3]
    assert "no such bag" in results[2]["error"]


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
