"""Turns text into expressions and conditions without ever evaluating it.

The text is split into tokens, every name and number is swapped for a placeholder, and Python's
parser builds the tree. So `lambda` is an ordinary name, and only whitelisted nodes are accepted.
"""

from __future__ import annotations

import ast
import functools
import math
import re
import warnings
from collections.abc import Mapping

from reach_monitor.problem import vectors
from reach_monitor.problem.errors import Mistake, quote, suggest
from reach_monitor.problem.expression import (
    PI,
    Expression,
    apply,
    fold,
    number,
    output_name,
    variable,
)
from reach_monitor.problem.memory import MOST_PERIODS, earlier

MAX_TOKENS = 2000
NAME = re.compile(r"[^\W\d]\w*")
OUTPUT = re.compile(r"y(0|[1-9][0-9]{0,5})")
KEYWORDS = ("and", "or", "not")

_TOKEN = re.compile(
    r"\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    rf"|(?P<name>{NAME.pattern})|(?P<symbol>\*\*|[<>=!]=|[-+*/^(),<>])|(?P<other>\S))"
)
_ARITY = dict.fromkeys(["sin", "cos", "tan", "atan", "tanh", "sqrt", "exp", "log", "abs"], 1)
_ARITY |= {"atan2": 2, "min": 2, "max": 2, "clip": 3}
_ARITY |= dict.fromkeys(["wrap", "round", "previous", "argmax", "argmin"], 1)
_MOST_DIGITS = 15
_OPERATORS = {
    ast.Add: "add",
    ast.Sub: "subtract",
    ast.Mult: "multiply",
    ast.Div: "divide",
    ast.Pow: "power",
}
_GRAMMAR = f"Use numbers, declared names, + - * / ** and {' '.join(_ARITY)}."
_STRICTNESS = number(1e-300)


def parse_expression(text: str, names: Mapping[str, Expression]) -> Expression:
    """Parses arithmetic over the given names. Raises `Mistake` for bad text."""
    parser = _Parser(text, names)
    return parser.checked(is_condition=False)


def parse_condition(text: str, names: Mapping[str, Expression], holds: bool = True) -> Expression:
    """Parses a condition into its margin: an expression that is at least 0 only where the condition
    holds. A strict comparison has to hold by 1e-300. Without `holds`, it parses the negation."""
    parser = _Parser(text, names)
    return parser.checked(is_condition=True, holds=holds)


def _apply(operation: str, *operands: Expression) -> Expression:
    return vectors.entrywise(functools.partial(apply, operation), *operands)


def _count(node: Expression, meaning: str, least: int, most: int) -> int:
    """Returns the value of a second argument that has to be a whole number."""
    if node.operation != "number" or node.value % 1 or not least <= node.value <= most:
        raise Mistake(f"the second argument is {meaning}", f"Write one from {least} to {most}.")
    return int(node.value)


class _Parser:
    def __init__(self, text: str, names: Mapping[str, Expression]) -> None:
        self._text = text
        self._names = names
        self._words: dict[str, str] = {}
        self._is_in_previous = False

    def checked(self, is_condition: bool, holds: bool = True) -> Expression:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                tree = ast.parse(self._with_placeholders(), mode="eval").body
            return self._margin(tree, holds) if is_condition else self._value(tree)
        except SyntaxError:
            raise Mistake(
                f"{quote(self._text)} is not a complete expression",
                "Check the brackets and operators, write * for every product, and quote an "
                "expression that has a comma when it stands inside [ ] or { }.",
            ) from None
        except (RecursionError, MemoryError):
            raise self._too_long() from None

    def _too_long(self) -> Mistake:
        return Mistake("the expression is too long", "Name its parts under 'definitions'.")

    def _with_placeholders(self) -> str:
        tokens = []
        for index, match in enumerate(_TOKEN.finditer(self._text.rstrip())):
            token = match.group().strip()
            if index > MAX_TOKENS:
                raise self._too_long()
            if match.lastgroup == "other":
                raise Mistake(f"{quote(token)} is not allowed in {quote(self._text)}", _GRAMMAR)
            if match.lastgroup != "symbol" and token not in KEYWORDS:
                self._words[f"_{index}"] = token
                token = f"_{index}"
            tokens.append("**" if token == "^" else token)
        return " ".join(tokens)

    def _value(self, node: ast.expr) -> Expression:
        match node:
            case ast.Name(id=placeholder):
                return self._word(self._words[placeholder])
            case ast.UnaryOp(op=ast.UAdd(), operand=operand):
                return self._value(operand)
            case ast.UnaryOp(op=ast.USub(), operand=operand):
                return _apply("negate", self._value(operand))
            case ast.BinOp(left=left, op=operator, right=right):
                return _apply(_OPERATORS[type(operator)], self._value(left), self._value(right))
            case ast.Call(func=ast.Name(id=placeholder), args=arguments, keywords=[]):
                return self._call(self._words[placeholder], arguments)
        raise Mistake(f"{quote(self._text)} has a part that is not arithmetic", _GRAMMAR)

    def _word(self, word: str) -> Expression:
        if not NAME.fullmatch(word):
            if math.isinf(float(word)):
                raise Mistake(f"{quote(word)} is too large", "Use a finite number.")
            return number(float(word))
        if word in self._names:
            return self._names[word]
        if word == "pi":
            return PI
        if self._is_in_previous and OUTPUT.fullmatch(word):
            return variable(output_name(int(word[1:])))
        declare = (
            "Declare it (in a file, under 'constants', 'definitions' or, for a goal, 'inputs')"
        )
        remedy = suggest(word, [*self._names, "pi"], f"{declare}, or use one of")
        raise Mistake(f"unknown name {quote(word)}", remedy)

    def _call(self, function: str, arguments: list[ast.expr]) -> Expression:
        if function in self._names and function not in _ARITY:
            raise Mistake(f"{quote(function)} is not a function", "Write * for a product.")
        if function not in _ARITY:
            raise Mistake(f"unknown function {quote(function)}", suggest(function, _ARITY))
        if function in vectors.REDUCTIONS and len(arguments) == 1:
            return self._reduction(function, arguments[0])
        if function == "previous" and len(arguments) in (1, 2):
            return self._previous(*arguments)
        operands = [self._value(argument) for argument in arguments]
        if function in ("argmin", "argmax") and operands:
            return vectors.reduction(function, [x for v in operands for x in vectors.entries(v)])
        if function == "round" and len(operands) == 2:
            scale = number(10 ** _count(operands[1], "the number of decimals", 0, _MOST_DIGITS))
            return _apply("divide", _apply("round", _apply("multiply", operands[0], scale)), scale)
        if function in ("min", "max") and len(operands) >= 2:
            return functools.reduce(functools.partial(_apply, function), operands)
        if len(operands) != _ARITY[function]:
            raise Mistake(
                f"{function} has {len(operands)} arguments", f"Give it {_ARITY[function]}."
            )
        if function == "clip":
            return _apply("min", _apply("max", operands[0], operands[1]), operands[2])
        return _apply(function, *operands)

    def _reduction(self, function: str, argument: ast.expr) -> Expression:
        """Of one vector. There, `y` is the network's outputs, unless it names the user's beams."""
        is_y = isinstance(argument, ast.Name) and self._words[argument.id] == "y"
        if is_y and not ("y" in self._names and vectors.is_vector(self._names["y"])):
            return vectors.of_outputs(function)
        operand = self._value(argument)
        if not vectors.is_vector(operand):
            raise Mistake(f"{function} has 1 arguments", "Give it 2 or more, or a vector.")
        return vectors.reduction(function, operand.operands)

    def _previous(self, argument: ast.expr, periods: ast.expr | None = None) -> Expression:
        count = 1
        if periods is not None:
            count = _count(self._value(periods), "a number of periods", 1, MOST_PERIODS)
        outer, self._is_in_previous = self._is_in_previous, True
        value = self._value(argument)
        self._is_in_previous = outer
        return earlier(value, count)

    def _margin(self, node: ast.expr, holds: bool) -> Expression:
        """Returns the margin of `node`, or of its negation if not `holds`. De Morgan's laws push
        `not` inward."""
        match node:
            case ast.UnaryOp(op=ast.Not(), operand=operand):
                return self._margin(operand, not holds)
            case ast.BoolOp(op=operator, values=parts):
                needs_all = isinstance(operator, ast.And) == holds
                return fold("min" if needs_all else "max", [self._margin(p, holds) for p in parts])
            case ast.Compare(left=first, ops=operators, comparators=rest):
                sides = [self._value(side) for side in (first, *rest)]
                if any(map(vectors.is_vector, sides)):
                    raise Mistake(f"{quote(self._text)} compares a vector", "Compare two values.")
                margins = [
                    self._comparison(sides[i], operator, sides[i + 1], holds)
                    for i, operator in enumerate(operators)
                ]
                return fold("min" if holds else "max", margins)
        raise Mistake(
            f"{quote(self._text)} is not a condition", "Compare two values, as in 'x <= 1'."
        )

    def _comparison(
        self, left: Expression, operator: ast.cmpop, right: Expression, holds: bool
    ) -> Expression:
        if isinstance(operator, ast.Eq | ast.NotEq):
            raise Mistake(
                f"{quote(self._text)} tests for equality, which bounds cannot prove",
                "Give a tolerance, as in 'abs(x - 1) <= 0.01'.",
            )
        if isinstance(operator, ast.Lt | ast.LtE) == holds:
            left, right = right, left
        margin = apply("subtract", left, right)
        is_strict = isinstance(operator, ast.Lt | ast.Gt) == holds
        return apply("subtract", margin, _STRICTNESS) if is_strict else margin
