"""Writes sympy's expressions and relations in the syntax of a problem file.

It knows a fixed list of node types and refuses the rest. sympy's own printers would instead write
something for every node, and would round Floats.
"""

from __future__ import annotations

import itertools
from fractions import Fraction
from typing import NamedTuple

import sympy
from sympy.core.function import AppliedUndef
from sympy.core.relational import Relational
from sympy.logic.boolalg import BooleanAtom

from reach_monitor.modeling.names import Names, is_symbol, spelling
from reach_monitor.modeling.numbers import as_floats, as_fraction, float_text, is_float
from reach_monitor.problem.errors import Mistake, quote, suggest

LOGIC, COMPARISON, SUM, PRODUCT, POWER, ATOM = range(6)
"""How tightly a text's outermost operator binds. A leading minus counts as a sum."""

_LONGEST_OPERAND = 100
_LONGEST_SUM = 1000
"""In characters. Longer ones get a name."""

_SAME_FUNCTIONS = {
    **{getattr(sympy, name): name for name in ("sin", "cos", "tan", "atan", "atan2", "tanh")},
    sympy.exp: "exp",
    sympy.log: "log",
    sympy.Abs: "abs",
    sympy.Min: "min",
    sympy.Max: "max",
}
_IDENTITIES = {
    sympy.sec: "(1 / cos({0}))",
    sympy.csc: "(1 / sin({0}))",
    sympy.cot: "(cos({0}) / sin({0}))",
    sympy.asin: "atan2({0}, sqrt(1 - {0}**2))",
    sympy.acos: "(pi / 2 - atan2({0}, sqrt(1 - {0}**2)))",
    sympy.sinh: "((exp({0}) - exp(-{0})) / 2)",
    sympy.cosh: "((exp({0}) + exp(-{0})) / 2)",
}
_UNCHANGED = (sympy.UnevaluatedExpr, sympy.re, sympy.conjugate)
"""These leave a real number as it is. sympy brings in the last two, and `im`, for symbols that it
does not know to be real."""
_JUMPS = (sympy.Piecewise, sympy.sign, sympy.Heaviside, sympy.floor, sympy.ceiling, sympy.Mod)


class _Text(NamedTuple):
    text: str
    binding: int

    def within(self, binding: int) -> str:
        """Returns the text as an operand that has to bind at least this tightly."""
        return self.text if self.binding >= binding else f"({self.text})"


class Printer:
    """Turns expressions into text. Raises `Mistake` for what a problem cannot hold.

    With `definitions`, it moves long subexpressions there. Derived equations of motion reuse their
    parts so often that, written out, they would grow exponentially.
    """

    def __init__(self, names: Names, definitions: dict[str, object] | None = None) -> None:
        self._names = names
        self._definitions = definitions
        self._operands: dict[sympy.Basic, _Text] = {}
        self._part_names = (f"part{k}" for k in itertools.count(1))

    def __call__(self, expression: sympy.Basic) -> str:
        try:
            return self._write(expression).text
        except RecursionError:
            raise Mistake(
                "the expression nests too deeply", "Name its parts under 'definitions'."
            ) from None

    def _operand(self, node: sympy.Basic) -> _Text:
        if node not in self._operands:
            self._operands[node] = self._shortened(self._write(node), _LONGEST_OPERAND)
        return self._operands[node]

    def _shortened(self, written: _Text, limit: int) -> _Text:
        if self._definitions is None or len(written.text) <= limit:
            return written
        name = next(name for name in self._part_names if name not in self._names.declared)
        self._definitions[name] = written.text
        return _Text(name, ATOM)

    def _write(self, node: sympy.Basic) -> _Text:
        if isinstance(node, sympy.Rational | sympy.Float):
            return _number(as_fraction(node))
        if node is sympy.pi or node is sympy.E:
            return _Text("pi" if node is sympy.pi else "exp(1)", ATOM)
        if self._names.is_call(node):  # The parser knows which functions there are.
            return self._call(node.name, node)
        if is_symbol(node):
            return _Text(self._name(node), ATOM)
        kind = type(node)
        if kind is sympy.Add:
            return self._sum(node)
        if kind is sympy.Mul or (kind is sympy.Pow and _is_divisor(node)):
            return self._product(node)
        if kind is sympy.Pow:
            return self._power(node.base, node.exp)
        if kind in _SAME_FUNCTIONS:
            return self._call(_SAME_FUNCTIONS[kind], node)
        if kind in _IDENTITIES:
            return _Text(_IDENTITIES[kind].format(self._operand(node.args[0]).within(ATOM)), ATOM)
        if kind is sympy.im:  # The operand stays in, so that its domain errors count.
            return _Text(f"0 * {self._operand(node.args[0]).within(PRODUCT)}", PRODUCT)
        if kind in _UNCHANGED:
            return self._operand(node.args[0])
        return self._condition(node)

    def _name(self, symbol: sympy.Expr) -> str:
        name = self._names.of(symbol)
        if name in self._names.declared:
            return name
        if isinstance(symbol, sympy.Derivative):
            raise Mistake(
                f"the derivative {quote(spelling(symbol))} is not a state",
                "Solve for the states' derivatives, as the rhs() of KanesMethod and "
                "LagrangesMethod does, and substitute the kinematic equations.",
            )
        if self._names.is_time(symbol):
            raise Mistake(
                f"this depends on the time {quote(name)} itself",
                "Add it to the states, with the rate 1 and the initial value 0.",
            )
        if self._definitions is not None:  # The loader would blame a part that the user never made.
            remedy = suggest(name, sorted(self._names.declared), "Declare it, or use one of")
            raise Mistake(f"unknown name {quote(name)}", remedy)
        return name

    def _call(self, function: str, node: sympy.Basic) -> _Text:
        return _Text(f"{function}({', '.join(self._operand(x).text for x in node.args)})", ATOM)

    def _sum(self, node: sympy.Add) -> _Text:
        terms = [self._operand(term).within(SUM) for term in node.args]
        first, *rest = sorted(terms, key=lambda term: term.startswith("-"))
        total = _Text(first, SUM)
        for term in rest:
            head = self._shortened(total, _LONGEST_SUM).text
            total = _Text(f"{head} - {term[1:]}" if term[0] == "-" else f"{head} + {term}", SUM)
        return total

    def _product(self, node: sympy.Expr) -> _Text:
        is_negative = False
        above: list[_Text] = []
        below: list[_Text] = []
        for factor in sympy.Mul.make_args(node):
            if isinstance(factor, sympy.Rational | sympy.Float):
                value = as_fraction(factor)
                is_negative ^= value < 0
                divisor = value.denominator if factor.is_Rational else 1
                above += [_number(abs(value) * divisor)] if abs(value) * divisor != 1 else []
                below += [_number(Fraction(divisor))] if divisor != 1 else []
            elif _is_divisor(factor):
                below.append(self._power(factor.base, -factor.exp))
            else:
                above.append(self._operand(factor))
        text = " * ".join(factor.within(PRODUCT) for factor in above) or "1"
        divisors = " * ".join(factor.within(POWER) for factor in below)
        if below:
            text += f" / ({divisors})" if len(below) > 1 else f" / {divisors}"
        return _Text(f"-{text}", SUM) if is_negative else _Text(text, PRODUCT)

    def _power(self, base: sympy.Expr, exponent: sympy.Expr) -> _Text:
        """An exponent that is a float64 is written as one number, since only then may the base be
        zero or negative."""
        left, right = self._operand(base), self._operand(exponent)
        if right.text == "1":
            return left
        if right.text == "0.5":
            return _Text(f"sqrt({left.text})", ATOM)
        return _Text(f"{left.within(ATOM)}**{right.within(ATOM)}", POWER)

    def _condition(self, node: sympy.Basic) -> _Text:
        if isinstance(node, Relational):
            left, right = (self._operand(side).within(SUM) for side in node.args)
            return _Text(f"{left} {node.rel_op} {right}", COMPARISON)
        if not isinstance(node, sympy.And | sympy.Or | sympy.Not | sympy.Implies):
            raise _refusal(node)
        parts = [self._operand(part).within(COMPARISON) for part in node.args]
        if isinstance(node, sympy.Not):
            return _Text(f"not {parts[0]}", LOGIC)
        if isinstance(node, sympy.Implies):
            return _Text(f"not {parts[0]} or {parts[1]}", LOGIC)
        return _Text((" and " if isinstance(node, sympy.And) else " or ").join(parts), LOGIC)


def _is_divisor(node: sympy.Basic) -> bool:
    return isinstance(node, sympy.Pow) and bool(node.exp.is_Number and node.exp.is_negative)


def _number(value: Fraction) -> _Text:
    """Writes a number exactly: as a float64, or else as a quotient or a sum of them. The engine
    rounds those operations outward."""
    if is_float(value):
        return _Text(float_text(float(value)), SUM if value < 0 else ATOM)
    if value.denominator.bit_count() == 1:
        return _Text(" + ".join(map(float_text, as_floats(value))), SUM)
    above, below = (_number(Fraction(abs(x))).within(ATOM) for x in value.as_integer_ratio())
    return _Text(f"-{above} / {below}", SUM) if value < 0 else _Text(f"{above} / {below}", PRODUCT)


def _refusal(node: sympy.Basic) -> Mistake:
    name = quote(type(node).__name__)
    if isinstance(node, BooleanAtom):
        return Mistake(
            f"this is just {node}: sympy has already decided it",
            "Compare with <= or >=, not ==, and give states no assumption such as positive=True.",
        )
    if isinstance(node, AppliedUndef):
        return Mistake(
            f"{quote(node)} is not a function of the time alone",
            "Use plain dynamic symbols such as q(t). Delays are not supported.",
        )
    if isinstance(node, _JUMPS):
        return Mistake(
            f"{name} can jump, and is not supported",
            "Use Min, Max or Abs, or a smooth step such as tanh(v / 0.01).",
        )
    if isinstance(node, sympy.Derivative | sympy.Integral | sympy.Sum | sympy.Subs):
        return Mistake(f"{name} has not been worked out", "Call .doit() on the expression.")
    if isinstance(node, sympy.Expr) and not node.args and not node.is_real:
        return Mistake(f"{quote(node)} is not a finite real number", "Check the derivation.")
    known = sorted(kind.__name__ for kind in (*_SAME_FUNCTIONS, *_IDENTITIES))
    return Mistake(
        f"{name} is not supported", f"Write it with + - * / **, sqrt, {', '.join(known)}."
    )
