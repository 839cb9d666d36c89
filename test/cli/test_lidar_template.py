"""The `lidar` template works as it is written. test_init_and_check.py runs `check` on it."""

import math
import runpy
from dataclasses import replace

import numpy as np
import pytest
import yaml

from reach_monitor import Guard, load_problem
from reach_monitor.campaign.runs import Campaign, Plan
from reach_monitor.network.loading import load_network
from reach_monitor.problem.templates import DATA
from support.command import in_process, strict_json
from support.problems import ROOT, template
from support.scanners import cast, post, room

TEMPLATE = DATA / "lidar.yaml"
ANGLES = np.radians(np.arange(720) / 2)
PILLARS = {1.2 + 0.3j: 0.3, 0.3 - 0.9j: 0.2}


def decisions_among(pillars, yaw=0.0):
    """Of a robot that is held at the origin, through two runs of the network."""
    world = room(-4, -4, 5, 4) + [post(at.real, at.imag, radius) for at, radius in pillars.items()]
    ranges = cast(world, 0j, np.exp(1j * (yaw + ANGLES)))
    problem = load_problem(TEMPLATE)
    guard = Guard(replace(problem, robot=replace(problem.robot, model_check="warn")))
    decisions = []
    for t in guard.cycle * np.arange(3):
        guard.observe_state(t, {"x": 0, "y": 0, "yaw": yaw, "v": 0, "omega": 0})
        guard.observe_scan(t, ranges, angle_min=0, angle_increment=ANGLES[1], range_max=12)
        decisions.append(guard.step(t))
    return decisions


@pytest.mark.parametrize("side", [-1, 1])
def test_guard_lets_it_turn_from_a_pillar_and_knows_where_it_will_head(side):
    decision = decisions_among({1 + 0.3j * side: 0.3})[-1]
    assert decision.driver == "policy", decision.text
    assert decision.command["turn"] * side < 0 < decision.command["speed"]
    tube = decision.tube
    width = np.interp(0.5, tube.times, (tube.upper - tube.lower)[:, 2])
    under_any_command = 2.4 * (0.5 - 0.15 * (1 - math.exp(-0.5 / 0.15)))
    assert width < under_any_command / 2


def test_training_shows_the_network_what_the_template_does():
    torch = pytest.importorskip("torch")
    tool = runpy.run_path(str(ROOT / "tools" / "train_lidar_policy.py"))
    goal, yaw = torch.tensor([4 + 0j]), torch.tensor([math.tau - 0.3])
    rooms = tool["Rooms"](goal, torch.tensor([[*PILLARS]]), torch.tensor([[*PILLARS.values()]]))
    ranges = tool["scan"](rooms, torch.tensor([0j]), yaw)
    network, output = load_network(load_problem(TEMPLATE)), np.zeros((1, 2))
    for decision in decisions_among(PILLARS, yaw.item())[::2]:
        output = network(tool["observe"](ranges, goal, yaw, torch.tensor(output)).numpy())
        expected = tool["LIMITS"].numpy() * output[0]
        # The scan's beams are up to a quarter of a degree from those of the training.
        assert list(decision.command.values()) == pytest.approx(expected, abs=0.02)


def test_policy_alone_reaches_most_goals_and_collides_less_than_the_blind_one(tmp_path):
    def endings(path):
        campaign = Campaign(Plan(path, duration=12.0))
        return [campaign.play(number, "unguarded")[0].ending for number in range(8)]

    obstacles = yaml.safe_load(TEMPLATE.read_text())["robot"]["obstacles"]
    blind = endings(template("diff_drive", tmp_path, robot__obstacles=obstacles))
    seeing = endings(TEMPLATE)
    assert seeing.count("goal") > max(4, blind.count("goal"))
    assert seeing.count("violation") < blind.count("violation")


def test_verify_proves_its_first_second():
    done = in_process("verify", TEMPLATE, "--json")
    assert (done.returncode, strict_json(done.stdout)["verdict"]) == (0, "verified")


def test_simulated_run_replays(tmp_path):
    options = ("--runs", 1, "--duration", 1.5, "--bag", tmp_path / "bag", "--json")
    simulated = strict_json(in_process("simulate", TEMPLATE, *options).stdout)["guarded"]
    done = in_process("replay", tmp_path / "bag" / "problem.yaml", tmp_path / "bag", "--json")
    (replayed,) = strict_json(done.stdout)["bags"]
    assert (done.returncode, simulated["violations"]) == (0, 0)
    assert set(simulated["reasons"]) == set(replayed["reasons"]) == {"NO_SCAN", "SAFE"}
    assert replayed["safe_cycles"] >= simulated["reasons"]["SAFE"] > 20
    assert replayed["command_mismatches"] == replayed["model_mismatches"] == 0
