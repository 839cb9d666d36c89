"""Campaigns on variations of a problem file, which `reach-monitor simulate` does not offer."""

from __future__ import annotations

from dataclasses import dataclass, replace

from reach_monitor.campaign.runs import Plan
from reach_monitor.problem.definition import Problem, robot_of


@dataclass(frozen=True)
class VariedPlan(Plan):
    intervention: str | None = None
    """Overrides the file's."""
    drops_network: bool = False
    """Whether the careless driver takes the place of the file's network."""

    def load(self) -> Problem:
        problem = super().load()
        if self.drops_network:
            policy = replace(problem.policy, network=None, observation=(), action=())
            problem = replace(problem, policy=policy)
        if self.intervention:
            robot = replace(robot_of(problem), intervention=self.intervention)
            problem = replace(problem, robot=robot)
        return problem
