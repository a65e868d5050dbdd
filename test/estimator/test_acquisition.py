"""The search from several starts may be cut short only where it would find nothing."""

from dataclasses import replace

import numpy as np
import pytest
from spacecraft_logs import DEG_PER_HOUR, TRMM, earth_pointing, fly, nees, wobble

from attitude_estimation import Estimator, load_settings, rotations
from attitude_estimation.estimator.acquisition import phase
from attitude_estimation.estimator.estimator import LikelihoodEstimator

SETTINGS = load_settings(None, TRMM)


def acquired(monkeypatch, log, always_searches):
    """The estimates, and whether each fit kept a start other than the running guess."""
    fit, searched = phase.fit, []

    def watched(core):
        core.track.window.unrivalled &= not always_searches
        guesses = core.guesses
        fit(core)
        searched.append(guesses is None or (guesses["state"]["P"][1:, 0, 0] > 0).any())
        if guesses is not None:
            guesses["state"]["P"][:, 0, 0] = 0.0

    with monkeypatch.context() as patch:
        patch.setattr(phase, "fit", watched)
        return Estimator(SETTINGS).run(log), searched


@pytest.mark.parametrize("rate", [earth_pointing, wobble])
@pytest.mark.parametrize("fault", ["none", "early spike", "large bias"])
def test_following_one_maximum_ends_where_a_search_at_every_fit_does(monkeypatch, rate, fault):
    spared, consistency = 0, []
    for seed in range(8):
        bias = 200 * DEG_PER_HOUR if fault == "large bias" else None
        log = fly(SETTINGS, 300, 10.0, seed, rate, mag=1, bias_sigma=bias)
        if fault == "early spike":
            values = log["mag"].values.copy()
            values[seed % 4] = rotations.rotate([0.1, 0.0, 0.0, 0.995], values[seed % 4])
            log["mag"] = replace(log["mag"], values=values)
        short, searched = acquired(monkeypatch, log, always_searches=False)
        full, always = acquired(monkeypatch, log, always_searches=True)
        assert all(always) and searched[-1]
        spared += searched.count(False)
        assert np.array_equal(short.status, full.status)
        sigma = np.sqrt(np.trace(full.covariance, axis1=1, axis2=2))
        apart = rotations.angle_between(short.quaternion, full.quaternion) / sigma
        # Under a wrong prior, a start that has not converged can win a search for a while.
        assert apart[full.status.argmax() if fault == "large bias" else 0 :].max() < 0.2
        consistency.append([nees(short, log).mean(), nees(full, log).mean()])
    assert spared > 0
    following, searching = np.mean(consistency, axis=0)
    assert following < 1.05 * searching


def test_innovations_are_the_same_without_the_rows():
    log = fly(SETTINGS, 200, 1.0, star=7, mag=3)
    log["mag"] = replace(log["mag"], times=log["mag"].times + 300_000_000)
    bare, whole = (LikelihoodEstimator(SETTINGS, details=d).run(log) for d in (False, True))
    assert not len(bare) and len(whole)
    for group, own in whole.innovations.items():
        assert np.array_equal(bare.innovations[group].whitened, own.whitened)
