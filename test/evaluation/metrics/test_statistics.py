import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, stats
from scipy.spatial.transform import Rotation

from attitude_estimation import Stream
from attitude_estimation.evaluation.metrics import consistency
from attitude_estimation.evaluation.metrics.errors import ErrorStatistics
from attitude_estimation.evaluation.metrics.matching import Matcher
from attitude_estimation.evaluation.metrics.series import CAPACITY, Bins, Quantiles, Thinned

CUTS = st.lists(st.integers(0, 9000), max_size=6).map(sorted)


def spinning(times):
    turn = Rotation.from_rotvec(np.outer(np.asarray(times) * 1e-9, [0.3, -0.2, 0.5]))
    return Stream(times, turn.as_quat())


@given(CUTS)
def test_bins_hold_the_exact_mean_and_extremes_whatever_the_blocks(cuts):
    values = np.random.default_rng(0).normal(size=(2, 9000))
    values[1, ::3] = np.nan
    bins = Bins(2)
    for rows in np.split(np.arange(9000), cuts):
        bins.add(rows, values[:, rows])
    np.testing.assert_array_equal(bins.times, np.arange(0, 9000, 8))
    np.testing.assert_allclose(bins.mean, np.nanmean(values.reshape(2, -1, 8), axis=2), atol=1e-12)
    np.testing.assert_array_equal(bins.high, np.nanmax(values.reshape(2, -1, 8), axis=2))
    np.testing.assert_allclose(bins.mean_from(100), np.nanmean(values[:, 800:], axis=1))


@given(CUTS)
def test_thinning_keeps_even_steps_and_the_last_row(cuts):
    thinned = Thinned()
    for rows in np.split(np.arange(9000), cuts):
        thinned.add(rows, rows * 2.0)
    assert thinned.times.tolist() == [*range(0, 9000, 8), 8999]
    assert len(thinned.times) <= CAPACITY + 1
    np.testing.assert_array_equal(thinned.values[:, 0], thinned.times * 2.0)


def test_quantiles_match_numpy():
    values, quantiles = np.random.default_rng(0).lognormal(-6, 2, 50_000), Quantiles()
    quantiles.add(values)
    for share in (0.5, 0.95):
        assert quantiles.at(share) == pytest.approx(np.quantile(values, share), rel=0.004)


@pytest.mark.parametrize(("estimate_step", "truth_step"), [(10, 3), (3, 10), (10, 10)])
def test_streams_with_their_own_stamps_are_interpolated(estimate_step, truth_step):
    estimate = spinning(np.arange(0, 9000, estimate_step) * 1_000_000 + 400_000)
    truth = spinning(np.arange(0, 9000, truth_step) * 1_000_000)
    truth = truth[(truth.times < 4e9) | (truth.times > 5e9)]
    matcher, found = Matcher(), []
    for start in np.arange(0, 9e9, 7e8):
        parts = (s[(s.times >= start) & (s.times < start + 7e8)] for s in (estimate, truth))
        found += filter(None, [matcher.add(*parts)])
    times = np.concatenate([pairs.times for pairs in found])
    assert 795 <= len(times) <= 801
    assert not np.any((times > 4e9) & (times < 5e9))
    for pairs in found:
        miss = Rotation.from_quat(pairs.truth) * Rotation.from_quat(pairs.estimate).inv()
        assert np.all(miss.magnitude() < 1e-9)


def test_shared_stamps_are_used_alone():
    pairs = Matcher().add(spinning(np.arange(999) * 10**7), spinning(np.arange(99) * 10**8))
    assert pairs.times.tolist() == (np.arange(99) * 10**8).tolist()


def test_errors_of_a_tilted_body_match_their_known_spread():
    rng, count, sigma = np.random.default_rng(0), 30_000, np.array([1e-3, 2e-3, 8e-3])
    times, body = np.arange(count) * 10**8, Rotation.from_rotvec([0.7, -1.1, 0.4])
    errors = rng.normal(0, sigma, (count, 3))
    errors[:3000] += 0.5
    covariance = np.tile(body.as_matrix() * sigma**2 @ body.as_matrix().T, (count, 1, 1))
    statistics = ErrorStatistics(body_axes=True)
    statistics.add(
        Stream(times, np.tile(body.as_quat(), (count, 1)), covariance),
        Stream(times, (body * Rotation.from_rotvec(errors)).as_quat()),
    )
    score = statistics.score(0, statistics.settled_at())
    assert score.convergence_time == pytest.approx(300, abs=2)
    np.testing.assert_allclose(score.rms_by_axis, sigma, rtol=0.02)
    assert score.nees == pytest.approx(3, abs=0.05)
    assert score.within_3_sigma == pytest.approx(0.9973, abs=0.001)


def test_the_sound_range_is_that_of_chi_square():
    expected = stats.chi2.ppf([0.0005, 0.9995], 30) / 30
    np.testing.assert_allclose(consistency.acceptable_ratio(30), expected, rtol=0.02)


def test_slow_errors_rarely_fail_the_test_but_tenfold_ones_do():
    rng, verdicts = np.random.default_rng(0), []
    for _ in range(200):
        noise = rng.normal(0, np.sqrt(1 - 0.99**2), (3000, 3))
        errors = signal.lfilter([1], [1, -0.99], noise, axis=0)[1000:]
        low, high = consistency.acceptable_ratio(consistency.degrees_of_freedom(errors))
        verdicts.append([low < factor * np.mean(errors**2) < high for factor in (1, 10)])
    sound, mistuned = np.mean(verdicts, axis=0)
    assert sound > 0.98
    assert mistuned < 0.02
