import pytest
from typer.testing import CliRunner

from reach_monitor import ProblemError, load_problem
from reach_monitor.bags.reader import Bag
from reach_monitor.campaign.runs import Campaign, Plan
from reach_monitor.cli.main import app
from reach_monitor.messages.reading import from_verdict
from reach_monitor.problem.templates import DATA
from support.command import reach_monitor, strict_json
from support.problems import edited

TEMPLATE = DATA / "diff_drive.yaml"
CART = {
    "states": ["x", "v"],
    "dynamics": {"x": "v", "v": "(u - v) / 0.2"},
    "layers": [([[0, 0]], [1], None)],
    "safe": ["x <= 1"],
    "horizon": 0.5,
    "robot": {
        "command": {"u": "linear.x"},
        "fallback": {"u": 0},
        "uncertainty": {"floor": {"x": 0.01, "v": 0.01}},
    },
}


def invoke(*arguments):
    """In this process, which has the kernels loaded."""
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def test_guard_stops_a_plant_that_is_no_ground_robot(write):
    path = write(**CART, initial={"x": [-0.1, 0.1], "v": 0})
    done = invoke("simulate", path, "--runs", 3, "--duration", 2.5, "--seed", 1, "--json")
    fields = strict_json(done.stdout)
    assert (fields["runs"], fields["violations"], fields["unguarded_violations"]) == (3, 0, 3)
    assert fields["guarded"]["driven"] == 3
    assert done.exit_code == 0


def test_violation_gives_status_1_and_an_unsafe_start_is_named(write):
    done = invoke("simulate", write(**CART, initial={"x": 0.9, "v": 2}), "--runs", 2)
    assert done.exit_code == 1
    assert "Guarded runs with a violation: 0, 1" in done.stdout
    assert "the start was not safe" in done.stdout


def test_jobs_do_not_change_the_result():
    options = ("simulate", TEMPLATE, "--runs", 3, "--duration", 0.5, "--worst-case", "--json")
    assert strict_json(invoke(*options, "--jobs", 2).stdout) == strict_json(invoke(*options).stdout)


def test_saved_run_replays_in_its_own_scene_and_the_report_shows_runs(tmp_path):
    bag, report = tmp_path / "bag", tmp_path / "report.html"
    options = ("--runs", 1, "--duration", 2, "--seed", 5, "--gap", 1, "--json")
    done = invoke("simulate", TEMPLATE, *options, "--bag", bag, "--report", report)
    simulated = strict_json(done.stdout)["guarded"]["reasons"]
    done = invoke("replay", bag / "problem.yaml", bag, "--json")
    (replayed,) = strict_json(done.stdout)["bags"]
    assert simulated["CORRECTING"] > 5
    # Replay paces its own cycles and goes on through the last stop, so only times compare.
    with Bag(bag) as recorded:
        verdicts = [from_verdict(m) for *_, m in recorded.messages(["/reach_monitor/verdict"])]
    corrected = [v.stamp - verdicts[0].stamp for v in verdicts if v.reason.name == "CORRECTING"]
    assert set(replayed["reasons"]) == set(simulated) == {"SAFE", "CORRECTING"}
    assert replayed["corrections"][0]["start"] == pytest.approx(corrected[0], abs=0.051)
    assert replayed["corrections"][-1]["end"] == pytest.approx(corrected[-1], abs=0.051)
    assert replayed["command_mismatches"] == replayed["model_mismatches"] == 0
    assert "run 0" in report.read_text()
    assert "unguarded: " in report.read_text()


def test_saved_run_replays_with_the_mount_that_only_its_tf_gives(tmp_path):
    sources = {"rear": {"type": "scan", "bridge": 0.1}, "zones": {"type": "polygon"}}
    path, bag = edited(TEMPLATE, tmp_path, robot__scan={}, robot__sources=sources), tmp_path / "bag"
    options = ("--runs", 1, "--duration", 3, "--seed", 1, "--gap", 1, "--worst-case", "--json")
    simulated = strict_json(invoke("simulate", path, *options, "--bag", bag).stdout)["guarded"]
    (replayed,) = strict_json(invoke("replay", bag / "problem.yaml", bag, "--json").stdout)["bags"]
    assert Campaign(Plan(path, 3, 1, is_worst_case=True)).lidars(0)["scan"].is_upside_down
    assert list(load_problem(bag / "problem.yaml").robot.sources) == ["rear"]
    for reason in ("SAFE", "CORRECTING"):
        assert replayed["reasons"][reason] == pytest.approx(simulated["reasons"][reason], rel=0.25)


@pytest.mark.parametrize(
    ("options", "changes", "message"),
    [
        (["--duration", "nan"], {}, "--duration is nan"),
        (["--hostile", 2], {}, "from 0 to 1"),
        (["--backend", "mojoco"], {}, "Did you mean 'mujoco'"),
        (["--bag-arm", "baseline"], {}, "guarded, unguarded"),
        (["--bag", "/no/such/folder"], {}, "cannot write"),
        (["--fixed", "--gap", 1], {}, "Keep one"),
        (["--walkers", 1], {}, "only a scanner sees walkers"),
        (["--walkers", 1], {"robot__scan": {}}, "obstacle_speed, which is 0"),
        (["--walkers", 1], {"robot__scan": {"obstacle_speed": 1, "mask": [[2, 4]]}}, "so wide"),
        (["--walkers", 1, "--alarms"], {}, "Keep one"),
        ([], {"initial": None}, "'initial' is missing"),
        ([], {"robot": None}, "'robot' is missing"),
        ([], {"robot__map": {}}, "no map topic"),
    ],
)
def test_bad_input_is_named(tmp_path, options, changes, message):
    with pytest.raises(ProblemError, match=message):
        invoke("simulate", edited(TEMPLATE, tmp_path, **changes), *options)


def test_bad_input_gives_status_2_and_one_line():
    done = reach_monitor("simulate", TEMPLATE, "--duration", 0)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
