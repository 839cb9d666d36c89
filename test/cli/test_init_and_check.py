import pytest

from reach_monitor import load_problem
from reach_monitor.problem.templates import NETWORKS
from reach_monitor.simulation import checkup
from reach_monitor.simulation.checkup import check_robot
from support.command import in_process, reach_monitor, strict_json
from support.problems import template


@pytest.mark.parametrize("kind", NETWORKS)
def test_template_works_as_written(tmp_path, kind):
    assert reach_monitor("init", kind, cwd=tmp_path).returncode == 0
    done = reach_monitor("check", "robot.yaml", "--json", cwd=tmp_path)
    result = strict_json(done.stdout)
    assert (done.returncode, result["usable"], result["faults"]) == (0, True, [])
    assert 0.15 < result["stopping_distance"] < 0.7
    assert result["cycle_seconds"]["median"] > 0


def test_check_warns_of_cycles_that_are_slow_only_on_a_clear_way(tmp_path, monkeypatch):
    on_a_clear_way = checkup.on_a_clear_way

    def slowly(problem):
        way = on_a_clear_way(problem)
        for cycle in way.cycles:
            cycle.verdict.compute_time = 60.0
        return way

    monkeypatch.setattr(checkup, "on_a_clear_way", slowly)
    result = check_robot(load_problem(template("diff_drive", tmp_path)))
    assert result.cycle_seconds["median"] == 60.0
    assert any("longer than a period" in text for text in result.warnings)


def test_init_replaces_nothing_and_suggests_a_template(tmp_path):
    (tmp_path / "robot.yaml").write_text("mine")
    for kind, words in (("ackermann", "name is taken"), ("akermann", "Did you mean 'ackermann'")):
        done = reach_monitor("init", kind, cwd=tmp_path)
        assert done.returncode == 2
        assert words in done.stderr
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_check_says_that_a_fallback_never_stops(write):
    done = in_process("check", write.demo(robot__fallback__turn=0.5, robot__rest={"within": 1}))
    assert done.returncode == 3
    assert "Use a fallback that brakes" in done.stdout
    assert "No error bound is to blame" in done.stdout


def test_check_fails_a_robot_that_can_never_start_and_says_nothing_of_compiling(write):
    in_process("check", write.demo())  # Fills the cache.
    done = reach_monitor("check", write.demo(initial__x=2), "--json")
    assert (done.returncode, done.stderr) == (3, "")
    assert "No cycle" in strict_json(done.stdout)["faults"][0]


def test_check_takes_an_offline_problem_and_finds_its_mistakes(write):
    assert "valid" in in_process("check", write()).stdout
    assert in_process("check", write(gain=[[1, 1]])).returncode == 2


def test_check_names_the_error_that_is_to_blame(tmp_path):
    changes = {"disturbances__push": [-9, 9], "robot__rest": {"within": 1}}
    changes["robot__intervention"] = "stop"
    result = check_robot(load_problem(template("diff_drive", tmp_path, False, **changes)))
    assert result.blame == ["disturbances.push"]
    assert "To blame: disturbances.push (-9 to 9)" in result.faults[0]
