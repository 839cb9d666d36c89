"""Recognizes a model that moves alike from every pose in the plane.

With the position as the complex number p = x + i y, such a model has the form

    p'   = the sum of speed * exp(i (yaw + angle)), over a few components
    yaw' = turn

where no speed, angle or turn, and no other state's rate, depends on the pose. A differential drive
has one component, a car has one whose angle is its slip, and a holonomic base has two.
"""

from __future__ import annotations

from collections import Counter
from typing import NamedTuple

from reach_monitor.problem.definition import Problem, robot_of
from reach_monitor.problem.expression import PI, Expression, apply, fold, in_order, number

_MOST_TERMS = _MOST_FACTORS = 8


class Component(NamedTuple):
    """A part of the velocity: `speed` m/s, at `angle` radians from the heading."""

    speed: Expression
    angle: Expression


class _Term(NamedTuple):
    """sign * (the product of the factors) * function(yaw + angle), for cos or sin."""

    sign: int
    factors: tuple[Expression, ...]
    function: str
    angle: Expression


def velocity_components(problem: Problem) -> list[Component] | None:
    """The components of the robot's velocity, or None if the model is not written in that form."""
    pose = robot_of(problem).pose
    if problem.is_discrete or len(pose) != 3:
        return None
    names = [problem.states[k] for k in pose]
    on_pose: set[Expression] = set()
    for node in in_order(problem.dynamics):
        if node.name in names or not on_pose.isdisjoint(node.operands):
            on_pose.add(node)
    if any(rate in on_pose for k, rate in enumerate(problem.dynamics) if k not in pose[:2]):
        return None
    east, north = (_terms(problem.dynamics[k], on_pose, yaw=names[2]) for k in pose[:2])
    if not (east and north and _are_equal(list(map(_northward, east)), north)):
        return None
    return list(map(_component, east))


def _northward(term: _Term) -> _Term:
    """The term of y' that belongs to this one of x': cos becomes sin, and sin becomes -cos."""
    if term.function == "cos":
        return term._replace(function="sin")
    return term._replace(function="cos", sign=-term.sign)


def _component(term: _Term) -> Component:
    """The component with this term in x'. A sine is the cosine of a quarter turn less."""
    speed = fold("multiply", term.factors or [number(1)])
    angle = term.angle
    if term.function == "sin":
        angle = apply("subtract", angle, apply("divide", PI, number(2)))
    return Component(speed if term.sign > 0 else apply("negate", speed), angle)


def _terms(rate: Expression, on_pose: set[Expression], yaw: str) -> list[_Term] | None:
    """A rate as a sum of terms, or None if it is none. `on_pose` are the nodes that read the
    pose."""
    sums: dict[Expression, list[_Term]] = {}
    for node in filter(on_pose.__contains__, in_order([rate])):
        operation, operands = node.operation, node.operands
        if operation in ("cos", "sin"):
            if angle := _angle_from_heading(operands[0], on_pose, yaw):
                sums[node] = [_Term(sign=1, factors=(), function=operation, angle=angle)]
        elif operation == "negate" and operands[0] in sums:
            sums[node] = _negated(sums[operands[0]])
        elif operation in ("add", "subtract") and all(x in sums for x in operands):
            first, second = (sums[x] for x in operands)
            if len(first) + len(second) <= _MOST_TERMS:
                sums[node] = first + (second if operation == "add" else _negated(second))
        elif operation == "multiply":
            for part, factor in (operands, operands[::-1]):
                if part in sums and factor not in on_pose:
                    sums[node] = _scaled(sums[part], factor)
        elif operation == "divide" and operands[0] in sums and operands[1] not in on_pose:
            sums[node] = _scaled(sums[operands[0]], apply("divide", number(1), operands[1]))
    return sums.get(rate)


def _angle_from_heading(sum_: Expression, on_pose: set[Expression], yaw: str) -> Expression | None:
    """The angle for which an expression is yaw + angle, if it is written so."""
    if sum_.name == yaw:
        return number(0)
    if sum_.operation in ("add", "subtract"):
        first, second = sum_.operands
        if first.name == yaw and second not in on_pose:
            return second if sum_.operation == "add" else apply("negate", second)
        if sum_.operation == "add" and second.name == yaw and first not in on_pose:
            return first
    return None


def _negated(terms: list[_Term]) -> list[_Term]:
    return [term._replace(sign=-term.sign) for term in terms]


def _scaled(terms: list[_Term], factor: Expression) -> list[_Term]:
    """The terms times a factor, which is taken apart, so that -a * b * c equals -(c * (a * b))."""
    factors: list[Expression] = []
    sign, waiting = 1, [factor]
    while waiting:
        node = waiting.pop()
        if node.operation in ("multiply", "negate") and len(factors) + len(waiting) < _MOST_FACTORS:
            waiting += node.operands
            sign *= -1 if node.operation == "negate" else 1
        else:
            factors.append(node)
    return [x._replace(sign=sign * x.sign, factors=(*x.factors, *factors)) for x in terms]


def _are_equal(first: list[_Term], second: list[_Term]) -> bool:
    """Whether two sums are written alike, apart from the order of terms and of factors."""
    known: dict[tuple[object, ...], int] = {}
    ids: dict[Expression, int] = {}
    for node in in_order(part for term in first + second for part in (*term.factors, term.angle)):
        key = (node.operation, node.value, node.name, *(ids[x] for x in node.operands))
        ids[node] = known.setdefault(key, len(known))

    def spelled(term: _Term) -> tuple[object, ...]:
        return term.sign, term.function, ids[term.angle], *sorted(ids[x] for x in term.factors)

    return Counter(map(spelled, first)) == Counter(map(spelled, second))
