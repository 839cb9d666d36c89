import json
from xml.etree import ElementTree

import pytest

from reach_monitor import ProblemError
from reach_monitor.bags.parameters import read_wiring
from reach_monitor.bags.reader import Bag
from reach_monitor.problem.templates import DATA
from reach_monitor.replay import regression
from reach_monitor.replay.replayer import ReplayJob, replay_bag
from reach_monitor.simulation.scenario import DEMO_PROBLEM
from support.bags import copy, record
from support.command import in_process, reach_monitor, strict_json
from support.problems import edited, shared


def replayed(bag, problem=DEMO_PROBLEM):
    return replay_bag(ReplayJob(str(bag), problem, bag, read_wiring(None)))


def test_replay_is_deterministic_and_intervenes_before_the_pillar(crash):
    journal = replayed(crash)
    assert journal.fields() == replayed(crash).fields()
    assert (journal.cycles, journal.command_mismatches, journal.model_mismatches) == (48, 0, 0)
    (stop,) = journal.interventions
    assert (stop.reason, stop.end) == ("LOOK_AHEAD", None)
    assert 0.6 < stop.position[0] < 0.85
    assert [row["seconds"] for row in journal.coverage] == [0.2, 1]


def test_results_do_not_depend_on_keeping_pictures(crash):
    job = ReplayJob(str(crash), DEMO_PROBLEM, crash, read_wiring(None), has_pictures=False)
    bare, full = replay_bag(job), replayed(crash)
    assert bare.fields() == full.fields()
    assert (len(bare.moments.items), len(full.moments.items)) == (0, full.cycles)


def test_without_commands_the_policy_is_taken_to_have_driven(crash, tmp_path):
    journal = replayed(copy(crash, tmp_path / "bag", rename={"/cmd_vel": None}))
    assert journal.safe_cycles == pytest.approx(replayed(crash).safe_cycles, abs=1)
    assert journal.coverage[-1]["share"] > 0.5


def test_other_controllers_commands_are_counted_apart_from_the_verdicts(tmp_path):
    bag = record(tmp_path / "bag", DEMO_PROBLEM, 1.5, (1, 2, 0, 0, 0), lambda _: (-0.2, 0.3))
    journal = replayed(bag)
    assert journal.safe_cycles == journal.cycles == journal.command_mismatches + 1
    assert journal.intervention_count == 0


def test_recorded_scans_guard(write, tmp_path):
    sensing = {"safe": None, "robot__footprint": 0.2, "robot__scan": {}}
    post = {"post": {"center": [1.6, 0.1], "radius": 0.1}}
    bag = record(tmp_path / "bag", write.demo(robot__obstacles=post, **sensing), 2)
    (stop,) = replayed(bag, write.demo(**sensing)).interventions
    assert stop.obstacle == "scan"


@pytest.mark.parametrize(
    ("name", "seconds"),
    [("neato_drive_square", 41), ("neato_obstacle_avoider", 32), ("robot_kf", 44)],
)
def test_public_bag_replays(tmp_path, name, seconds):
    problem = edited(DATA / "diff_drive.yaml", tmp_path, horizon=0.2, robot__rest={"hold": 0})
    journal = replayed(shared(f"bags/{name}"), problem)
    assert journal.duration == pytest.approx(seconds, abs=1)
    assert journal.cycles == pytest.approx(20 * seconds, rel=0.1)
    assert not journal.damage
    assert not {"CLOCK_MISMATCH", "INVALID_ESTIMATE"} & set(journal.reasons)


def test_one_bad_bag_loses_nothing_of_the_others_and_names_stay_text(crash, tmp_path):
    odd = copy(crash, tmp_path / "<b>&bag")
    bad = copy(crash, tmp_path / "bad", rename={"/odom": "/<script>alert(1)</script>"})
    before = {path: path.read_bytes() for path in odd.iterdir()}
    outputs = ["--report", "r.html", "--junit", "j.xml", "--output", "out", "--jobs", 2]
    done = reach_monitor(
        "replay", DEMO_PROBLEM, bad, odd, "--json", "--max-interventions", 0, *outputs, cwd=tmp_path
    )
    first, second = strict_json(done.stdout)["bags"]
    assert (done.returncode, first["cycles"], second["cycles"]) == (2, 0, 48)
    assert "The bag has" in first["error"]
    assert second["failures"] == ["--max-interventions is 0, but found 1."]
    assert {path: path.read_bytes() for path in odd.iterdir()} == before

    page = (tmp_path / "r.html").read_text()
    assert "<script" not in page
    assert "<b>" not in page
    assert all(
        words in page
        for words in ("&lt;script&gt;", "LOOK_AHEAD", "<polyline", "inside the prediction")
    )
    suite = ElementTree.parse(tmp_path / "j.xml").getroot()
    assert [case[0].tag for case in suite] == ["error", "failure"]
    (written,) = (tmp_path / "out").iterdir()
    with Bag(written) as bag:
        messages = list(bag.messages(bag.connections))
    verdicts = [message for topic, _, message in messages if topic == "/reach_monitor/verdict"]
    assert sum(verdict.safe for verdict in verdicts) == second["safe_cycles"]
    assert {topic.split("/")[-1] for topic, _, _ in messages} == {
        "verdict",
        "tube",
        "markers",
        "mode",
    }


def test_baseline_passes_until_the_problem_changes_and_damage_fails(crash, write, tmp_path):
    baseline = tmp_path / "baseline.json"
    assert in_process("replay", DEMO_PROBLEM, crash, "--save-baseline", baseline).returncode == 0
    stored = regression.read_baseline(baseline)
    assert regression.baseline_failures(replayed(crash), stored, baseline, 0.01) == []
    done = in_process("replay", write.demo(safe=["x < 9"]), crash, "--baseline", baseline)
    assert done.returncode == 1
    assert "Interventions went from 1 to 0" in done.stdout

    file = next(copy(crash, tmp_path / "cut").glob("*.mcap"))
    file.write_bytes(file.read_bytes()[:30_000])
    done = in_process("replay", DEMO_PROBLEM, file, "--json")
    assert (done.returncode, "truncated" in done.stderr) == (1, True)
    assert strict_json(done.stdout)["bags"][0]["cycles"] > 10


def test_first_baseline_format_opens_and_others_are_refused(tmp_path):
    path, entry = (
        tmp_path / "baseline.json",
        {"cycles": 9, "safe_cycles": 8, "interventions": [0.5]},
    )
    path.write_text(json.dumps({"format": 1, "bags": {"a": entry}}), encoding="utf-16")
    assert regression.read_baseline(path).bags["a"].model_dump() == entry
    for text, words in (
        ("{", "not JSON"),
        ('{"format": 2}', "Upgrade"),
        ('{"format": 1}', "'bags'"),
    ):
        path.write_text(text)
        with pytest.raises(ProblemError, match=words):
            regression.read_baseline(path)


def test_output_may_not_touch_an_input(crash):
    done = in_process("replay", DEMO_PROBLEM, crash, "--report", crash / "metadata.yaml")
    assert (done.returncode, "part of the input" in done.stderr) == (2, True)


def test_noise_alone_misses_the_prediction_but_by_no_more_than_its_bound(tmp_path):
    circles = record(tmp_path / "bag", DEMO_PROBLEM, 30, controller=lambda _: (0.2, 0.6))
    (bag,) = strict_json(in_process("replay", DEMO_PROBLEM, circles, "--json").stdout)["bags"]
    assert min(row["share"] for row in bag["coverage"]) < 1
    assert [row["share_within_error"] for row in bag["coverage"]] == [1, 1]
