import math

import numpy as np
import pytest

from reach_monitor import Guard, ProblemError
from support.problems import template

gymnasium = pytest.importorskip("gymnasium", reason="needs the gym extra")

from reach_monitor.gym import GuardWrapper  # noqa: E402


class Room(gymnasium.Env):
    """The diff_drive template's robot. An episode ends at the pillar."""

    action_space = gymnasium.spaces.Box(-1.2, 1.2, (2,))
    observation_space = gymnasium.spaces.Box(-np.inf, np.inf, (5,), np.float64)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.state = np.array([1.0, 0, 0, 0, 0])
        return self.state.copy(), {}

    def step(self, action):
        assert self.action_space.contains(action)
        for _ in range(10):
            _, _, yaw, v, omega = self.state
            rates = [v * math.cos(yaw), v * math.sin(yaw), omega, *(action - self.state[3:]) / 0.15]
            self.state += 0.005 * np.array(rates)
        has_crashed = math.hypot(self.state[0] - 2.5, self.state[1]) < 0.6
        return self.state.copy(), 0.0, has_crashed, False, {"own": 1}


def observe(guard, time, observation, info):
    guard.observe_state(time, dict(zip(guard.problem.states, observation, strict=True)))


def episode(env):
    env.reset()
    return [env.step(np.array([0.5, 0], np.float32)) for _ in range(70)]


def test_agent_that_would_crash_is_steered_in_every_episode(tmp_path):
    assert any(step[2] for step in episode(Room()))
    env = GuardWrapper(Room(), Guard(template("diff_drive", tmp_path, False)), observe)
    first, second = episode(env), episode(env)
    assert not any(step[2] for step in first)
    assert {"policy", "corrected"} <= {step[4]["guard"].driver for step in first}
    assert first[-1][4]["own"] == 1
    assert first[-1][0].tolist() == second[-1][0].tolist()


def test_actions_that_are_not_the_controls_are_refused(tmp_path):
    guard, room = Guard(template("diff_drive", tmp_path, False)), Room()
    with pytest.raises(ProblemError, match="one number for each of speed, turn"):
        GuardWrapper(room, guard, observe).step([1.0])
    room.action_space = gymnasium.spaces.Discrete(5)
    with pytest.raises(ProblemError, match="ActionWrapper"):
        GuardWrapper(room, guard, observe)
