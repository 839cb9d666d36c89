"""Drives the planar tube."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from reach_monitor.arithmetic.forms import new_forms
from reach_monitor.arithmetic.pinned import pin
from reach_monitor.arithmetic.region import new_region
from reach_monitor.arithmetic.simd import BLOCK, new_table
from reach_monitor.arithmetic.tape import make_tape, table_rows
from reach_monitor.arithmetic.zonotope import Zonotope, reduced
from reach_monitor.arrays import Array
from reach_monitor.problem.definition import Problem, robot_of
from reach_monitor.problem.expression import variable
from reach_monitor.reach.engine import Recorder
from reach_monitor.reach.loop import variable_names
from reach_monitor.reach.open_loop import IDLE_NETWORK
from reach_monitor.reach.probes import Probes
from reach_monitor.reach.tube import Reach
from reach_monitor.safety.proof.planar.sectors import new_sectors
from reach_monitor.safety.proof.planar.structure import Component
from reach_monitor.safety.proof.planar.sweeps import Work
from reach_monitor.safety.proof.planar.tube import Base, Plan, compute_tube
from reach_monitor.safety.proof.planar.velocities import new_velocities
from reach_monitor.safety.state.commands import PendingCommands

_TOLERANCE, _FINE_TOLERANCE = 1e-4, 1e-5
_MOST_SYMBOLS = 256
_MOST_SECTORS = 4000
_MOST_SWEEPS = 2000
_LEAST_HOLD = 0.2
"""Seconds. No sweep outlasts the hold, so a shorter one would cut braking into countless sweeps."""
_OVERTIME = 1e-6
"""Seconds by which the tube outlasts `rest.hold`, so that rounding cannot leave it short."""


class PlanarEngine(Recorder):
    """Computes the tubes of a stopping loop whose velocity has these `components`.

    Each pose of `probes` must be the robot's, in some fixed frame, and it must watch the rates of
    `rest.states`. A start set has a row for each state, input and control.
    """

    def __init__(self, problem: Problem, components: Sequence[Component], probes: Probes) -> None:
        super().__init__(
            problem, IDLE_NETWORK, _MOST_SWEEPS, extended=problem, probes=probes, is_open=True
        )
        robot = robot_of(problem)
        self._rest = robot.rest
        names = variable_names(problem)
        states = len(problem.states)
        world = [problem.states[k] for k in robot.pose]
        poses = [list(pose) for pose in probes.poses]
        if world not in ([part.name for part in pose] for pose in poses):
            poses.append(list(map(variable, world)))
        frames = make_tape([part for pose in poses for part in pose], names)
        results = [*problem.dynamics, *(part for item in components for part in item)]
        tape = make_tape(results, names, problem.disturbances)
        self._base = pin(Base(frames=frames, components=len(components)))
        work = Work(
            pose=np.array(robot.pose, np.int64),
            world=[[part.name for part in pose] for pose in poses].index(world),
            resting=np.array([problem.states.index(x) for x in robot.rest.states], np.int64),
            velocities=new_velocities(tape, states, sorted({*range(states)} - {*robot.pose})),
            centers=np.zeros((len(poses), 2)),
            sectors=new_sectors(len(poses), _MOST_SECTORS),
            yaws=np.zeros((len(poses), 2)),
            swept_yaws=np.zeros((len(poses), 2)),
            first_sectors=np.zeros(len(poses), np.int64),
            swept=np.zeros((len(names), 2)),
            centripetal=np.zeros(1),
            instant=np.zeros((2, states)),
            sides=new_table(2, BLOCK),
            region=new_region(len(names), max(_MOST_SYMBOLS, 2 * len(names))),
            forms=new_forms(max(map(table_rows, (frames, self._loop.conditions))), len(names)),
            margins=np.zeros(len(problem.safe)),
        )
        self._work = pin(work)

    def stop(
        self,
        start: Zonotope,
        commands: Sequence[PendingCommands],
        fallback: Array,
        acting_time: float,
        is_fine: bool,
    ) -> Reach:
        """The tube until the robot has rested for `rest.hold`, or should have.

        For `acting_time`, the base may follow the box `fallback` or any of the commands that still
        last. From then on it follows the fallback.
        """
        rest = self._rest
        hold = max(rest.hold, _LEAST_HOLD) + _OVERTIME
        plan = Plan(
            boxes=np.array([fallback, *(item.box for item in commands)]),
            lasts=np.array([math.inf, *(min(item.seconds, acting_time) for item in commands)]),
            acting_time=acting_time,
            rest_speed=float(rest.speed),
            rest_hold=hold,
            end=acting_time + rest.within + hold,
            tolerance=_FINE_TOLERANCE if is_fine else _TOLERANCE,
        )
        return self._follow(start, plan)

    def hold(self, start: Zonotope, commands: Array, seconds: float) -> Reach:
        """The tube under any commands in one box, for so many seconds."""
        plan = Plan(
            boxes=np.array([commands]),
            lasts=np.array([math.inf]),
            acting_time=float(seconds),
            rest_speed=0.0,
            rest_hold=0.0,
            end=float(seconds),
            tolerance=_TOLERANCE,
        )
        return self._follow(start, plan)

    def _follow(self, start: Zonotope, plan: Plan) -> Reach:
        start = reduced(start, self._work.region.start.generators.shape[1])
        outcome = compute_tube(self._loop, self._base, plan, start, self._work, self._record)
        return self._read(outcome)
