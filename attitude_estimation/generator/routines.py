"""Matrix routines that are copied into the filters that call them, or translated to C."""

import math

import numpy as np


def cholesky(A: np.ndarray) -> np.ndarray:
    """The upper factor, A = root' root. A direction without variance gives a row of zeros."""
    root = np.zeros((len(A), len(A)))
    for i in range(len(A)):
        for j in range(i, len(A)):
            rest = A[i, j]
            for k in range(i):
                rest -= root[k, i] * root[k, j]
            if j == i:
                root[i, i] = math.sqrt(max(rest, 0.0))
            elif root[i, i] > 0.0:
                root[i, j] = rest / root[i, i]
    return root


def solve(A: np.ndarray, B: np.ndarray) -> np.ndarray:
    """X such that A X = B, for a positive definite A."""
    root = cholesky(A)
    X = B.copy()
    for i in range(len(A)):
        for k in range(i):
            X[i] -= root[k, i] * X[k]
        X[i] /= root[i, i]
    for i in range(len(A) - 1, -1, -1):
        for k in range(i + 1, len(A)):
            X[i] -= root[i, k] * X[k]
        X[i] /= root[i, i]
    return X


def solve_triangular(U: np.ndarray, B: np.ndarray) -> np.ndarray:
    """X such that U X = B, for an upper triangular U with ones on its diagonal."""
    X = B.copy()
    for i in range(len(U) - 1, -1, -1):
        for k in range(i + 1, len(U)):
            X[i] -= U[i, k] * X[k]
    return X


def ud_factors(A: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A = U diag(D) U', where U is upper triangular with ones on its diagonal."""
    U = np.eye(len(A))
    D = np.zeros(len(A))
    for j in range(len(A) - 1, -1, -1):
        for i in range(j, -1, -1):
            rest = A[i, j]
            for k in range(j + 1, len(A)):
                rest -= U[i, k] * D[k] * U[j, k]
            if i == j:
                D[j] = max(rest, 0.0)
            elif D[j] > 0.0:
                U[i, j] = rest / D[j]
    return U, D
