"""Quaternions for SymPy models: Hamilton, (x, y, z, w), and differentiable at a zero angle."""

from typing import Any

import sympy as sp
from sympy import Matrix

from attitude_estimation.generator.special import AcosSquared, Side, Stumpff

__all__ = [
    "conjugate",
    "from_rodrigues",
    "from_rotation_vector",
    "multiply",
    "rotate",
    "to_rodrigues",
    "to_rotation_vector",
]


def _split(q: Any) -> tuple[Matrix, sp.Expr]:
    x, y, z, w = q
    return Matrix([x, y, z]), w


def multiply(p: Any, q: Any) -> Matrix:
    (u, a), (v, b) = _split(p), _split(q)
    return Matrix([a * v + b * u + u.cross(v), a * b - u.dot(v)])


def conjugate(q: Any) -> Matrix:
    v, w = _split(q)
    return Matrix([-v, w])


def rotate(q: Any, vector: Any) -> Matrix:
    """A body vector in the reference frame."""
    v, w = _split(q)
    twice = 2 * v.cross(Matrix(vector))
    return Matrix(vector) + w * twice + v.cross(twice)


def from_rotation_vector(turn: Any) -> Matrix:
    turn = Matrix(turn)
    half_squared = turn.dot(turn) / 4
    return Matrix([Stumpff(1, half_squared) * turn / 2, Stumpff(0, half_squared)])


def to_rotation_vector(q: Any) -> Matrix:
    """The shorter way round, for either sign of q."""
    v, w = _split(q)
    return 2 * Side(w) / Stumpff(1, AcosSquared(w)) * v


def from_rodrigues(p: Any) -> Matrix:
    """From generalized Rodrigues parameters with a = 1 and f = 4: McClure (26)."""
    p = Matrix(p)
    return Matrix([8 * p, 16 - p.dot(p)]) / (16 + p.dot(p))


def to_rodrigues(q: Any) -> Matrix:
    """McClure (25), for either sign of q. Near the rotation vector for small angles."""
    v, w = _split(q)
    return 4 * v / (w + Side(w))
