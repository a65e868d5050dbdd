import itertools

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from spacecraft_logs import angles, fly, nees

from attitude_estimation import Estimator, Stream, load_settings, rotations
from attitude_estimation.samples import delivered_between
from attitude_estimation.settings.estimation import FILTERS


@pytest.mark.parametrize("states", ["bias", "full"])
def test_ud_equals_ekf(states):
    tuning = {"gyro.calibrate": states}
    log = fly(load_settings(), 3000, 0.1, star=10, mag=4)
    ekf, ud = (
        Estimator(load_settings(None, {**tuning, "filter": f})).run(log) for f in ("ekf", "ud")
    )
    assert rotations.angle_between(ekf.quaternion, ud.quaternion).max() < 1e-12
    scale = np.trace(ekf.covariance, axis1=1, axis2=2)[:, None, None]
    assert np.abs((ekf.covariance - ud.covariance) / scale).max() < 1e-9


def test_ud_stays_positive_definite_where_the_textbook_update_fails():
    # A prior of a radian and a fix of a nanoradian: P - K H P rounds to nothing.
    tuning = {"acquisition.enabled": False, "initial.attitude_sigma": 1, "star_tracker.sigma": 1e-9}
    log = fly(load_settings(None, tuning), 20, 1.0, star=1)
    ekf, ud = (Estimator(load_settings(None, {**tuning, "filter": f})) for f in ("ekf", "ud"))
    spoilt, kept = ekf.run(log), ud.run(log)
    assert ekf.health().counts["failed_steps"] > 0
    assert np.linalg.eigvalsh(spoilt.covariance).min() > 0  # the failed steps were undone
    assert ud.health().counts["failed_steps"] == 0
    assert np.linalg.eigvalsh(kept.covariance) == pytest.approx(1e-18, rel=1e-6, abs=0)
    assert angles(kept, log).max() < 1e-8


def test_a_bank_publishes_the_mixture_of_its_members():
    log = fly(load_settings(), 300, 0.1, star=10, scale=1e-3)
    loose = {"gate.enabled": False}
    members = [
        Estimator(load_settings(None, {**loose, "gyro.calibrate": states})).run(log)
        for states in ("bias", "scale", "full")
    ]
    attitudes = Rotation.from_quat([member.quaternion[-1] for member in members])
    for name in ("lmm", "mmae"):
        bank = Estimator(load_settings(None, {**loose, "filter": name}), details=True).run(log)
        weights = bank.weights[-1]
        mean = attitudes.mean(weights)
        offsets = (attitudes * mean.inv()).as_rotvec()
        own = [m.covariance[-1] + np.outer(d, d) for m, d in zip(members, offsets, strict=True)]
        assert rotations.angle_between(bank.quaternion[-1], mean.as_quat()) < 1e-12
        assert bank.covariance[-1] == pytest.approx(np.tensordot(weights, own, 1), rel=1e-6, abs=0)
    assert weights[2] > 0.99


def test_members_with_trackers_of_their_own_show_which_tracker_to_trust():
    settings = load_settings(
        None, {"filter": "mmae", "mmae.trackers": [1, 2, 2], "gate.enabled": False}
    )
    log = fly(settings, 3000, 0.1, star=10)
    noise = Rotation.from_rotvec(np.random.default_rng(0).normal(0, 2e-4, (300, 3)))
    poor = Rotation.from_quat(log["true"].values[5::10]) * noise
    good = Stream(log["star"].times, log["star"].values)
    log |= {"star": Stream(log["true"].times[5::10], poor.as_quat()), "star2": good}
    assert Estimator(settings, details=True).run(log).weights[-1, 0] < 0.01


def test_every_pair_of_filters_hands_over_without_a_jump():
    base = {"spacecraft.inertia": [3, 3, 3]}
    settings = {name: load_settings(None, {**base, "filter": name}) for name in FILTERS}
    log = fly(settings["ekf"], 400, 0.1, star=10, rate=lambda t: np.full((len(t), 3), 0.01))
    for old, new in itertools.permutations(FILTERS, 2):
        estimator = Estimator(settings[old])
        first = estimator.process(delivered_between(log, 0, 20_550_000_000))
        before = estimator.latest()
        estimator.reconfigure(settings[new])
        after = estimator.latest()
        assert rotations.angle_between(before.quaternion, after.quaternion) < 1e-12, (old, new)
        assert after.covariance == pytest.approx(before.covariance, rel=1e-6, abs=1e-20), (old, new)
        rest = estimator.run(delivered_between(log, 20_550_000_000, 10**12))
        assert len(first) + len(rest) == 400
        assert nees(rest, log).max() < 30, (old, new)
        assert estimator.health().counts["restarts"] == 0
