"""The Rauch-Tung-Striebel backward step, for the EKF's error state."""

from attitude_estimation.filters import kalman
from attitude_estimation.filters.family import Work
from attitude_estimation.jit import kernel
from attitude_estimation.rotations import scalar as so3
from attitude_estimation.samples import Floats
from attitude_estimation.state.layout import BIAS
from attitude_estimation.state.records import Member


@kernel
def _solve(root: Floats, row: Floats, states: int) -> None:
    """Divide a row, in place, by the matrix that `kalman.cholesky` has factored."""
    for i in range(states):
        for k in range(i):
            row[i] -= root[k, i] * row[k]
        row[i] /= root[i, i]
    for i in range(states - 1, -1, -1):
        for k in range(i + 1, states):
            row[i] -= root[i, k] * row[k]
        row[i] /= root[i, i]


@kernel
def step_back(filtered: Member, predicted: Member, later: Member, work: Work) -> None:
    """Smooth `filtered`, given its prediction across a step and the smoothed state after it.

    `work.coupling` and `work.decay` are that step's. `work.correction` comes with what the
    prediction itself is known to be off by, and leaves with the change of the state.
    """
    n, P, gain, scratch = filtered.layout.states, filtered.P, work.points, work.weights

    # gain = P F' / P_predicted
    kalman.cholesky(predicted.P, work.root, n, n)
    for i in range(n):
        for j in range(n):
            gain[i, j] = P[i, j] * (work.decay[j] if j >= BIAS else 1.0)
        for j in range(BIAS, filtered.layout.driving):
            for axis in range(3):
                gain[i, axis] += P[i, j] * work.coupling[j, axis]
        _solve(work.root, gain[i], n)

    turn = so3.difference(so3.quaternion_at(later.q, 0), so3.quaternion_at(predicted.q, 0))
    so3.put_vector(scratch, 0, turn)
    for i in range(BIAS, n):
        scratch[i] = later.x[i] - predicted.x[i]
    for i in range(n):
        scratch[i] -= work.correction[i]
    for i in range(n):
        work.correction[i] = 0.0
        for j in range(n):
            work.correction[i] += gain[i, j] * scratch[j]

    # P += gain (P_later - P_predicted) gain'
    for i in range(n):
        for j in range(n):
            scratch[j] = 0.0
            for k in range(n):
                scratch[j] += gain[i, k] * (later.P[k, j] - predicted.P[k, j])
        for j in range(i + 1):
            for k in range(n):
                P[i, j] += scratch[k] * gain[j, k]
            P[j, i] = P[i, j]
