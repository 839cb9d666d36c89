"""A Gymnasium wrapper that puts a `Guard` between an agent and its environment.

It needs the extra `gym`. See docs/guard.md.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, SupportsFloat

import numpy as np

from reach_monitor.problem.errors import ProblemError
from reach_monitor.safety.guard import Guard

try:
    import gymnasium
except ImportError as error:
    raise ImportError("reach_monitor.gym needs Gymnasium. Run: pip install gymnasium") from error

__all__ = ["GuardWrapper"]

Observer = Callable[[Guard, float, Any, dict[str, Any]], object]


class GuardWrapper(gymnasium.Wrapper[Any, Any, Any, Any]):
    """Passes each of the agent's actions through a `Guard` before the environment gets it.

    One step of the environment must last `robot.cycle`, and its action must be the problem's
    controls, in their order and units.

    `observe(guard, t, observation, info)` passes the state, and any scan or inputs, to the guard.
    It is called after every reset and step. Each step's `info["guard"]` is the `GuardDecision`.
    """

    def __init__(self, env: gymnasium.Env[Any, Any], guard: Guard, observe: Observer) -> None:
        super().__init__(env)
        if not isinstance(guard, Guard) or not callable(observe):
            raise ProblemError("GuardWrapper: give it an environment, a Guard and a function.")
        controls = guard.problem.controls
        space = env.action_space
        is_box = isinstance(space, gymnasium.spaces.Box) and space.dtype in (np.float32, np.float64)
        if not is_box or space.shape != (len(controls),):
            raise ProblemError(
                f"GuardWrapper: the action space is {space}, not a Box of float32 or float64 for "
                f"{', '.join(controls)}. Put an ActionWrapper for other actions outside this one."
            )
        self.guard = guard
        self._observe = observe
        self._steps = 0

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        self.guard.reset()
        self._steps = 0
        self._observe(self.guard, 0.0, observation, info)
        return observation, info

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        guard = self.guard
        controls = self.guard.problem.controls
        if np.shape(action) != (len(controls),):
            raise ProblemError(
                f"GuardWrapper: the action has the shape {np.shape(action)}. "
                f"Give one number for each of {', '.join(controls)}."
            )
        decision = guard.step(self._steps * guard.cycle, dict(zip(controls, action, strict=True)))
        sent = np.array(list(decision.command.values()), self.env.action_space.dtype)
        observation, reward, terminated, truncated, info = self.env.step(sent)
        self._steps += 1
        self._observe(guard, self._steps * guard.cycle, observation, info)
        return observation, reward, terminated, truncated, info | {"guard": decision}
