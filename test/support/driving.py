"""A `Guard` on a simulated robot."""

import numpy as np

from reach_monitor.simulation.ground_truth import GroundTruth
from reach_monitor.simulation.robot import SimulatorSettings
from reach_monitor.simulation.worst_case import WorstCaseRobot


class Drive:
    """Every error is at its bound. `world` has the obstacles, if the guard has to see them."""

    def __init__(self, guard, start=None, seed=0, world=None):
        self.guard, self.problem = guard, world or guard.problem
        state = [float((start or {}).get(name, 0)) for name in self.problem.states]
        self.robot = WorstCaseRobot(self.problem, SimulatorSettings(seed=seed), state, 0.0)
        self.states, self.decisions = [self.robot.state], []
        guard.reset()

    @property
    def state(self):
        return dict(zip(self.problem.states, self.robot.state.tolist(), strict=True))

    def clearance(self):
        """The least so far."""
        return GroundTruth(self.problem).clearances(np.array(self.states)).min()

    def run(self, seconds, command=None, until=lambda _: False):
        """Holds the command, or lets the network drive. Returns this stretch's decisions."""
        first, cycle = len(self.decisions), self.guard.cycle
        for k in range(first, first + round(seconds / cycle)):
            self._observe(k * cycle)
            self.decisions.append(self.guard.step(k * cycle, command))
            self.robot.command(list(self.decisions[-1].command.values()), k * cycle)
            self.states += self.robot.advance((k + 1) * cycle)
            if until(self.state):
                break
        return self.decisions[first:]

    def _observe(self, now):
        estimate, fields = self.robot.estimate(), self.problem.robot.estimate
        values = [estimate.values[estimate.names.index(field)] for field in fields]
        self.guard.observe_state(now, dict(zip(self.problem.states, values, strict=True)))
        if self.problem.robot.scan:
            scan = self.robot.scan()
            fan = {key: getattr(scan, key) for key in ("angle_min", "angle_increment", "range_max")}
            self.guard.observe_scan(now, scan.ranges, **fan)
