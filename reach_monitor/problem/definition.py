"""A validated problem: what the rest of the package works from."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from reach_monitor.problem.document import Source
from reach_monitor.problem.expression import Expression
from reach_monitor.problem.memory import Remembered
from reach_monitor.problem.robot_definition import Robot

if TYPE_CHECKING:
    from reach_monitor.problem.beams import BeamVector

METHODS = ("interaction_affine", "interaction", "interconnection", "intersection", "input_output")
BOUNDS = ("auto", "crown", "ibp", "lirpa_crown", "lirpa_alpha_crown", "lirpa_ibp")
CORNERS = ("lower", "upper", "lower_upper", "upper_lower")
"""The corners that `interaction` can expand about. A name gives the side of the states, and then
the side of the controls if that differs."""
ACTIVATIONS = ("relu", "leaky_relu", "elu", "tanh", "sigmoid", "softplus", "swish", "identity")
TIME_TOLERANCE = 1e-9
"""A time this close to a whole number of periods, in periods, is taken to be that number."""


class Range(NamedTuple):
    """The closed interval [low, high]."""

    low: float
    high: float

    @property
    def middle(self) -> float:
        return self.low / 2 + self.high / 2


@dataclass(frozen=True)
class Condition:
    """A requirement, which holds wherever `margin` is at least 0. It applies from `start` to `end`,
    in seconds."""

    text: str
    margin: Expression
    negation: Expression
    """The requirement is broken wherever this is at least 0. A negative margin does not show that:
    at x = 1e-305, `x > 0` holds, but by too little for its margin."""
    start: float = 0.0
    end: float = math.inf


@dataclass(frozen=True)
class Policy:
    """The controller: `observation` gives the network's inputs, and `action` maps its outputs to
    the controls."""

    network: Path | Any
    """A file, or a torch module. None if any controller may drive."""
    activation: str | None
    output: str | None
    period: float | None
    """Seconds for which a control is held. None means continuous feedback."""
    observation: tuple[Expression, ...]
    action: tuple[Expression, ...]
    has_default_action: bool
    beams: tuple[BeamVector, ...] = ()
    memory: tuple[Remembered, ...] = ()

    @property
    def sees_or_remembers(self) -> bool:
        """Whether its command depends on more than the present state and inputs."""
        return bool(self.beams or self.memory)

    @property
    def beam_names(self) -> list[str]:
        return [name for item in self.beams for name in item.names]

    @property
    def memory_names(self) -> list[str]:
        return [name for item in self.memory for name in item.names]

    @property
    def has_network(self) -> bool:
        return self.network is not None


@dataclass(frozen=True)
class Adaptive:
    """The options of the adaptive partition. See `reach.partition.reach_adaptively`."""

    epsilon: float
    depth: int
    network_depth: int


@dataclass(frozen=True)
class Analysis:
    """How tubes are computed."""

    method: str = METHODS[0]
    bounds: str = "auto"
    corners: tuple[str, ...] = CORNERS
    is_mixed: bool = True
    redundant: tuple[tuple[float, ...], ...] = ()
    """Each redundant variable's coefficient on each state."""
    uniform: tuple[int, ...] | None = None
    """The number of equal pieces into which each state's initial range is cut."""
    adaptive: Adaptive | None = None
    euler: float | None = None
    """The length of a fixed Euler step in seconds, or None for proven steps."""

    @property
    def uses_lirpa(self) -> bool:
        return self.bounds.startswith("lirpa")

    @property
    def uses_boxes(self) -> bool:
        return self.method != "interaction_affine"


@dataclass(frozen=True)
class Problem:
    """A closed loop and its specification. Get one from `load_problem` or `problem_from_sympy`."""

    source: Source
    states: tuple[str, ...]
    controls: tuple[str, ...]
    inputs: dict[str, Range]
    disturbances: dict[str, Range]
    dynamics: tuple[Expression, ...]
    is_discrete: bool
    policy: Policy
    initial: tuple[Range, ...] | None
    horizon: float
    safe: tuple[Condition, ...]
    goal: tuple[Condition, ...]
    analysis: Analysis
    robot: Robot | None
    document: Any = field(default=None, init=False, repr=False, compare=False)
    """What the problem was built from, for saving it. A changed copy from `replace` has None."""

    def require_initial(self) -> tuple[Range, ...]:
        """Returns each state's initial range. Raises `ProblemError` if the file has none."""
        if self.initial is None:
            raise self.source.error(
                (), "the key 'initial' is missing", "Give each state a value or [low, high]."
            )
        return self.initial

    @property
    def policy_period(self) -> float:
        """Seconds between the policy's commands, for a problem with a robot section."""
        return self.policy.period or robot_of(self).cycle

    @property
    def judges_commands(self) -> bool:
        """Whether the monitor proves the command that it hears. Otherwise it proves what the
        network may give, and needs the look-ahead to hold."""
        return robot_of(self).corrects or not self.policy.has_network


def robot_of(problem: Problem) -> Robot:
    """The problem's robot section. Raises `ProblemError` if the file has none."""
    if problem.robot is None:
        raise problem.source.error(
            (), "the key 'robot' is missing", "Add it, with 'estimate', 'command' and 'fallback'."
        )
    return problem.robot
