"""The attitude that best fits several vectors, or several attitudes."""

import numpy as np
from numpy.typing import ArrayLike

from attitude_estimation.rotations.quaternions import davenport_matrix
from attitude_estimation.samples import Floats


def _top_eigenvector(matrix: Floats) -> Floats:
    q = np.linalg.eigh(matrix)[1][:, -1]
    return np.asarray(q if q[3] >= 0 else -q)


def solve_wahba(reference: ArrayLike, body: ArrayLike, weights: ArrayLike = 1.0) -> Floats:
    """The q that minimises the sum of w |reference - R(q) body|^2, by Davenport's method."""
    weighted = np.asarray(reference, dtype=float).T * np.asarray(weights)
    return _top_eigenvector(davenport_matrix(weighted @ np.asarray(body, dtype=float)))


def average(quaternions: ArrayLike, weights: ArrayLike = 1.0) -> Floats:
    """The mean attitude whatever the signs: the top eigenvector of sum(w q q'), Lam (30)."""
    q = np.asarray(quaternions, dtype=float)
    return _top_eigenvector((q.T * np.asarray(weights)) @ q)
