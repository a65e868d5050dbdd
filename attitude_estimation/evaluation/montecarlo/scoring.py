"""One run against its truth, reduced to sums that do not grow with the run's length.

The run is cut into SLOTS equal spans of time. The tests of consistency need one independent
number from each run, so they take the first sample of each span.
"""

import math

import numpy as np
from numpy.typing import NDArray

from attitude_estimation.estimator import Estimates
from attitude_estimation.evaluation.montecarlo.tally import Figures
from attitude_estimation.jit import compiled, kernel
from attitude_estimation.rotations import scalar
from attitude_estimation.rotations.scalar import Vector
from attitude_estimation.samples import Floats, Stamps, Stream

SLOTS = 500

# Columns of the errors: of a span's first row, then of all its rows.
RUNS, NEES, WHITENED, ROWS, SQUARE, VARIANCE, ERROR_COLUMNS = 0, 1, 2, 5, 6, 7, 8
# Columns of a sensor's innovations: of a span's first, of it and the one before, then of all.
DOF, NIS, PAIR_DOF, PRODUCT, LATER, EARLIER, SAMPLES, REJECTED, INNOVATION_COLUMNS = range(9)
# What is kept of each run. Times are in seconds, infinite for never.
RUN_FIGURES = ("first_under", "under_for_good", "rms_error", "mean_nees", "final_error")


def score(estimates: Estimates, truth: Stream, threshold: float, settled_from: float) -> Figures:
    """`threshold` is in radians. The run's own means start `settled_from` seconds into it."""
    start = int(truth.times[0])
    slots_per_stamp = SLOTS / (int(truth.times[-1]) - start + 1)
    sums = {"errors": np.zeros((SLOTS, ERROR_COLUMNS))}
    run = _score_errors(
        estimates.times,
        estimates.quaternion,
        estimates.covariance,
        truth.times,
        truth.values,
        slots_per_stamp,
        threshold,
        settled_from,
        sums["errors"],
    )
    for group, seen in estimates.innovations.items():
        sums[group] = table = np.zeros((SLOTS, INNOVATION_COLUMNS))
        arrays = seen.times, seen.whitened, seen.nis, seen.accepted
        _score_innovations(*arrays, seen.dof, start, slots_per_stamp, table)
    return Figures({"run": run}, sums)


@kernel
def _whiten(e: Vector, covariances: Floats, row: int) -> Vector:
    """Solve L z = e, where L L' is the covariance."""
    xx, yx, zx = covariances[row, 0, 0], covariances[row, 1, 0], covariances[row, 2, 0]
    yy = covariances[row, 1, 1] - yx * yx / xx
    zy = covariances[row, 2, 1] - zx * yx / xx
    zz = covariances[row, 2, 2] - zx * zx / xx - zy * zy / yy
    y = e[1] - yx / xx * e[0]
    z = e[2] - zx / xx * e[0] - zy / yy * y
    return e[0] / np.sqrt(xx), y / np.sqrt(yy), z / np.sqrt(zz)


@compiled
def _score_errors(
    times: Stamps,
    quaternions: Floats,
    covariances: Floats,
    true_times: Stamps,
    truth: Floats,
    slots_per_stamp: float,
    threshold: float,
    settled_from: float,
    table: Floats,
) -> tuple[float, float, float, float, float]:
    first, for_good, square = math.inf, math.inf, math.nan
    rows, squares, total_nees, k = 0.0, 0.0, 0.0, 0
    for row in range(len(times)):
        while k < len(true_times) - 1 and true_times[k] < times[row]:
            k += 1
        if true_times[k] != times[row]:
            continue
        error = scalar.difference(
            scalar.quaternion_at(truth[k], 0), scalar.quaternion_at(quaternions[row], 0)
        )
        whitened = _whiten(error, covariances, row)
        square, nees = scalar.dot(error, error), scalar.dot(whitened, whitened)
        elapsed = times[row] - true_times[0]
        seconds = elapsed / 1e9
        if square < threshold * threshold:
            first, for_good = min(first, seconds), min(for_good, seconds)
        else:
            for_good = math.inf
        if seconds >= settled_from:
            rows, squares, total_nees = rows + 1.0, squares + square, total_nees + nees

        slot = table[min(int(elapsed * slots_per_stamp), SLOTS - 1)]
        if slot[RUNS] == 0.0:
            slot[RUNS], slot[NEES] = 1.0, nees
            scalar.put_vector(slot, WHITENED, whitened)
        slot[ROWS] += 1.0
        slot[SQUARE] += square
        slot[VARIANCE] += covariances[row, 0, 0] + covariances[row, 1, 1] + covariances[row, 2, 2]
    if rows == 0.0:
        return first, for_good, math.nan, math.nan, math.sqrt(square)
    return first, for_good, math.sqrt(squares / rows), total_nees / rows, math.sqrt(square)


@compiled
def _score_innovations(
    times: Stamps,
    whitened: Floats,
    nis: Floats,
    accepted: NDArray[np.bool_],
    dof: int,
    start: int,
    slots_per_stamp: float,
    table: Floats,
) -> None:
    for row in range(len(times)):
        slot = table[max(0, min(int((times[row] - start) * slots_per_stamp), SLOTS - 1))]
        slot[SAMPLES] += 1.0
        if not accepted[row]:
            slot[REJECTED] += 1.0
        elif slot[DOF] == 0.0:
            slot[DOF], slot[NIS] = dof, nis[row]
            if row > 0 and accepted[row - 1]:
                later = scalar.vector_at(whitened[row], 0)
                earlier = scalar.vector_at(whitened[row - 1], 0)
                slot[PAIR_DOF], slot[PRODUCT] = dof, scalar.dot(later, earlier)
                slot[LATER], slot[EARLIER] = scalar.dot(later, later), scalar.dot(earlier, earlier)
