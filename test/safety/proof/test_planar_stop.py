"""The stop of a base that moves alike from every pose, against a simulator of its own."""

import numpy as np
import pytest

from reach_monitor import load_problem
from reach_monitor.reach import probes
from reach_monitor.safety.proof.planar.structure import velocity_components
from reach_monitor.safety.proof.situation import EstimateQuality
from reach_monitor.safety.proof.stop import StopTubes
from reach_monitor.safety.state.commands import PendingCommands
from reach_monitor.safety.state.model import Model
from support.oracle import Oracle
from support.problems import template

STEP = 0.002
RUNS = 300
ACTING = 0.25
PILLAR = "sqrt((x - 101)**2 + (y + 40.5)**2) >= 0.2"
COMMON = {"robot__scan": {}, "robot__footprint": 0.2, "robot__rest": {"hold": 0.5}}
COMMON |= {"safe": [PILLAR], "robot__obstacles": {"far": {"center": [0, 0], "radius": 1}}}
SATURATING = {
    "dynamics__v": "clip((speed - v) / 0.1, -2, 1) + push * abs(v)",
    "dynamics__omega": "6 * tanh((turn - omega) / 0.5) + twist * abs(omega)",
}
OFF_AXLE = {
    "dynamics__x": "v * cos(yaw) - 0.2 * omega * sin(yaw)",
    "dynamics__y": "sin(yaw) * v + omega * cos(yaw) * 0.2",
}
PUSHED = {"dynamics__v": "(speed - v) / 0.15 + 0.2 * push"}
BASES = {
    "two wheels": ("diff_drive", {}),
    "saturating": ("diff_drive", SATURATING),
    "off the axle": ("diff_drive", OFF_AXLE),
    "pushed at rest": ("diff_drive", PUSHED),
    "car": ("ackermann", {}),
    "holonomic": ("holonomic", {}),
}


def simulate(path, starts, pending, seconds, random):
    """[time, run, state]. Each run follows corners of the commands that last, or the fallback.
    Most keep their choice and their disturbances; the others switch."""
    oracle, states = Oracle(path), [starts]
    is_steady = np.arange(RUNS) % 4 > 0
    for k in range(round(seconds / STEP)):
        if k % 20 == 0:
            drawn = oracle.draw("inputs", RUNS, random) | oracle.draw("disturbances", RUNS, random)
            drawn["end"] = random.random((len(pending[0].box), RUNS)) < 0.7
            if k == 0:
                chosen = drawn
            chosen = {name: np.where(is_steady, chosen[name], drawn[name]) for name in drawn}
        lasting = [item.box for item in pending if item.seconds > (k + 0.5) * STEP]
        ends = np.hstack([np.zeros_like(pending[0].box), *lasting])
        u = np.where(chosen["end"].T, ends.max(axis=1), ends.min(axis=1))
        x = states[-1]
        states.append(x + STEP * oracle.plant(x + STEP / 2 * oracle.plant(x, u, chosen), u, chosen))
    return np.array(states)


def slack_in(outlines, poses):
    """[time, run, side]: how far each pose, [time, run, 3], lies inside its outline's sides."""
    heading = outlines[:, probes.HEADING, None]
    assert (
        np.abs(poses[..., 2] - heading) <= outlines[:, probes.HEADING_RADIUS, None] + 1e-5
    ).all()
    angles = heading[..., None] + np.arange(probes.OUTLINE_SIDES) * np.pi / 8
    x, y = (poses[..., k, None] - outlines[:, k, None, None] for k in (probes.X, probes.Y))
    return outlines[:, None, probes.SUPPORTS :] - (x * np.cos(angles) + y * np.sin(angles))


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("base", BASES)
def test_stop_contains_every_run_in_both_frames_and_is_tight(tmp_path, monkeypatch, base, seed):
    monkeypatch.setattr(StopTubes, "_planar_is_as_tight", lambda *_: True)
    kind, changes = BASES[base]
    path = template(kind, tmp_path, **COMMON | changes)
    problem, random = load_problem(path), np.random.default_rng(seed)
    model, states, controls = Model(problem), len(problem.states), len(problem.controls)
    state = np.array([100, -40, random.uniform(-4, 4), *random.uniform(-0.6, 0.6, states - 3)])
    generators = 0.015 * (np.eye(states) + 0.3 * random.normal(size=(states, states)))
    boxes = random.uniform(-0.5, 0.5, (2, controls, 1)) + np.array([0, 0.1])
    pending = [PendingCommands(ACTING, boxes[0]), PendingCommands(0.1, boxes[1])]
    tubes = StopTubes(model)
    assert tubes._planar
    quality = EstimateQuality(np.zeros(states), 0.0, np.zeros((0, 2)))
    inputs = np.array(list(problem.inputs.values()))
    start = tubes._with_signals(model.start(state, generators, inputs))
    stop = tubes._planar_stop(start, pending, ACTING, is_fine=False)
    tube = stop.reach.tube

    starts = state + random.choice([-1.0, 1.0], (RUNS, states)) @ generators.T
    runs = simulate(path, starts, pending, tube.times[-1], random)[:-1]
    times = STEP * np.arange(len(runs))
    steps = np.searchsorted(tube.times, times, side="right") - 1
    assert (tube.sweep_lower[steps, None] - 1e-4 <= runs).all()  # The midpoint rule's error.
    assert (runs <= tube.sweep_upper[steps, None] + 1e-4).all()
    assert (tube.lower[-1] - 1e-4 <= runs[-1]).all()
    assert (runs[-1] <= tube.upper[-1] + 1e-4).all()

    place = (runs[..., 0] - starts[:, 0]) + 1j * (runs[..., 1] - starts[:, 1])
    place *= np.exp(-1j * starts[:, 2])
    relative = np.stack([place.real, place.imag, runs[..., 2] - starts[:, 2]], axis=-1)
    for frame, poses in enumerate((runs[..., :3], relative)):
        slack = slack_in(stop.reach.outlines[steps, frame], poses)
        assert slack.min() >= -1e-5
        assert slack[-1].min(axis=0).mean() < 0.03
    if base != "off the axle":  # There, the general method knows that the swing comes back.
        general = tubes._phases.stop(start, pending, ACTING, quality, is_fine=False)
        general_slack = slack_in(general.reach.outlines[-1:, 1], relative[-1:])
        assert slack[-1].min(axis=0).mean() < general_slack.min(axis=1).mean() + 0.001

    least = np.hypot(runs[..., 0] - 101, runs[..., 1] + 40.5).min() - 0.2
    assert least - 0.05 < stop.reach.findings[0].margin <= least
    rates = np.abs(np.diff(runs[times >= stop.rests_at, :, :3], axis=0)) / STEP
    assert rates.max() <= stop.creep + 1e-6
    assert tube.times[-1] >= stop.rests_at + 0.5


@pytest.mark.parametrize(
    "changes",
    [
        {"dynamics__x": "v * cos(yaw) + 0.01"},
        {"dynamics__y": "-v * sin(yaw)"},
        {"dynamics__y": "1.1 * v * sin(yaw)"},
        {"dynamics__y": "v * sin(yaw + 0.1)"},
        {"dynamics__x": "v * sin(yaw)", "dynamics__y": "v * cos(yaw)"},
        {"dynamics__x": "v * cos(2 * yaw)", "dynamics__y": "v * sin(2 * yaw)"},
        {"dynamics__x": "v * cos(0.1 - yaw)", "dynamics__y": "v * sin(0.1 - yaw)"},
        {"dynamics__x": "v * cos(yaw) * cos(yaw)", "dynamics__y": "v * sin(yaw) * cos(yaw)"},
        {"dynamics__x": "v / cos(yaw)", "dynamics__y": "v / sin(yaw)"},
        {"dynamics__x": "x * cos(yaw)", "dynamics__y": "x * sin(yaw)"},
        {"dynamics__yaw": "omega + 0.01 * sin(yaw)"},
        {"dynamics__v": "(speed - v) / 0.1 + 0.01 * y"},
    ],
    ids=str,
)
def test_model_that_depends_on_its_pose_is_not_taken_for_planar(tmp_path, changes):
    assert velocity_components(load_problem(template("diff_drive", tmp_path, **changes))) is None


def test_velocities_that_swing_into_each_other_keep_the_general_method(tmp_path):
    changes = {
        "dynamics__v": "(speed - v) / 0.1 + 8 * omega",
        "dynamics__omega": "(turn - omega) / 0.1 - 8 * v",
    }
    problem = load_problem(template("diff_drive", tmp_path, **changes))
    assert velocity_components(problem)
    assert StopTubes(Model(problem))._planar is None


@pytest.mark.parametrize("fault", ["command", "start", "domain"])
def test_what_is_undefined_gives_no_stop(tmp_path, fault):
    changes = {"dynamics__v": "(speed - v) / 0.1 + 0 * sqrt(0.7 - v)"}
    problem = load_problem(template("diff_drive", tmp_path, **changes))
    model = Model(problem)
    tubes = StopTubes(model)
    assert tubes._planar
    state = np.array([0, 0, np.nan if fault == "start" else 0, 0.5, 0])
    speed = {"command": np.nan, "domain": 1.0}.get(fault, 0.5)
    pending = [PendingCommands(ACTING, np.array([[0, speed], [0, 0]]))]
    start = model.start(state, 0.01 * np.eye(5), np.array(list(problem.inputs.values())))
    quality = EstimateQuality(np.zeros(5), 0.0, np.zeros((0, 2)))
    assert tubes.stop(start, pending, ACTING, quality).reach.lost


def stop_from_rest(folder, speed, error, **changes):
    """The stop of a base that the planar method is chosen for, after commands up to `speed`."""
    problem = load_problem(template("diff_drive", folder, **changes))
    model, zeros = Model(problem), np.zeros(len(problem.states))
    tubes = StopTubes(model)
    assert tubes._planar
    start = model.start(zeros, np.diag(zeros + error), np.array(list(problem.inputs.values())))
    pending = [PendingCommands(ACTING, np.array([[0, speed], [0, 0]]))]
    return tubes.stop(start, pending, ACTING, EstimateQuality(zeros, 0.0, np.zeros((0, 2))))


@pytest.mark.parametrize("term", ["0.005 * v / abs(v)", "1e-6 / v", "0 * sqrt(abs(v) - 1e-4)"])
def test_gap_in_the_domain_between_the_faces_gives_no_stop(tmp_path, monkeypatch, term):
    """The push keeps both faces away from the gap at v = 0."""
    monkeypatch.setattr(StopTubes, "_planar_is_as_tight", lambda *_: True)
    rate = f"(speed - v) / 0.15 + 0.5 * push - {term}"
    assert stop_from_rest(tmp_path, 0.5, 0.02, dynamics__v=rate).reach.lost


@pytest.mark.parametrize("speed", [0.21, 0.22, 0.23])
def test_speed_that_peaks_late_does_not_put_rest_off_by_a_whole_hold(tmp_path, speed):
    """Behind two lags, the speed passes `rest.speed` only after the command has ended."""
    changes = {
        "states": ["x", "y", "yaw", "v", "omega", "drive"],
        "dynamics__v": "(drive - v) / 0.2",
        "dynamics__drive": "(speed - drive) / 0.2",
        "initial__drive": 0,
        "robot__estimate__drive": "linear.y",
        "robot__uncertainty__floor__drive": 0.001,
    }
    assert stop_from_rest(tmp_path, speed, 0.001, **changes).rests_at < 0.6


@pytest.mark.parametrize("hold", [0, 0.001])
def test_short_hold_takes_few_sweeps(tmp_path, hold):
    stop = stop_from_rest(tmp_path, 0.5, 0.02, robot__rest={"hold": hold})
    assert stop.rests_at < 0.6
    assert len(stop.reach.ranges) < 20
