"""SymPy expressions as Python functions, in the subset that translates to C."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import NDArray
from sympy.printing.pycode import PythonCodePrinter

from attitude_estimation.errors import InputError
from attitude_estimation.generator.special import AcosSquared, Side, Stumpff
from attitude_estimation.generator.system import Function, define
from attitude_estimation.generator.text import comment

_KNOWN = (
    *(sp.sin, sp.cos, sp.tan, sp.asin, sp.acos, sp.atan, sp.atan2, sp.exp, sp.log, sp.erf),
    *(sp.sinh, sp.cosh, sp.tanh, sp.asinh, sp.acosh, sp.atanh, sp.floor, sp.ceiling, sp.Mod),
    *(sp.Abs, sp.sign, sp.Min, sp.Max, sp.Heaviside, sp.Piecewise, Stumpff, Side, AcosSquared),
    *(sp.Add, sp.Mul, sp.Pow, sp.Symbol, sp.Rational, sp.Float, sp.NumberSymbol),
)


class _Printer(PythonCodePrinter):
    def _print_Float(self, number: sp.Expr) -> str:
        return repr(float(number))

    _print_NumberSymbol = _print_Pi = _print_Exp1 = _print_Float

    def _print_Integer(self, number: sp.Expr) -> str:
        return str(number.p) if abs(number.p) < 2**53 else repr(float(number))

    def _print_Rational(self, number: sp.Expr) -> str:
        return repr(float(number))

    _print_Half = _print_Rational

    def _print_Mul(self, product: sp.Expr) -> str:
        factor, rest = product.as_coeff_Mul()
        if factor.is_Rational and not factor.is_Integer:  # 0.5*a, not (0.5)*a
            product = sp.Mul(sp.Float(factor, 17), *sp.Mul.make_args(rest), evaluate=False)
        return super()._print_Mul(product)

    def _print_Stumpff(self, call: sp.Expr) -> str:
        return f"stumpff{call.args[0]}({self._print(call.args[1])})"

    def _print_Side(self, call: sp.Expr) -> str:
        return f"math.copysign(1.0, {self._print(call.args[0])})"

    def _print_AcosSquared(self, call: sp.Expr) -> str:
        return f"(math.acos(min(abs({self._print(call.args[0])}), 1.0))**2)"

    def _print_Heaviside(self, call: sp.Expr) -> str:
        return self._print(call.rewrite(sp.Piecewise))

    def _print_Min(self, call: sp.Expr) -> str:
        return f"min({', '.join(map(self._print, call.args))})"

    def _print_Max(self, call: sp.Expr) -> str:
        return f"max({', '.join(map(self._print, call.args))})"


def check_printable(label: str, expression: sp.Expr) -> None:
    for node in sp.preorder_traversal(expression):
        if isinstance(node, sp.Piecewise) and node.args[-1].cond != sp.true:
            raise InputError(f"{label}: a Piecewise needs a last case whose condition is True.")
        infinite = isinstance(node, sp.Number) and not math.isfinite(node)
        if infinite or (isinstance(node, sp.Expr) and not isinstance(node, _KNOWN)):
            raise InputError(f"{label}: '{comment(node)[:80]}' has no form in real arithmetic.")


def print_function(
    name: str,
    summary: str,
    results: Mapping[str, NDArray[Any]],
    arguments: Mapping[str, Sequence[sp.Symbol]],
) -> Function:
    """A function that returns the named arrays, and takes only the arguments that they use."""
    places = [(key, index) for key, array in results.items() for index in np.ndindex(array.shape)]
    entries = [sp.sympify(results[key][index]) for key, index in places]
    for entry in entries:
        check_printable(summary.rstrip("."), entry)
    used = set().union(*(entry.free_symbols for entry in entries))

    # A branch may guard a root or a division, so nothing is lifted out of it.
    hidden = {branch: sp.Dummy() for entry in entries for branch in entry.atoms(sp.Piecewise)}
    shared, reduced = sp.cse([e.xreplace(hidden) for e in entries], sp.numbered_symbols("t"))
    shown = {dummy: branch for branch, dummy in hidden.items()}

    printer = _Printer()
    body = [f"{symbol} = {printer.doprint(value.xreplace(shown))}" for symbol, value in shared]
    for key, array in results.items():
        size = array.shape[0] if array.ndim == 1 else array.shape
        body += [f"{key} = np.zeros({size})"] if array.ndim else []
    for (key, index), entry in zip(places, reduced, strict=True):
        if entry != 0 or not index:
            target = f"{key}[{', '.join(map(str, index))}]" if index else key
            body.append(f"{target} = {printer.doprint(entry.xreplace(shown))}")
    body.append(f"return {', '.join(results)}")

    taken = [argument for argument, symbols in arguments.items() if used.intersection(symbols)]
    cost = sum(line.count("*") + line.count("(") + 1 for line in body)
    function = define(name, taken, summary, body, cost)
    first, *others = results.values()
    if others or first.ndim != 2:
        return function
    pattern = tuple(tuple(0 if e == 0 else 1 if e == 1 else None for e in row) for row in first)
    return replace(function, pattern=pattern)
