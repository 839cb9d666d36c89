from dataclasses import replace

import pytest
import yaml
from matplotlib import image

from reach_monitor import load_problem
from reach_monitor.cli.demo import exit_status
from reach_monitor.ros.processes import why_no_ros
from reach_monitor.simulation.demo import run_scenario
from reach_monitor.simulation.in_process import run_in_process
from reach_monitor.simulation.scenario import DEMO_PROBLEM, DEMO_SCENARIOS
from support.command import reach_monitor, strict_json
from support.problems import merged


@pytest.mark.parametrize("mode", ["in_process", "ros"])
def test_demo_collides_stops_short_pauses_and_steers_round_the_pillar(tmp_path, mode):
    if mode == "ros" and why_no_ros():
        pytest.skip(why_no_ros())
    done = reach_monitor("demo", "--json", *["--in-process"] * (mode != "ros"), cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    result = strict_json(done.stdout)
    unguarded, guarded, clear, steered = result["runs"]
    assert result["mode"] == mode
    assert [run["outcome"] for run in result["runs"]] == ["collided", "stopped", *["reached"] * 2]
    assert unguarded["clearance"] < 0 < guarded["clearance"] < 0.7
    assert steered["clearance"] > 0
    assert steered["corrected_seconds"] > 0.5
    assert clear["paused_seconds"] > 1
    assert clear["cycle_seconds"]["median"] > 0
    assert image.imread(tmp_path / "demo.png").std() > 0


def test_steered_run_differs_from_the_stopped_one_only_in_the_guard():
    stopped, steered = (DEMO_SCENARIOS[k] for k in (1, 3))
    changes = {"robot__limits": None, "robot__intervention": None}
    assert stopped.start == steered.start
    documents = [yaml.safe_load(item.problem.read_text()) for item in (stopped, steered)]
    assert documents[0] == merged(documents[1], changes)


def test_guarded_collision_fails_the_demo():
    too_fast_to_stop = replace(DEMO_SCENARIOS[1], start=(1.2, 0.0, 0.0, 3.0, 0.0))
    run = run_scenario(load_problem(DEMO_PROBLEM), too_fast_to_stop, run_in_process)
    assert (run.outcome, exit_status([run])) == ("collided", 1)
