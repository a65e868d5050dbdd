"""The rotation that the length of a reading cannot show, from a trusted attitude."""

from dataclasses import dataclass

import numpy as np

from attitude_estimation import rotations
from attitude_estimation.calibration import model
from attitude_estimation.calibration.observability import FEWEST_SAMPLES
from attitude_estimation.calibration.outliers import GATE, Mask
from attitude_estimation.calibration.result import Calibration
from attitude_estimation.samples import Floats, Stamps, Stream

_LARGEST_TURN = 0.2  # rad between two attitudes that are interpolated
_LARGEST_SIGMA = 0.1  # rad


@dataclass(frozen=True)
class Mounting:
    """The quaternion that turns sensor axes into body axes."""

    quaternion: Floats
    sigma: Floats  # rad, about the body axes
    residual: float  # T, RMS on each axis, between turned readings and the model field
    count: int


def attitudes_at(times: Stamps, attitude: Stream) -> tuple[Mask, Floats]:
    """Which of `times` have an attitude, and those attitudes. Equal stamps are preferred."""
    lengths = np.linalg.norm(attitude.values, axis=1)
    attitude = attitude[np.abs(lengths - 1) < 0.1]
    stamps, first = np.unique(attitude.times, return_index=True)
    if len(stamps) < 2:
        return np.zeros(len(times), dtype=bool), np.empty((0, 4))
    known = rotations.normalize(attitude.values[first])
    exact = np.isin(times, stamps)
    if np.count_nonzero(exact) >= min(len(times), len(stamps)) / 2:
        return exact, known[np.searchsorted(stamps, times[exact])]
    after = np.clip(np.searchsorted(stamps, times), 1, len(stamps) - 1)
    gap = stamps[after] - stamps[after - 1]
    share = (times - stamps[after - 1]) / gap
    turn = rotations.to_rotation_vector(
        rotations.multiply(known[after], rotations.conjugate(known[after - 1]))
    )
    near = (np.abs(share - 0.5) <= 0.5) & (gap <= 1.5 * np.median(np.diff(stamps)))
    near &= np.linalg.norm(turn, axis=1) < _LARGEST_TURN
    between = rotations.from_rotation_vector(share[:, None] * turn)
    return near, rotations.multiply(between, known[after - 1])[near]


def fit_mounting(calibration: Calibration, raw: Floats, field_body: Floats) -> Mounting | None:
    """Wahba's problem between calibrated readings and the field in body axes; None if ill-posed."""
    calibrated, kept = calibration.apply(raw), np.ones(len(raw), dtype=bool)
    for _ in range(3):
        if np.count_nonzero(kept) < FEWEST_SAMPLES:
            return None
        quaternion = rotations.solve_wahba(field_body[kept], calibrated[kept])
        errors = np.linalg.norm(rotations.rotate(quaternion, calibrated) - field_body, axis=1)
        kept = errors <= GATE * np.median(errors)
    cross = rotations.skew(field_body[kept])
    inverse = np.linalg.pinv(np.einsum("nij,nkj->ik", cross, cross), rcond=1e-300)
    variance = float(np.mean(errors[kept] ** 2)) / 3
    # An error of b and D turns all the readings alike, so it does not average out.
    turned = rotations.to_matrix(quaternion) @ model.sensitivity(raw[kept])
    shared = inverse @ np.einsum("nij,njk->ik", cross, turned)
    sigma = np.sqrt(
        np.abs(np.diag(variance * inverse + shared @ calibration.covariance @ shared.T))
    )
    if not sigma.max() < _LARGEST_SIGMA:
        return None
    return Mounting(quaternion, sigma, variance**0.5, int(np.count_nonzero(kept)))
