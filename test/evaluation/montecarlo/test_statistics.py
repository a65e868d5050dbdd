"""The statistics, on errors whose distribution is known."""

import numpy as np
import pytest
from scipy import stats
from scipy.spatial.transform import Rotation

from attitude_estimation import Estimates, Stream
from attitude_estimation.estimator import Innovations
from attitude_estimation.evaluation.montecarlo import scoring
from attitude_estimation.evaluation.montecarlo.statistics import Score, share_by, time_of_share
from attitude_estimation.evaluation.montecarlo.tally import run_batch

ROOT = np.array([[1.0, 0.0, 0.0], [0.8, 0.5, 0.0], [-2.0, 1.0, 3.0]]) * 1e-3
STEPS = 500


def scored(errors, threshold=1.0, settled_from=0.0, innovations=None, skip=0):
    times = np.arange(len(errors)) * 10**9
    truth = Rotation.from_rotvec(np.outer(times / 1e9, [0.1, -0.2, 0.05]))
    guess = (Rotation.from_rotvec(-errors) * truth).as_quat()
    guess[::2] *= -1
    covariance = np.tile(ROOT @ ROOT.T, (len(times), 1, 1))
    seen = {}
    if innovations is not None:
        nis, accepted = np.sum(innovations**2, axis=1), np.ones(len(times), bool)
        seen["star"] = Innovations(times, nis, 3, innovations, nis, accepted, nis)
    rows = times[skip:], guess[skip:], None, None, covariance[skip:], None
    estimates = Estimates(*rows, innovations=seen)
    return scoring.score(estimates, Stream(times, truth.as_quat()), threshold, settled_from)


def ensemble(runs=100, size=1.0, offset=0.0, correlation=0.0):
    def trial(seed):
        errors, noise = size * np.random.default_rng(seed).normal(size=(2, STEPS, 3))
        noise = noise * np.sqrt(1 - correlation**2) + correlation * np.roll(noise, 1, axis=0)
        return scored((errors + offset) @ ROOT.T, innovations=noise)

    tally = run_batch(trial, (), range(runs))
    return Score(*tally.each["run"].T, STEPS - 1.0, 0.0, tally.sums)


def test_a_runs_figures_match_plain_numpy():
    errors = np.random.default_rng(0).normal(0, 1e-3, (1300, 3))
    figures = scored(errors, settled_from=400.0, skip=30)
    squares = np.sum(errors**2, axis=1)
    nees = np.einsum("ni,ij,nj->n", errors, np.linalg.inv(ROOT @ ROOT.T), errors)
    expected = np.sqrt(squares[400:].mean()), nees[400:].mean(), np.sqrt(squares[-1])
    assert figures.each["run"][2:] == pytest.approx(expected)
    assert figures.sums["errors"][:, scoring.SQUARE].sum() == pytest.approx(squares[30:].sum())


@pytest.mark.parametrize(
    ("angles", "expected"),
    [([5, 1, 5, 5, 1, 1], (1, 4)), ([5, 1, 5], (1, np.inf)), ([5, 5], (np.inf, np.inf))],
)
def test_first_under_differs_from_under_for_good(angles, expected):
    assert scored(np.outer(angles, [0.01, 0, 0]), threshold=0.02).each["run"][:2] == expected


def test_runs_that_never_converge_count_against_the_share():
    times = np.array([3.0, np.inf, 1.0, 2.0])
    assert [time_of_share(times, share) for share in (0.5, 0.75, 1.0)] == [2.0, 3.0, np.inf]
    assert share_by(times, 1e9) == 0.75


@pytest.mark.parametrize("runs", [1, 100])
def test_a_sound_filter_is_inside_every_bound_95_percent_of_the_time(runs):
    score = ensemble(runs)
    for check in (score.nees(), score.nmee(), score.nis("star"), score.tac("star")):
        assert check.inside == pytest.approx(0.95, abs=0.03)
    bounds = np.array(stats.chi2.interval(0.95, 3 * runs)) / runs
    assert (score.nees().low[0], score.nees().high[0]) == pytest.approx(bounds)


def test_each_test_fails_on_the_fault_it_is_for():
    too_large, biased, coloured = (
        ensemble(size=1.2),
        ensemble(offset=0.4),
        ensemble(correlation=0.3),
    )
    assert max(too_large.nees().inside, too_large.nis("star").inside) < 0.05
    assert too_large.overall_nees == pytest.approx(3 * 1.2**2, abs=4 * too_large.nees_doubt)
    assert biased.nmee().inside < 0.1
    assert coloured.tac("star").inside < 0.05
    assert min(coloured.nis("star").inside, too_large.tac("star").inside) > 0.9
