"""A real Dask scheduler and workers, as processes on loopback."""

import json
import subprocess
import sys
import time
from contextlib import ExitStack

from distributed import Client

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
