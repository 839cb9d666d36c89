"""What Monitor, Arbiter and PolicyRunner share: following estimates, inputs and the clock."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from reach_monitor.problem.definition import Problem, Range, robot_of
from reach_monitor.safety.clock import Rewinds
from reach_monitor.safety.settings import Settings
from reach_monitor.safety.state.estimate import Estimate
from reach_monitor.safety.state.frames import Frames
from reach_monitor.safety.state.inputs import Inputs
from reach_monitor.safety.state.localization import Localization, Reading, is_located_by_tf
from reach_monitor.safety.state.transforms import Transform, Transforms


class Listener:
    """Keeps the newest estimate and inputs, and forgets them when the clock jumps back.

    `now` is always the time of arrival, in seconds. Inputs go stale after `inputs_timeout`
    seconds, or never if that is 0.
    """

    _places_obstacles = True
    """Whether it needs the recent odometry, to place what the sensors see."""

    def __init__(self, problem: Problem, settings: Settings, inputs_timeout: float = 0.0) -> None:
        self.problem = problem
        self._robot = robot_of(problem)
        self.period = self._robot.cycle
        """Seconds between two cycles of the monitor."""
        self._localization_settings = settings
        self.transforms = Transforms(settings.transform_timeout)
        self._localization = self._new_localization()
        self._inputs_timeout = inputs_timeout
        self.forget_inputs()
        self._rewinds = Rewinds(tolerance=self.period / 4)

    @property
    def needs_tf(self) -> bool:
        """Whether it has any use for `observe_transforms`."""
        return is_located_by_tf(self.problem, self._localization_settings)

    @property
    def wants_fix(self) -> bool:
        """Whether the localizer should be asked for a new pose."""
        return self._localization.wants_fix

    def _frames_at(self, reading: Reading) -> Frames:
        """The frames of the world, as seen from this estimate."""
        state, pose = reading.state, self._robot.pose
        position = (state.item(pose[0]), state.item(pose[1])) if pose else (0.0, 0.0)
        base = self._localization.base_frame
        return Frames(self._robot, self.transforms, base, reading.stamp, position)

    def _notice(self, now: float) -> None:
        """Starts afresh if the clock has jumped back, as when a simulation restarts. Every public
        method that takes the time calls this first."""
        if self._rewinds.has_jumped_back(now):
            self.forget()

    def forget(self) -> None:
        """Drops all that was observed, but for the inputs and static tf. Subclasses extend this."""
        self.transforms.forget()
        self._localization = self._new_localization()

    def _new_localization(self) -> Localization:
        settings = self._localization_settings
        return Localization(self.problem, settings, self.transforms, self._places_obstacles)

    def forget_inputs(self) -> None:
        """Goes back to the inputs of the problem file."""
        self._inputs = Inputs(self.problem, self._inputs_timeout)

    def enter(self, problem: Problem) -> None:
        """Starts afresh, in a problem that differs only in its obstacles and its inputs' values."""
        self._inputs = Inputs(problem, self._inputs_timeout)
        self.forget()

    def observe(self, estimate: Estimate, now: float) -> None:
        """Takes odometry, or an estimate of named states."""
        self._notice(now)
        self._localization.observe(estimate, now)

    def observe_fix(self, fix: Estimate, now: float) -> None:
        """Takes a localizer's pose, such as AMCL's."""
        self._notice(now)
        self._localization.observe_fix(fix)

    def observe_transforms(
        self, transforms: Iterable[Transform], is_static: bool, now: float
    ) -> None:
        """Takes a message from /tf, or from /tf_static."""
        self._notice(now)
        self.transforms.observe(transforms, is_static, now)

    def observe_inputs(self, values: Sequence[float], frame: str, now: float) -> None:
        """Takes a value for each of `robot.inputs`, such as a goal's coordinates."""
        self._notice(now)
        self._inputs.observe(values, frame, now)

    def observe_input_ranges(self, ranges: Sequence[Range], stamp: float) -> None:
        """Takes a range for each of `robot.inputs`, from a caller that keeps them itself. The stamp
        only starts their time-out, and is not checked for a jump back."""
        self._inputs.observe(ranges, "", stamp)
