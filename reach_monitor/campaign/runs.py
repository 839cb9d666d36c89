"""Seeded runs of one problem under each guard. A run depends only on the plan and its number."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from reach_monitor.arrays import Array
from reach_monitor.campaign.alarms import sampled_clearances
from reach_monitor.campaign.trial import Outcome, Trial
from reach_monitor.network.loading import load_network
from reach_monitor.problem.definition import Problem, robot_of
from reach_monitor.problem.loader import load_problem
from reach_monitor.problem.map_file import read_map_file
from reach_monitor.reach.sampling import Controller
from reach_monitor.safety.arbiter import Arbiter
from reach_monitor.safety.settings import ArbiterSettings, MonitorSettings
from reach_monitor.simulation.amcl import Amcl
from reach_monitor.simulation.backends import make_robot
from reach_monitor.simulation.drivers import CarelessDriver, make_policy
from reach_monitor.simulation.faults import TYPICAL, WORST, Hijacker
from reach_monitor.simulation.faulty_loop import FaultyLoop, Step
from reach_monitor.simulation.ground_truth import GroundTruth, Walls
from reach_monitor.simulation.guards import (
    AnyGuard,
    ReusableMonitor,
    TimeToCollision,
    TimeToCollisionSettings,
)
from reach_monitor.simulation.left_out import without_sources
from reach_monitor.simulation.lidar import Lidar
from reach_monitor.simulation.quirks import draw_lidars
from reach_monitor.simulation.robot import SimulatorSettings
from reach_monitor.simulation.scene import Scene, draw_scene, starts_of, with_walkers
from reach_monitor.simulation.walkers import Crowd, check_walkers
from reach_monitor.simulation.worst_case import WorstCaseRobot

_SCENE, _ROBOT, _LINKS, _HIJACKER, _SAMPLING, _LIDARS, _WALKERS, _AMCL = range(8)
"""The numbers of the random streams. Each is the same under every guard."""
Watcher = Callable[[Step], None]


@dataclass(frozen=True)
class Plan:
    """What all runs of a campaign share. Times are in seconds."""

    problem: Path
    duration: float
    seed: int = 0
    backend: str = "model"
    is_worst_case: bool = False
    hostile: float = 0.0
    """The share of runs in which the policy is hijacked."""
    gap: float | None = math.inf
    """See `draw_scene`."""
    patience: float = 2.0
    """A run ends once the fallback has driven for this long."""
    horizon: float | None = None
    """Overrides the file's."""
    baseline: TimeToCollisionSettings | None = None
    counts_alarms: bool = False
    walkers: int = 0
    estimate_type: str = "auto"
    """With "pose", the robot has AMCL."""

    @property
    def arms(self) -> tuple[str, ...]:
        """The guards under which each run is played."""
        return ("guarded", "unguarded", "baseline") if self.baseline else ("guarded", "unguarded")

    @property
    def is_at_the_bounds(self) -> bool:
        """Whether the robot's own errors are. A physics engine makes its own."""
        return self.is_worst_case and self.backend == "model"

    def load(self) -> Problem:
        """The problem as the campaign plays it."""
        problem = without_sources(load_problem(self.problem))
        return replace(problem, horizon=self.horizon or problem.horizon)

    def hijacker(self, limits: Array, random: np.random.Generator) -> Hijacker:
        """What takes the policy over in a hostile run."""
        return Hijacker(limits, self.duration, random)

    def told(self, known: Problem) -> Problem:
        """What the guard is told of a scene. A plan that lies here shows that runs can fail."""
        return known


@dataclass(frozen=True)
class Alarms:
    """The sampled clearance of each cycle of a guarded run, and which guards flagged it."""

    clearances: Array
    flags: dict[str, list[bool]]
    """Of the monitor, and of the guards that watched it."""


@dataclass(frozen=True)
class Result:
    number: int
    outcomes: dict[str, Outcome]
    alarms: Alarms | None


class Campaign:
    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.problem = problem = plan.load()
        limits = np.array(robot_of(problem).limits)
        starts_of(problem)  # Raises if the file gives no start.
        if plan.counts_alarms and not problem.policy.has_network:
            raise problem.source.error(
                ("policy",),
                "--alarms samples what the network would do, and there is none",
                "Name policy.network, or leave the option out.",
            )
        if plan.walkers:
            check_walkers(problem)
        if plan.counts_alarms and problem.policy.sees_or_remembers:
            raise problem.source.error(
                ("policy",),
                "--alarms samples from the state alone, and this policy has beams or memory",
                "Leave the option out.",
            )
        self._walls = _walls(problem)
        self._policy = make_policy(problem, plan.estimate_type)
        if problem.policy.has_network:
            self._controller = Controller(problem, load_network(problem))
        self._limits = limits if np.isfinite(limits).all() else self._command_limits()
        self._monitors: dict[float, ReusableMonitor] = {}

    def _command_limits(self) -> Array:
        """The range of the policy's commands near the initial set, as [control, lower or upper]."""
        problem = self.problem
        random = np.random.default_rng(0)
        middle = [item.middle for item in problem.require_initial()]
        others = {k: v.middle for k, v in (problem.inputs | problem.disturbances).items()}
        beams = {name: random.uniform(0.2, 5.0, 500) for name in problem.policy.beam_names}
        states = random.normal(middle, 2.0, (500, len(middle)))
        commands = self._controller(states, {**others, **beams})
        commands = np.nan_to_num(commands, copy=False, posinf=0, neginf=0)
        return np.array([commands.min(axis=0), commands.max(axis=0)]).T

    def _random(self, number: int, stream: int) -> np.random.Generator:
        return np.random.default_rng([self.plan.seed, number, stream])

    def scene(self, number: int) -> Scene:
        plan = self.plan
        scene = draw_scene(self.problem, self._walls, plan.gap, self._random(number, _SCENE))
        if plan.walkers:
            scene = with_walkers(scene, plan.walkers, self._random(number, _WALKERS))
        return replace(scene, known=plan.told(scene.known))

    def lidars(self, number: int) -> dict[str, Lidar] | None:
        """The run's scanners by name, or None for perfect ones."""
        if not self.plan.is_at_the_bounds:
            return None
        random = self._random(number, _LIDARS)
        return draw_lidars(robot_of(self.problem), bool(self.plan.walkers), random)

    def _monitor(self, scene: Scene, tubes: float) -> ReusableMonitor:
        if tubes not in self._monitors:
            settings = MonitorSettings(
                estimate_type=self.plan.estimate_type, refinement_tubes=tubes
            )
            self._monitors[tubes] = ReusableMonitor(self.problem, settings)
        self._monitors[tubes].enter(scene.known)
        return self._monitors[tubes]

    def _guards(self, arm: str, scene: Scene) -> dict[str, AnyGuard]:
        plan = self.plan
        guards = dict[str, AnyGuard]()
        is_compared = arm == "guarded" and plan.counts_alarms
        if arm == "guarded":
            guards["guarded"] = self._monitor(scene, MonitorSettings().refinement_tubes)
        if is_compared:
            guards["unrefined"] = self._monitor(scene, 0)
        if plan.baseline and (is_compared or arm == "baseline"):
            guards["baseline"] = TimeToCollision(scene.known, self._walls, plan.baseline)
        return guards

    def _loop(self, number: int, scene: Scene, guards: list[AnyGuard]) -> FaultyLoop:
        plan = self.plan
        chance = self._random(number, _HIJACKER)
        settings = SimulatorSettings(
            backend=plan.backend, seed=int(self._random(number, _ROBOT).integers(2**62))
        )
        make = WorstCaseRobot if plan.is_at_the_bounds else make_robot
        robot = make(scene.world, settings, scene.start.tolist(), 0.0)
        if scene.walkers:
            robot.crowd = Crowd(scene.world, scene.walkers)
        self._policy.enter(scene.known)
        if isinstance(self._policy, CarelessDriver):
            self._policy.goal = scene.goal
        # Without the wait, the policy drives on every safe verdict, so each one is put to the test.
        recovery_time = 0.0 if plan.is_worst_case else ArbiterSettings().recovery_time
        wiring = ArbiterSettings(estimate_type=plan.estimate_type, recovery_time=recovery_time)
        amcl = None
        if plan.estimate_type == "pose":
            amcl = Amcl(robot_of(self.problem), self._random(number, _AMCL))
        hijacker = None
        if chance.random() < plan.hostile:
            hijacker = plan.hijacker(self._limits, chance)
        return FaultyLoop(
            robot,
            self._policy,
            guards=guards,
            arbiter=Arbiter(scene.known, wiring) if guards else None,
            hijacker=hijacker,
            faults=WORST if plan.is_worst_case else TYPICAL,
            duration=plan.duration,
            random=self._random(number, _LINKS),
            lidars=self.lidars(number),
            amcl=amcl,
        )

    def play(
        self, number: int, arm: str, watch: Watcher = lambda _: None, scene: Scene | None = None
    ) -> tuple[Outcome, Alarms | None]:
        """Plays one run under one guard. `watch` sees every step."""
        plan = self.plan
        scene = scene or self.scene(number)
        guards = self._guards(arm, scene)
        truth = GroundTruth(scene.world, self._walls)
        loop = self._loop(number, scene, list(guards.values()))
        log = _CycleLog(scene, list(guards)) if arm == "guarded" and plan.counts_alarms else None

        def watch_both(step: Step) -> None:
            watch(step)
            if log:
                log.add(step, loop.robot.state)

        trial = Trial(loop, scene, truth, has_contacts=plan.backend != "model")
        outcome = trial.run(plan.duration, plan.patience, watch_both)
        if not (log and log.estimates):
            return outcome, None
        random = self._random(number, _SAMPLING)
        estimates = np.array(log.estimates)
        clearances = sampled_clearances(scene.world, truth, self._controller, estimates, random)
        return outcome, Alarms(clearances, log.flags)

    def run(self, number: int, watch: Watcher = lambda _: None) -> Result:
        """Plays one run under every guard. `watch` sees the steps of the guarded arm."""
        scene = self.scene(number)
        guarded, alarms = self.play(number, "guarded", watch, scene)
        outcomes = {"guarded": guarded}
        for arm in self.plan.arms[1:]:
            outcomes[arm], _ = self.play(number, arm, scene=scene)
        return Result(number, outcomes, alarms)


class _CycleLog:
    """Records each cycle's flags, and the set that the guards had for the state.

    That set is the newest estimate, shifted by as much as the robot has moved since.
    """

    def __init__(self, scene: Scene, guards: list[str]) -> None:
        self._robot = robot_of(scene.world)
        period = self._robot.cycle
        self._tick = period / 2
        self._truths: list[Array] = []
        self._error: Array | None = None
        self.estimates: list[tuple[Array, Array]] = []
        self.flags: dict[str, list[bool]] = {name: [] for name in guards}

    def add(self, step: Step, state: Array) -> None:
        robot = self._robot
        self._truths.append(state)
        for estimate in step.estimates[-1:]:
            assert estimate.covariance is not None
            places = [estimate.names.index(name) for name in robot.estimate]
            error = estimate.values[places] - self._truths[round(estimate.stamp / self._tick)]
            is_angle = np.char.startswith(robot.estimate, "orientation.")
            self._error = np.where(is_angle, (error + math.pi) % math.tau - math.pi, error)
            deviations = np.sqrt(estimate.covariance.diagonal()[places])
            self._widths = np.maximum(robot.sigmas * deviations, robot.floor)
        if step.cycles and self._error is not None:
            self.estimates.append((state + self._error, self._widths))
            for flags, cycle in zip(self.flags.values(), step.cycles, strict=True):
                flags.append(not cycle.passes)


def _walls(problem: Problem) -> Walls | None:
    robot = robot_of(problem)
    if robot.map is None:
        return None
    if robot.map.file is None:
        raise problem.source.error(
            ("robot", "map"), "a simulation has no map topic", "Name the map's 'file'."
        )
    grid, _ = read_map_file(robot.map.file, robot.frame)
    return Walls(problem, grid)
