"""`verify` casts a policy's beams at the problem's obstacles and map."""

import cmath

import numpy as np
import pytest
import yaml

from reach_monitor import ProblemError, load_problem, verify
from support.lidar_policy import PlainPolicy, lidar_problem
from support.scanners import cast, post, room

PLAIN_ROBOT = {
    "disturbances": None,
    "definitions": {"bearing": "wrap(atan2(goal_y - y, goal_x - x) - yaw)"},
    "dynamics__v": "(speed - v) / lag",
    "dynamics__omega": "(turn - omega) / lag",
    "initial": {
        "x": [0.599, 0.601],
        "y": [0.199, 0.201],
        "yaw": [-0.001, 0.001],
        "v": 0,
        "omega": 0,
    },
    "horizon": 2,
}
WALLS = room(-1, -1.5, 4, 1.5)


def final_state(world, x, y, yaw):
    policy, state = PlainPolicy(), np.array([x, y, yaw, 0, 0])

    def rate(s):
        return np.array([s[3] * np.cos(s[2]), s[3] * np.sin(s[2]), s[4], *(command - s[3:]) / 0.1])

    def look(angles):
        origin = complex(*state[:2]) + cmath.rect(-0.032, state[2])
        return cast(world, origin, np.exp(1j * (state[2] + angles)))

    for _ in range(20):
        command = np.array(policy.act(complex(*state[:2]), state[2], look))
        for _ in range(20):
            state = state + 0.005 * rate(state + 0.0025 * rate(state))
    return state


def with_map(folder):
    """A block in a room, both as a map that is turned by a quarter."""
    cells = np.full((50, 30), 254, np.uint8)
    cells[23:27, 10:14] = 0
    (folder / "map.pgm").write_bytes(b"P5 30 50 255 " + cells[::-1].tobytes())
    keys = {"image": "map.pgm", "resolution": 0.1, "origin": [4, -1.5, "pi / 2"], "negate": 0}
    keys |= {"occupied_thresh": 0.65, "free_thresh": 0.1}
    (folder / "map.yaml").write_text(yaml.safe_dump(keys))
    return {"robot__obstacles": None, "robot__map": {"file": "map.yaml"}}


@pytest.mark.parametrize("is_map", [False, True])
def test_narrow_tube_holds_independent_runs(tmp_path, is_map):
    changes = with_map(tmp_path) if is_map else {}
    world = WALLS + (room(1.3, -0.5, 1.7, -0.1) if is_map else [post(1.5, -0.3, 0.2)])
    changes |= PLAIN_ROBOT
    tube = verify(load_problem(lidar_problem(tmp_path, **changes))).tube
    assert tube.times[-1] == 2
    assert (tube.upper - tube.lower)[-1, :2].max() < 0.1
    for signs in np.random.default_rng(0).choice([-1, 0, 1], (8, 3)):
        state = final_state(world, *([0.6, 0.2, 0] + 0.001 * signs))
        assert (tube.lower[-1] <= state + 1e-5).all()
        assert (state - 1e-5 <= tube.upper[-1]).all()


@pytest.mark.parametrize(
    ("condition", "verdict"),
    [
        ("x < 1.1", "verified"),
        ("x < 0.8", "falsified"),
        ({"holds": "x < 0.8", "during": [0, 0.5]}, "verified"),
        ({"holds": "x > 0.8", "during": [0.5, 0.5]}, "falsified"),
    ],
)
def test_verdict_follows_what_the_policy_sees(tmp_path, condition, verdict):
    path = lidar_problem(tmp_path, **PLAIN_ROBOT, safe=[condition], goal=["x > 0.8"])
    assert verify(load_problem(path), max_cells=20).verdict == verdict


def test_memory_lasts_through_a_counterexamples_switches(write):
    """The command counts the runs, so x ends at 0.1 (1 + ... + 10), and only then passes 5.4."""
    changes = {"policy__observation": ["previous(u) + 1"], "disturbances": {"w": [-0.01, 0.01]}}
    changes |= {"gain": [[1]], "dynamics__x": "u + w", "initial__x": 0}
    verdicts = [
        verify(load_problem(write(**changes, safe=[f"x < {x}"]))).verdict for x in (5.4, 5.6)
    ]
    assert verdicts == ["falsified", "verified"]


@pytest.mark.parametrize(
    ("changes", "words"),
    [({"method": "interaction"}, "cannot follow beams"), ({"robot__map": {}}, "Name its 'file'")],
)
def test_what_cannot_be_verified_is_named(tmp_path, changes, words):
    with pytest.raises(ProblemError, match=words):
        verify(load_problem(lidar_problem(tmp_path, **changes)))


def test_huge_observation_is_not_cut_to_the_usual_range_of_the_outputs(write):
    """The command is 5, so x rises by 0.5."""
    changes = {"policy__observation": ["previous(x)"], "initial__x": 5e9, "horizon": 0.1}
    result = verify(load_problem(write(gain=[[1e-9]], **changes, safe=["x < 5e9 + 0.3"])))
    assert result.verdict == "falsified"
    assert result.tube.upper[-1, 0] - 5e9 == pytest.approx(0.5, abs=1e-4)


def test_beams_follow_the_pose_of_the_same_run(write):
    """The speed is 2 less the range to a wall at x = 2, which is x. So x can end at 0.55."""
    robot = {
        "estimate": {"x": "position.x", "y": "position.y", "yaw": "orientation.yaw"},
        "command": {"u": "linear.x"},
        "fallback": {"u": 0},
        "footprint": 0.1,
        "scan": {},
        "obstacles": {"room": {"polygon": [[-2, -2], [2, -2], [2, 2], [-2, 2]], "keep": "in"}},
    }
    changes = {"states": ["x", "y", "yaw"], "dynamics": {"x": "u", "y": 0, "yaw": 0}}
    changes |= {"policy__beams": {"ahead": {"from": 0, "to": 0, "count": 1}}, "robot": robot}
    changes |= {"policy__observation": ["ahead - 2"], "horizon": 0.1}
    changes |= {"initial": {"x": [-0.5, 0.5], "y": 0, "yaw": 0}}
    for limit, verdict in ((0.54, "falsified"), (0.56, "verified")):
        path = write(gain=[[-1]], **changes, goal=[f"x < {limit}"])
        assert verify(load_problem(path)).verdict == verdict
