"""Functions that let SymPy differentiate a rotation without dividing by its angle."""

import math

import sympy as sp

_SERIES_BELOW = 0.25
_SERIES_TERMS = 8  # the first one left out is under 1e-18


class Stumpff(sp.Function):
    """c_k(s), the sum of (-s)^i / (k + 2i)!. With s = a^2, c_0 is cos(a) and c_1 is sin(a) / a."""

    is_real = True

    @classmethod
    def eval(cls, order: sp.Expr, square: sp.Expr) -> sp.Expr | None:
        return 1 / sp.factorial(order) if square == 0 else None

    def fdiff(self, argindex: int = 2) -> sp.Expr:
        order, square = self.args
        return (order * Stumpff(order + 2, square) - Stumpff(order + 1, square)) / 2


class Side(sp.Function):
    """The sign, but never zero."""

    is_real = True

    @classmethod
    def eval(cls, value: sp.Expr) -> sp.Expr | None:
        return sp.Integer(-1 if value < 0 else 1) if value.is_Number else None

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return sp.S.Zero


class AcosSquared(sp.Function):
    """acos(|w|)^2, which unlike acos is smooth at 1."""

    is_real = True

    @classmethod
    def eval(cls, cosine: sp.Expr) -> sp.Expr | None:
        return sp.S.Zero if cosine in (1, -1) else None

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return -2 * Side(self.args[0]) / Stumpff(1, self)


def stumpff_source(order: int) -> str:
    """Python that evaluates one Stumpff function of a square."""
    series = f"1 / {math.factorial(order + 2 * (_SERIES_TERMS - 1))}"
    for term in reversed(range(_SERIES_TERMS - 1)):
        divisor = math.factorial(order + 2 * term)
        series = f"{'1' if divisor == 1 else f'1 / {divisor}'} - s * ({series})"
    closed = "math.sin(a) / a" if order % 2 else "math.cos(a)"
    for lower in range(order % 2, order, 2):
        closed = f"({1 / math.factorial(lower)!r} - {closed}) / s"
    return (
        f"def stumpff{order}(s):\n"
        f'    """The sum of (-s)^i / ({order} + 2i)!, a smooth function of a squared angle."""\n'
        f"    if s < {_SERIES_BELOW}:\n"
        f"        return {series}\n"
        "    a = math.sqrt(s)\n"
        f"    return {closed}\n"
    )
