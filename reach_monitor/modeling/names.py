"""The names that sympy's symbols have in a problem file."""

from __future__ import annotations

import sympy
from sympy.core.function import AppliedUndef

from reach_monitor.problem.errors import Mistake, quote
from reach_monitor.problem.parser import KEYWORDS, NAME


def is_symbol(value: object) -> bool:
    """Whether this is a Symbol, a dynamic symbol such as q(t), or a time derivative of one."""
    if isinstance(value, sympy.Derivative):
        return is_symbol(value.expr) and set(value.variables) == set(value.expr.args)
    if isinstance(value, AppliedUndef):
        return len(value.args) == 1 and isinstance(value.args[0], sympy.Symbol)
    return isinstance(value, sympy.Symbol)


def spelling(symbol: sympy.Expr) -> str:
    """Names a symbol: q(t) is q, and its derivatives are q_dot, q_ddot and so on."""
    if isinstance(symbol, sympy.Derivative):
        return f"{spelling(symbol.expr)}_{'d' * len(symbol.variables)}ot"
    return str(symbol.name)


def _not_pi() -> Mistake:
    return Mistake("a symbol named 'pi' would pass for the number", "Use sympy.pi, or rename it.")


class Names:
    """Gives each name to one symbol. Its methods raise `Mistake`."""

    def __init__(self) -> None:
        self.declared: set[str] = set()
        self._times = {"t"}
        self._owners: dict[str, sympy.Expr] = {}

    def declare(self, symbol: object) -> str:
        name = self.of(symbol)
        if name == "pi":
            raise _not_pi()
        self.declared.add(name)
        if isinstance(symbol, AppliedUndef):
            self._times.add(spelling(symbol.args[0]))
        return name

    def is_time(self, node: sympy.Basic) -> bool:
        """Whether this is what dynamic symbols are functions of, and is not declared itself."""
        return isinstance(node, sympy.Symbol) and node.name in self._times - self.declared

    def is_call(self, node: sympy.Basic) -> bool:
        """Whether this is an undefined function at work, as wrap(x) is and q(t) is not."""
        if not isinstance(node, AppliedUndef) or not NAME.fullmatch(node.name):
            return False
        return node.name not in self.declared and not any(map(self.is_time, node.args))

    def of(self, symbol: object) -> str:
        """Returns a symbol's name. A string is its own name."""
        if isinstance(symbol, str):
            return symbol
        if not is_symbol(symbol):
            raise Mistake(
                f"{quote(symbol)} is not a symbol", "Use sympy.symbols or dynamicsymbols."
            )
        name = spelling(symbol)
        if name == "pi":
            raise _not_pi()
        if not NAME.fullmatch(name) or name in KEYWORDS:
            raise Mistake(
                f"{quote(name)} cannot be a name",
                "Use letters, digits and _, not a digit first, and none of: and, or, not.",
            )
        if self._owners.setdefault(name, symbol) != symbol:
            raise Mistake(
                f"two different symbols are named {quote(name)}",
                "Make it once and reuse it: to sympy, x, x(t) and x with real=True all differ.",
            )
        return name
