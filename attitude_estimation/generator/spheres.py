"""Shortening expressions with the knowledge that parts of the state have length one."""

from collections.abc import Sequence

import sympy as sp


def reduce_on_spheres(expression: sp.Expr, spheres: Sequence[Sequence[sp.Symbol]]) -> sp.Expr:
    """The expression modulo |u|^2 = 1 for each u, if that is shorter. The reduction is exact."""
    units = [symbol for sphere in spheres for symbol in sphere]
    if not isinstance(expression, sp.Expr) or not expression.has(*units):
        return expression
    atoms: dict[sp.Expr, sp.Dummy] = {}

    def as_polynomial(node: sp.Expr) -> sp.Expr:
        if node.is_Float and sp.Rational(node).q <= 1024:
            return sp.Rational(node)
        if node.is_Rational or node in units:
            return node
        is_power = node.is_Pow and node.exp.is_Integer and 0 < node.exp <= 4
        if node.is_Mul or is_power or (node.is_Add and node.has(*units)):
            return node.func(*map(as_polynomial, node.args))
        if node.has(*units):
            node = node.func(*(reduce_on_spheres(part, spheres) for part in node.args))
        factor, node = node.as_content_primitive()
        if node.could_extract_minus_sign():
            factor, node = -factor, -node
        return factor * (node if node.is_Rational else atoms.setdefault(node, sp.Dummy()))

    polynomial = as_polynomial(expression)
    ring = sp.ring([*units, *atoms.values()], sp.QQ)[0]
    norms = [ring(sum(u**2 for u in sphere) - 1) for sphere in spheres]
    remainder = ring(polynomial).rem(norms).as_expr()
    shortest = min(remainder, polynomial, key=sp.count_ops)
    return shortest.xreplace({dummy: node for node, dummy in atoms.items()})
