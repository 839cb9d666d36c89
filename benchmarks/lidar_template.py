"""The figures of docs/simulation.md on the `lidar` template.

python benchmarks/lidar_template.py
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from common import hardware
from navigation.foresight import heading_widths

from reach_monitor import Tube, load_problem
from reach_monitor.campaign.batches import run_campaign
from reach_monitor.campaign.runs import Campaign, Plan
from reach_monitor.campaign.statistics import campaign_statistics
from reach_monitor.problem.definition import Problem, robot_of
from reach_monitor.problem.templates import DATA
from reach_monitor.reach.engine import box_zonotope
from reach_monitor.safety.proof.stop import StopTubes
from reach_monitor.safety.state.model import Model
from reach_monitor.simulation.faulty_loop import Step

HEADER = (
    "| Policy | Runs | Collisions, unguarded | Guarded | Goals, unguarded | Guarded "
    "| Cycles corrected |\n" + "|---" * 7 + "|"
)
RUNS, WATCHED_RUNS = 70, 3
TIMES = np.array([0.5, 1.0])


@dataclass(frozen=True)
class Blind(Plan):
    """The same robot and rooms, under the `diff_drive` template's policy."""

    def load(self) -> Problem:
        return replace(super().load(), policy=load_problem(DATA / "diff_drive.yaml").policy)


def row(name: str, plan: Plan) -> str:
    fields = campaign_statistics(list(run_campaign(plan, RUNS, 1)))
    arms = fields["unguarded"], fields["guarded"]
    counts = [arm[key] for key in ("violations", "goals") for arm in arms]
    reasons = fields["guarded"]["reasons"]
    corrected = reasons.get("CORRECTING", 0) / sum(reasons.values())
    return f"| {name} | {RUNS} | {' | '.join(map(str, counts))} | {corrected:.1%} |"


def headings(plan: Plan) -> str:
    """The median width of the look-ahead's heading, and of that under any command."""
    campaign = Campaign(plan)
    problem = campaign.problem
    tubes: list[Tube] = []

    def watch(step: Step) -> None:
        tubes.extend(cycle.ahead.reach.tube for cycle in step.cycles if cycle.ahead)

    for number in range(WATCHED_RUNS):
        campaign.play(number, "guarded", watch)
    model = Model(problem)
    open_loop, limits = StopTubes(model), np.array(robot_of(problem).limits)

    def under_any_command(tube: Tube) -> Tube:
        start = np.column_stack([tube.lower[0], tube.upper[0]])
        states = box_zonotope([*start, *model.problem.inputs.values()])
        return open_loop.planar_hold(states, limits, TIMES[-1]).tube

    ahead, widest = (
        np.median([heading_widths(tube, TIMES) for tube in group], axis=0).round(2)
        for group in (tubes, map(under_any_command, tubes))
    )
    return f"{len(tubes)} look-aheads at {TIMES} s: {ahead} rad, and {widest} under any command"


def main() -> None:
    lidar, blind = (kind(DATA / "lidar.yaml", duration=12.0) for kind in (Plan, Blind))
    print(f"{hardware()}\n\n{headings(lidar)}\n\n{HEADER}", flush=True)
    print(row("Lidar", lidar), flush=True)
    print(row("Blind", blind))


if __name__ == "__main__":
    main()
