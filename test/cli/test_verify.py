import pytest
from matplotlib import image

from support.command import in_process, reach_monitor, strict_json


def test_json_has_the_documented_fields(write):
    done = reach_monitor("verify", write(safe=["x < 2"]), "--json", "--max-cells", 1, "--repeat", 3)
    result = strict_json(done.stdout)
    assert done.returncode == 0
    assert (result["verdict"], result["method"]) == ("verified", "interaction_affine")
    assert (result["states"], result["cells"]) == (["x"], 1)
    assert (result["times"][0], result["times"][-1]) == (0, 1)
    assert len(result["times"]) == len(result["lower"]) == len(result["sweep_upper"]) + 1
    assert result["upper"][-1][0] == pytest.approx(0.9**10)
    assert result["seconds"] > 0


def test_lost_bounds_are_inconclusive_in_strict_json(write):
    done = in_process("verify", write(dynamics=None, update={"x": "exp(9 * x)"}), "--json")
    result = strict_json(done.stdout)
    assert (done.returncode, result["verdict"]) == (3, "inconclusive")
    assert "sweep_lower" not in result


def test_counterexample_is_reported_with_status_1(write):
    path = write(disturbances={"w": [0, 1]}, dynamics={"x": "u + w"}, goal=["x < 0.9"])
    done = in_process("verify", path, "--json")
    result = strict_json(done.stdout)
    assert (done.returncode, result["verdict"]) == (1, "falsified")
    run = result["counterexample"]
    assert (run["time"], run["condition"]) == (1, "x < 0.9")
    assert run["initial"][0] > 0.7
    assert len(run["disturbance"]["times"]) == len(run["disturbance"]["values"]["w"])


def test_progress_bar_shows_on_a_terminal(write, monkeypatch):
    monkeypatch.setenv("TTY_COMPATIBLE", "1")
    monkeypatch.setenv("TERM", "xterm")
    path = write(dynamics=None, update={"x": "sin(3 * x) * cos(3 * x)"}, goal=["x <= 0.51"])
    done = reach_monitor("verify", path, "--json")
    assert strict_json(done.stdout)["cells"] > 1
    assert "cells" in done.stderr


def test_summary_names_each_condition_and_the_plot_is_written(write, tmp_path):
    path, plot = write(safe=["x < 2"], goal=["x < 0.5"]), tmp_path / "tube.png"
    done = in_process("verify", path, "--plot", plot)
    assert "VERIFIED" in done.stdout
    assert "goal: x < 0.5\n        proven, margin 0.151" in done.stdout
    assert image.imread(plot).std() > 0


@pytest.mark.parametrize(
    ("changes", "options", "words"),
    [
        ({"horizn": 1}, [], "Did you mean 'horizon'?"),
        ({"initial": None}, [], "'initial' is missing"),
        ({"policy__network": "problem.yaml"}, [], "not a whole ONNX file"),
        ({}, ["--method", "magic"], "'magic'"),
        ({}, ["--plot", "tube.xyz"], "picture format"),
        ({}, ["--plot", "nowhere/tube.png"], "cannot write"),
    ],
)
def test_bad_input_gives_one_line_and_status_2(write, changes, options, words):
    done = reach_monitor("verify", write(**changes), "--json", *options)
    assert (done.returncode, done.stdout) == (2, "")
    assert done.stderr.count("\n") == 1
    assert words in done.stderr


def test_summary_says_that_the_robots_obstacles_are_not_verified(write):
    done = in_process("verify", write.demo(robot__footprint=0.2, robot__map={}))
    assert "obstacles are not checked here" in done.stdout
