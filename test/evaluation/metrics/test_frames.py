import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from attitude_estimation import Stream
from attitude_estimation.evaluation.metrics.errors import ErrorStatistics

NOISE = 0.01
TIMES = np.arange(500) * 10**9


def scored(truth, estimate, **options):
    noise = Rotation.from_rotvec(np.random.default_rng(1).normal(0, NOISE, (len(TIMES), 3)))
    covariance = np.tile(NOISE**2 * np.eye(3), (len(TIMES), 1, 1))
    errors = ErrorStatistics(False, **options)
    noisy = Stream(TIMES, (noise * estimate).as_quat(), covariance)
    errors.add(noisy, Stream(TIMES, truth.as_quat()), last=True)
    return errors.score(0, 0)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("turned", [(1, 0), (0, 1), (1, 1)])
def test_constant_turns_are_found_and_scored_without(seed, turned):
    turns = Rotation.random(2, seed).as_rotvec() * np.array(turned)[:, None]
    reference, body = Rotation.from_rotvec(turns)
    ours = Rotation.from_rotvec(np.random.default_rng(seed).normal(0, 0.3, (500, 3)))
    offset = scored(reference * ours * body, ours).offset
    np.testing.assert_allclose([offset.reference_turn, offset.body_turn], turns, atol=0.01)
    assert offset.rms == pytest.approx(3**0.5 * NOISE, rel=0.1)
    assert offset.nees == pytest.approx(3, rel=0.15)


def test_noise_and_drift_are_no_constant_turn():
    ours = Rotation.random(500, 0)
    assert scored(ours, ours).offset is None
    drifted = scored(Rotation.from_rotvec(np.outer(np.arange(500) / 80, [0, 0, 1])) * ours, ours)
    assert drifted.offset is None
    assert np.isnan(drifted.convergence_time)


def test_with_a_free_heading_the_error_is_the_angle_between_the_verticals():
    ours = Rotation.random(500, 0)
    headings = Rotation.from_rotvec(np.outer(np.arange(500) / 80, [0, 0, 1]))
    score = scored(headings * ours, ours, free_heading=True)
    assert score.rms == pytest.approx(score.tilt_rms) == pytest.approx(2**0.5 * NOISE, rel=0.1)
    assert score.nees == pytest.approx(3, rel=0.15)
