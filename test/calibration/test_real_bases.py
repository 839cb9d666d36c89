"""`init`, then `calibrate` with no options, on bases that share no equation with the templates."""

from dataclasses import replace

import numpy as np
import pytest

from reach_monitor import ProblemError, load_problem
from reach_monitor.bags.parameters import read_wiring
from reach_monitor.calibration import incidents
from reach_monitor.calibration.drive import as_drive, read_runs
from reach_monitor.calibration.measurement import Measurement
from reach_monitor.calibration.models import recognize
from reach_monitor.calibration.prediction import DELAY, Predictor
from reach_monitor.calibration.proposal import calibrate
from reach_monitor.calibration.rewriting import write_changed
from reach_monitor.problem.document import read_document
from reach_monitor.problem.templates import DATA, NETWORKS, template_values
from reach_monitor.report.calibration_page import write_calibration_report
from reach_monitor.simulation.checkup import on_a_clear_way
from support.bases import HEAVY, ROLLING, SLOW, Base, Robot, by_hand, record, ticks
from support.monitors import monitor_of
from support.problems import RELEASED, edited, shared, template

OPEN_FLOOR = {"robot__obstacles": None, "safe": ["x < 99"]}


def calibrated(folder, bag, others=(), problem=None):
    problem = problem or template("diff_drive", folder, False, **OPEN_FLOOR)
    result = calibrate(problem, [bag], [], read_wiring(None), others)
    write_changed(problem, folder / "new.yaml", result.changes, "")
    return result, folder / "new.yaml"


def stop_from_top_speed(path, base):
    """Metres that the proof allows for a stop, and that the base takes if it gets the command for
    as long as the verdict allows."""
    monitor, robot = monitor_of(path), Robot(base, seed=5)
    for now, odometry, command in ticks(robot, lambda _: (0.6, 0.0), 2.01):
        if odometry:
            monitor.observe(odometry, now)
        if command:
            monitor.observe_policy_command(command, now)
            cycle = monitor.cycle(now)
            monitor.observe_command(command, now)
    assert cycle.verdict.safe
    start = robot.x
    for k in range(1, 80):
        robot.advance(2 + k / 20)
        robot.send((0.6 * (k < 4), 0.0))
    return cycle.stop.reach.tube.upper[:, 0].max() - start, robot.x - start


@pytest.mark.parametrize(
    ("base", "driver", "seconds", "rate", "expected"),
    [
        (
            replace(HEAVY, pivot=-0.1),
            {"hold": (1.5, 2.5), "silent": True},
            20,
            10,
            {"speed_acceleration": 0.6, "turn_gain": 0.75, "base_timeout": 0.4, "pivot": -0.1},
        ),
        (SLOW, {"turn": 1.0}, 10, 5, {"top_speed": 0.3, "twist_window": 0.2}),
    ],
    ids=["heavy skid-steer", "ten seconds at 5 Hz"],
)
def test_base_is_identified_and_its_true_stop_lies_in_the_proof(
    tmp_path, base, driver, seconds, rate, expected
):
    bag = record(tmp_path / "bag", base, by_hand(0, **driver), seconds, rate)
    other = record(tmp_path / "other", base, by_hand(1, **driver), 8, rate, seed=1)
    result, path = calibrated(tmp_path, bag, [other])
    found = {place[-1]: value for place, value in result.changes.items()}
    assert {name: found[name] for name in expected} == pytest.approx(expected, rel=0.1)
    assert not result.warnings
    assert not result.left_out
    for tested in (result.held_out, result.validation[str(other)]):
        assert len(tested.mismatches) <= 0.02 * tested.cycles > 0
    assert ("placeholder_variance" in found) == (base is SLOW)
    assert np.greater_equal(load_problem(path).robot.floor[:3], (0.02, 0.02, 0.01)).all()
    assert recognize(read_document(path)[0])
    proven, true = stop_from_top_speed(path, base)
    assert true < proven < min(true + 0.3, 1.0)


def test_incidents_are_listed_with_their_times_and_widen_nothing(tmp_path):
    def driver(time):
        return 0.5 * (1 < time % 8 < 6 and time < 22), 0.6 * (10 < time < 13)

    base = Base(bumps=((3, 3.6),), slips=((18, 18.6),), carries=((24, 25),))
    result, path = calibrated(tmp_path, record(tmp_path / "<b>", base, driver, 27))
    times = [(3, 3.6), (18, 18.6), (24, 25)]
    assert [x.cause for x in result.left_out] == [incidents.BUMP, incidents.SLIP, incidents.PUSH]
    for item, (start, end) in zip(result.left_out, times, strict=True):
        assert start - 1 < item.start <= start < end <= item.end < end + 1
    problem = load_problem(path)
    assert max(problem.robot.floor) < 0.03
    assert problem.disturbances["push"][1] < 0.1

    write_calibration_report(tmp_path / "page.html", "x", result.comparisons, {"Found": ["<i>"]})
    page = (tmp_path / "page.html").read_text()
    assert all(text in page for text in ("&lt;b&gt;", "&lt;i&gt;", "data:image/png"))
    (run,) = result.comparisons
    assert np.nanmax(np.abs(run.predicted - run.measured)) < 0.05


def test_slow_braking_is_covered_and_never_left_out(tmp_path):
    """The base speeds up at once, and coasts to its one stop."""
    base = Base(braking=0.6)
    bag = record(tmp_path / "bag", base, lambda t: (min(t // 2 * 0.2, 0.6) * (t < 10), 0), 13)
    result, path = calibrated(tmp_path, bag)
    assert not result.left_out
    proven, true = stop_from_top_speed(path, base)
    assert true < proven


def test_base_whose_wheels_coast_is_identified(tmp_path):
    base = Base(friction=(0.4, 0.5), wheel_ramp=3.0, rate=25, twist_noise=0.003)
    bag = record(tmp_path / "bag", base, by_hand(3), 24, 10)
    result, path = calibrated(tmp_path, bag)
    found = {place[-1]: value for place, value in result.changes.items()}
    assert (found["wheel_friction"], found["drag"]) == pytest.approx(base.friction, rel=0.2)
    assert not result.warnings
    assert not result.left_out
    assert len(result.held_out.mismatches) <= 0.02 * result.held_out.cycles > 0
    assert found["floor"]["v"] < 0.05
    assert recognize(read_document(path)[0])
    proven, true = stop_from_top_speed(path, base)
    assert true < proven < true + 0.3


def test_coasting_that_the_model_lacks_is_no_incident_but_a_spike_is(tmp_path):
    def driver(time):
        return 0.6 * (1 < time % 8 < 4), 0

    problem = template("diff_drive", tmp_path, False, **OPEN_FLOOR)
    wiring, loaded = read_wiring(None), load_problem(problem)
    bag = record(tmp_path / "bag", Base(friction=(0.25, 0), rate=10), driver, 16)
    drive = as_drive(read_runs(bag, loaded, wiring, []), loaded, wiring)
    drive.states[105, 4] = 0.3
    predictor = Predictor(*read_document(problem))
    _, found = incidents.find_incidents(drive, Measurement(loaded, drive), predictor, {DELAY: 0}, 0)
    assert [(item.cause, round(item.start)) for item in found] == [(incidents.SPIKE, 10)]


def test_new_definitions_come_before_those_that_use_them(tmp_path):
    """A file that has limits on its wheels, from before `scaled_speed`, gets friction."""
    path = template("diff_drive", tmp_path, False)
    values = template_values("diff_drive")["constants"] | {"wheel_acceleration": 2}
    for name, added in (("old", {}), ("new", {"wheel_friction": 0.5})):
        limits = frozenset(["wheel_acceleration", *added])
        changes = recognize(read_document(path)[0]).changes(limits, values | added)
        if name == "old":
            changes = {
                place: value.replace("scaled_", "scale * ") if isinstance(value, str) else value
                for place, value in changes.items()
                if not place[-1].startswith("scaled_")
            }
        write_changed(path, tmp_path / f"{name}.yaml", changes, "")
        path = tmp_path / f"{name}.yaml"
    assert load_problem(path)
    assert recognize(read_document(path)[0]).limits == limits


def test_what_a_bag_does_not_show_is_named_and_keeps_the_files_value(tmp_path):
    bag = record(tmp_path / "bag", Base(motor_lag=0.04), lambda t: (0.3 * (t > 1), 0), 5)
    changes = {"disturbances__skid": [-0.2, 0.2], "robot__uncertainty__floor__x": 0.1}
    problem = template("diff_drive", tmp_path, False, **OPEN_FLOOR, **changes)
    result, path = calibrated(tmp_path, bag, problem=problem)
    for words in ("never reversed", "'v' never braked", "'turn' was never", "reached only 0.3"):
        assert any(words in text for text in result.unshown)
    assert result.changes["constants", "speed_lag"] >= 0.15
    assert result.changes["disturbances", "skid"] == [-0.2, 0.2]
    assert load_problem(path).robot.floor[0] >= 0.1


def test_released_template_gets_wheel_limits_a_rolling_mean_and_no_creep(tmp_path):
    problem = edited(
        RELEASED / "robot.yaml",
        tmp_path,
        policy={"period": 0.05},
        robot__limits={"speed": [-0.6, 0.6], "turn": [-1, 1]},
        **OPEN_FLOOR,
    )
    base = replace(ROLLING, wheel_ramp=1.0, track=0.16)
    bag = record(tmp_path / "bag", base, by_hand(2, hold=(0.8, 1.5)), 10)
    result, path = calibrated(tmp_path, bag, problem=problem)
    assert not result.warnings
    assert result.changes["constants", "wheel_acceleration"] == pytest.approx(1.0, rel=0.1)
    assert result.changes["robot", "uncertainty", "twist_window"] == pytest.approx(0.2, abs=0.011)
    assert not result.held_out.mismatches
    assert not monitor_of(path)._prover.may_creep


@pytest.mark.parametrize("kind", NETWORKS)
def test_template_is_recognized_until_its_equations_are_changed(tmp_path, kind):
    assert recognize(read_document(DATA / f"{kind}.yaml")[0])
    for change in ({"definitions__pace": "1"}, {"dynamics__x": "0"}, {"constants__harder": 1}):
        assert not recognize(read_document(template(kind, tmp_path, **change))[0])


@pytest.mark.parametrize("name", ["neato_obstacle_avoider", "turtlebot3_waffle"])
def test_public_bag_gives_a_usable_file(tmp_path, name):
    result, _ = calibrated(tmp_path, shared(f"bags/{name}"))
    assert not result.warnings
    assert len(result.held_out.mismatches) <= 0.02 * result.held_out.cycles > 0
    assert not [item for item in result.left_out if item.cause != incidents.UNCOMMANDED]


def test_base_that_ignores_its_commands_is_refused(tmp_path):
    with pytest.raises(ProblemError, match="motors were on"):
        calibrated(tmp_path, record(tmp_path / "bag", Base(caps=(0, 0)), by_hand(0), 4))


def test_look_ahead_under_a_limit_on_each_wheel_takes_few_steps(tmp_path):
    path = template("diff_drive", tmp_path, **OPEN_FLOOR)
    constants = {"wheel_acceleration": 0.9}
    changes = recognize(read_document(path)[0]).changes(
        frozenset(constants), template_values("diff_drive")["constants"] | constants
    )
    changes |= {("constants", "speed_lag"): 0.05, ("constants", "turn_lag"): 0.04}
    write_changed(path, tmp_path / "new.yaml", changes, "")
    clear = on_a_clear_way(load_problem(tmp_path / "new.yaml"))
    assert not clear.fault
    assert max(len(cycle.ahead.reach.tube.times) for cycle in clear.cycles) <= 100
