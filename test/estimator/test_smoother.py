import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from spacecraft_logs import DEG_PER_HOUR, TRMM, angles, earth_pointing, fly, nees

from attitude_estimation import Estimator, InputError, Stream, load_settings
from attitude_estimation.estimator import smooth


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


@pytest.mark.parametrize("prior", [1, 400])
def test_smoothing_a_magnetometer_only_flight_gains_a_quarter_and_stays_honest(prior):
    settings = load_settings(None, {**TRMM, "gyro.bias_sigma": prior * DEG_PER_HOUR})
    filtered, smoothed, consistency, early = [], [], [], []
    for seed in range(40):
        log = fly(settings, 2200, 10.0, seed, earth_pointing, mag=1)
        result = smooth(log, settings)
        filtered.append(angles(Estimator(settings).run(log), log)[550:])
        smoothed.append(angles(result, log)[550:])
        consistency.append(nees(result, log))
        early.append(angles(result, log)[0])
    assert rms(smoothed) < 0.75 * rms(filtered)
    assert 2.5 < np.mean(consistency) < 3.5
    assert max(early) < np.radians(0.1)  # the rows of the acquisition are mended too


def test_smoother_meets_the_closed_form_for_a_random_walk():
    settings = load_settings(None, {"gyro.bias_sigma": 1e-12, "gyro.rrw": 0})
    log = fly(settings, 200, 1.0, star=1, rate=earth_pointing)
    q, r = settings.gyro.arw**2, settings.star_tracker.sigma[0] ** 2
    expected = r / np.sqrt(1 + 4 * r / q)
    assert np.diag(smooth(log, settings).covariance[100]) == pytest.approx(
        expected, rel=1e-5, abs=0
    )


def test_a_mistuned_smoother_is_overconfident():
    settings = load_settings()
    log = fly(settings, 5000, 0.1, star=10)
    mistuned = load_settings(None, {"gyro.arw": settings.gyro.arw / 2})
    assert 2.7 < nees(smooth(log, settings), log).mean() < 3.3
    assert nees(smooth(log, mistuned), log).mean() > 4


def test_a_bank_is_smoothed_with_all_fifteen_states():
    settings = load_settings(None, {"filter": "mmae"})
    log = fly(settings, 5000, 0.1, star=10, scale=1e-3)
    assert 2.7 < nees(smooth(log, settings), log).mean() < 3.3


def test_smoothing_does_not_blend_across_a_jump_that_the_gyro_missed():
    settings = load_settings()
    log = fly(settings, 2000, 0.1, star=10)
    jump = Rotation.from_rotvec([1.5, 0, 0])
    for group in ("star", "true"):
        q, after = log[group].values.copy(), log[group].times > 100e9
        q[after] = (jump * Rotation.from_quat(q[after])).as_quat()
        log[group] = Stream(log[group].times, q)
    error = angles(smooth(log, settings), log)
    assert max(error[:1000].max(), error[1100:].max()) < 1.5e-4


def test_smoother_says_that_it_needs_a_gyro():
    log = fly(load_settings(), 10, 1.0, star=1)
    with pytest.raises(InputError, match="needs a gyro"):
        smooth({"star": log["star"]}, load_settings())
