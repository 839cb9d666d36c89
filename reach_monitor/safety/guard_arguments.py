"""Checks what a caller hands to `Guard`, and turns it into the monitor's own types.

A value of the wrong kind or shape raises `ProblemError`. A NaN is a reading like any other, and
is left for the monitor to refuse.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from reach_monitor.arrays import Array
from reach_monitor.problem.definition import Problem, robot_of
from reach_monitor.problem.errors import ProblemError, quote, suggest
from reach_monitor.problem.robot_definition import ESTIMATE_FIELDS, KeepOutOptions, SensorOptions
from reach_monitor.safety.settings import ArbiterSettings, MonitorSettings, read_settings
from reach_monitor.safety.state.estimate import FORWARD, TURNING, Estimate

Source = TypeVar("Source", SensorOptions, KeepOutOptions)


def read_parameters(values: Mapping[str, Any]) -> tuple[MonitorSettings, ArbiterSettings]:
    """Sorts the keywords of `Guard` into the monitor's settings and the arbiter's."""
    kinds = (MonitorSettings, ArbiterSettings)
    known = dict.fromkeys(field.name for kind in kinds for field in dataclasses.fields(kind))
    for name in values:
        if name not in known:
            raise ProblemError(f"Guard: unknown parameter {quote(name)}. {suggest(name, known)}")
    if values.get("estimate_type") == "pose":
        raise ProblemError("Guard: it takes whole states, not AMCL's poses. Remove estimate_type.")
    plain = {k: v.item() if isinstance(v, np.generic) else v for k, v in values.items()}
    monitor = read_settings(MonitorSettings, plain, owner="Guard")
    arbiter = read_settings(ArbiterSettings, plain, owner="Guard")
    return monitor, arbiter


def numbers(value: object, what: str) -> Array:
    """The value as a new array of any shape. Text, None and truth values are refused."""
    try:
        array = np.asarray(value)
    except (TypeError, ValueError, RuntimeError):
        array = np.asarray(None)
    if array.dtype.kind not in "fiu":
        raise ProblemError(f"Guard: {what} is {quote(repr(value))}. Use numbers.")
    return array.astype(np.float64)


def number(value: object, what: str) -> float:
    if isinstance(value, float):
        return float(value)
    array = numbers(value, what)
    if array.size != 1:
        raise ProblemError(f"Guard: {what} has {array.size} values. Give one number.")
    return float(array.item())


def seconds(value: object) -> float:
    time = number(value, "the time")
    if not math.isfinite(time):
        raise ProblemError(f"Guard: the time is {time}. Use a finite number of seconds.")
    return time


def by_name(
    values: object, names: Sequence[str], kind: str, needs_all: bool = True
) -> dict[str, float]:
    """Checks a mapping from names to numbers, and puts it in the order of `names`. `kind` says
    what they are: a state, a control or an input."""
    if not isinstance(values, Mapping):
        raise ProblemError(
            f"Guard: expected a mapping from each {kind} to a number, found "
            f"{type(values).__name__}. The names are: {', '.join(names) or 'none'}."
        )
    for name in values:
        if name not in names:
            raise ProblemError(f"Guard: unknown {kind} {quote(name)}. {suggest(str(name), names)}")
    if needs_all and len(values) < len(names):
        missing = next(name for name in names if name not in values)
        raise ProblemError(f"Guard: the {kind} {quote(missing)} is missing. Give every {kind}.")
    found = {}
    for name in names:
        if name in values:
            value = values[name]
            if not isinstance(value, float):
                value = number(value, f"the {kind} {quote(name)}")
            found[name] = float(value)
    return found


class StateReader:
    """Reads the arguments of `Guard.observe_state`, as if they had come in a message."""

    def __init__(self, problem: Problem) -> None:
        robot = robot_of(problem)
        self._states = problem.states
        self._frame = robot.frame
        self._names = robot.estimate if robot.has_named_states else ESTIMATE_FIELDS
        self._places = np.array([self._names.index(field) for field in robot.estimate])
        self._pairs = np.ix_(self._places, self._places)
        self._blank = np.zeros(len(self._names))
        if not robot.has_named_states:  # Unless they are states, nobody has measured these.
            self._blank[[FORWARD, TURNING]] = math.nan

    def estimate(self, stamp: float, state: object, covariance: object) -> Estimate:
        values = self._blank.copy()
        values[self._places] = list(by_name(state, self._states, "state").values())
        matrix = np.zeros((len(values), len(values)))
        if covariance is not None:
            matrix[self._pairs] = self._covariance(covariance)
        return Estimate(stamp, self._frame, values=values, covariance=matrix, names=self._names)

    def _covariance(self, given: object) -> Array:
        """As [state, state]."""
        states, count = self._states, len(self._states)
        if isinstance(given, Mapping):
            variances = by_name(given, states, "state", needs_all=False)
            return np.diag([variances.get(name, 0.0) for name in states])
        matrix = numbers(given, "covariance")
        if matrix.shape != (count, count):
            raise ProblemError(
                f"Guard: covariance has the shape {matrix.shape}. Give a {count} x {count} matrix "
                f"over {', '.join(states)}, or a mapping from states to variances."
            )
        return matrix


def check_mounts(problem: Problem) -> None:
    """Refuses a cloud or a range sensor that only tf could place."""
    for sensor in robot_of(problem).sensors:
        if sensor.kind != "scan" and not sensor.has_mount:
            raise problem.source.error(sensor.place, "a Guard has no tf", "Add the key 'mount'.")
        if sensor.cloud and sensor.cloud.sensor_frame:
            place = (*sensor.place, "sensor_frame")
            raise problem.source.error(place, "a Guard has no tf", "Remove this key.")


def source_of(sources: Sequence[Source], name: object, kind: str) -> Source:
    """The source of this name, which must be of this type."""
    found = {source.name: source for source in sources if source.kind == kind}
    if not (isinstance(name, str) and name in found):
        remedy = suggest(str(name), found) if found else "Add one under robot.sources."
        raise ProblemError(f"Guard: there is no {kind} source {quote(name)}. {remedy}")
    return found[name]


def points(value: object) -> Array:
    """As [point, x or y or z]. An array of float32 is not converted."""
    is_single = isinstance(value, np.ndarray) and value.dtype == np.float32
    array = np.asarray(value) if is_single else numbers(value, "points")
    if array.size and array.shape[-1:] != (3,):
        raise ProblemError(f"Guard: points has the shape {array.shape}. Give x, y and z for each.")
    return array.reshape(-1, 3)


def corners(value: object) -> Array:
    """As [corner, x or y or z], from x and y."""
    array = numbers(value, "corners")
    if array.size and array.shape[1:] != (2,):
        raise ProblemError(f"Guard: corners has the shape {array.shape}. Give x and y for each.")
    return np.pad(array.reshape(-1, 2), ((0, 0), (0, 1)))
