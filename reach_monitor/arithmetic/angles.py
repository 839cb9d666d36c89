"""Rewrites expressions of angles into equal ones that have tighter bounds.

atan2 and wrap jump by a whole turn, and across a jump no linear bound says anything. But sin, cos,
tan and wrap ignore whole turns in their operand, so inside them the jump can be taken out. In
wrap(atan2(dy, dx) - yaw), only the result's own jump is left: where the goal is behind the robot.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from reach_monitor.problem.expression import PI, Expression, apply, in_order

_PERIODIC = ("sin", "cos", "tan", "wrap")


def without_needless_jumps(roots: Sequence[Expression]) -> list[Expression]:
    """Returns expressions with the same values and the same domains.

    They may use the operation "direction", which is atan2 give or take whole turns. It only occurs
    where those turns cannot change a result.
    """
    rewriter = _Rewriter()
    for node in in_order(roots):
        rewriter.add(node)
    return [rewriter.exact[root] for root in roots]


def _without_sign(node: Expression) -> tuple[bool, Expression]:
    """Returns whether the node is negated, and what is."""
    is_negated = False
    while node.operation == "negate":
        is_negated, node = not is_negated, node.operands[0]
    return is_negated, node


def _is_whole(node: Expression) -> bool:
    _, node = _without_sign(node)
    return node.operation == "number" and node.value % 1 == 0


class _Rewriter:
    """Gives each node two rewritten forms. Add the operands first."""

    def __init__(self) -> None:
        self.exact: dict[Expression, Expression] = {}
        self._up_to_turns: dict[Expression, Expression] = {}
        """Differs from the node by a whole number of turns, which may vary."""
        self._shared: dict[tuple[object, ...], Expression] = {}

    def add(self, node: Expression) -> None:
        forms = self._up_to_turns if node.operation in _PERIODIC else self.exact
        exact = self._share(replace(node, operands=tuple(forms[item] for item in node.operands)))
        if exact.operation == "atan2" and (angle := self._angle_of(*exact.operands)):
            exact = self._apply("wrap", angle)
        self.exact[node] = exact
        if exact.operation == "wrap":
            self._up_to_turns[node] = exact.operands[0]
        elif exact.operation == "atan2":
            self._up_to_turns[node] = self._apply("direction", *exact.operands)
        elif node.operation in ("add", "subtract", "negate") or (
            node.operation == "multiply" and any(map(_is_whole, node.operands))
        ):
            # Sums and whole multiples of whole turns are whole turns.
            operands = (self._up_to_turns[item] for item in node.operands)
            self._up_to_turns[node] = self._apply(node.operation, *operands)
        else:
            self._up_to_turns[node] = exact

    def _share(self, node: Expression) -> Expression:
        """Returns one node for all that are written alike, so that `is` can compare them."""
        return self._shared.setdefault((node.operation, node.operands, node.value, node.name), node)

    def _apply(self, operation: str, *operands: Expression) -> Expression:
        return self._share(apply(operation, *operands))

    def _angle_of(self, y: Expression, x: Expression) -> Expression | None:
        """Returns an angle whose sine is y and whose cosine is x, if they are +-sin(+-e) and
        +-cos(+-e) of one e."""
        is_y_negated, sine = _without_sign(y)
        is_x_negated, cosine = _without_sign(x)
        if (sine.operation, cosine.operation) != ("sin", "cos"):
            return None
        angle = sine.operands[0]
        if _without_sign(angle)[1] is not _without_sign(cosine.operands[0])[1]:
            return None
        if is_y_negated:  # (cos e, -sin e) lies at -e.
            angle = self._apply("negate", angle)
        if is_x_negated:  # (-cos e, sin e) lies at pi - e.
            angle = self._apply("subtract", self._share(PI), angle)
        return angle
