"""With every lasting error on, the covariance is honest; without their blocks it is not."""

import numpy as np
import pytest
from every_error import BLOCKS, OFF, SETTINGS, attitude_nees, estimated, flown

from attitude_estimation import Estimates, Estimator, rotations
from attitude_estimation.estimator import smooth
from attitude_estimation.samples import delivered_between
from attitude_estimation.settings import override


def rms(estimates, log):
    truth = log["true"].values[np.searchsorted(log["true"].times, estimates.times)]
    return np.sqrt(np.mean(rotations.difference(truth, estimates.quaternion)[200:] ** 2))


def test_over_200_runs_the_attitude_and_every_block_are_as_good_as_stated():
    attitude, considered, ignored, blocks = [], [], [], {}
    for seed in range(200):
        log, true = flown(seed)
        estimator, estimates = estimated(log)
        attitude.append(attitude_nees(estimates, log))
        belief = estimator._core.belief()
        for name in estimator.parameters():
            error = belief[name] - true[name]
            nees = error @ np.linalg.solve(belief.covariance_of(name), error)
            blocks.setdefault(name, []).append(nees / len(error))
        considered.append(attitude_nees(estimated(log, {"consider": BLOCKS})[1], log))
        if seed < 10:
            ignored.append(attitude_nees(estimated(log, OFF)[1], log))
    means = {name: np.mean(values) for name, values in blocks.items()}
    print(np.mean(attitude), np.mean(considered), np.mean(ignored), means)
    assert 2.7 < np.mean(attitude) < 3.3
    assert len(means) == len(BLOCKS) + 3
    assert means == pytest.approx(dict.fromkeys(means, 1.0), abs=0.2)
    assert np.mean(considered) < 3.3
    assert np.mean(ignored) > 100


@pytest.mark.parametrize("consider", [[], BLOCKS[::2]])
@pytest.mark.parametrize(("name", "tolerance"), [("ud", 1e-5), ("ukf", 0.1), ("usque", 0.1)])
def test_the_other_families_agree_with_the_ekf_on_any_layout(name, tolerance, consider):
    log, _ = flown(0)
    (ekf, expected), (other, found) = (
        estimated(log, {"filter": own, "consider": consider}) for own in ("ekf", name)
    )
    sigma = np.sqrt(expected.covariance.trace(axis1=1, axis2=2))
    assert np.all(
        rotations.angle_between(found.quaternion, expected.quaternion) < tolerance * sigma
    )
    for block, own in other.parameters().items():
        wanted = ekf.parameters()[block]
        assert np.all(np.abs(own.estimate - wanted.estimate) <= tolerance * wanted.sigma), block
        assert own.sigma == pytest.approx(wanted.sigma, rel=tolerance), block
        if block in consider:
            assert not own.estimate.any()
            assert own.sigma == pytest.approx(own.prior_sigma)


@pytest.mark.parametrize("bank", ["models", "noise"])
def test_a_bank_does_as_well(bank):
    log, _ = flown(1)
    changes = {"filter": "mmae", "mmae.bank": bank, "mmae.noise_levels": [5, 1, 1]}
    assert rms(estimated(log, changes)[1], log) < 1.2 * rms(estimated(log)[1], log)


def test_the_smoother_does_better_and_is_as_honest():
    runs = [flown(seed)[0] for seed in range(25)]
    smoothed = [smooth({g: s for g, s in log.items() if "true" not in g}, SETTINGS) for log in runs]
    assert 2.2 < np.mean([*map(attitude_nees, smoothed, runs)]) < 3.8
    filtered = [rms(estimated(log)[1], log) for log in runs]
    assert np.mean([*map(rms, smoothed, runs)]) < 0.9 * np.mean(filtered)


def test_a_switch_hands_every_block_over():
    log, _ = flown(2)
    estimator, parts = Estimator(SETTINGS), []
    for k, name in enumerate(["ukf", "ud", "usque", "ekf"]):
        parts.append(
            estimator.process(delivered_between(log, k * 60 * 10**9, (k + 1) * 60 * 10**9))
        )
        before = estimator.parameters()
        estimator.reconfigure(override(SETTINGS, {"filter": name}))
        for block, after in estimator.parameters().items():
            assert after.estimate == pytest.approx(before[block].estimate, rel=1e-9, abs=0)
            assert after.sigma == pytest.approx(before[block].sigma, rel=1e-6, abs=0)
    parts.append(estimator.run(delivered_between(log, 240 * 10**9, 10**18)))
    assert rms(Estimates.concatenate(parts), log) == pytest.approx(
        rms(estimated(log)[1], log), rel=0.02
    )


def test_blocks_and_their_history_do_not_depend_on_delivery():
    log, _ = flown(3)
    whole = Estimator(SETTINGS, history=True)
    expected, pieces = whole.run(log), Estimator(SETTINGS, history=True)
    late = {
        **log,
        "star2": type(log["star2"])(
            log["star2"].times, log["star2"].values, None, log["star2"].times + 10**9
        ),
    }
    for start in range(0, 302 * 10**9, 700_000_000):
        pieces.process(delivered_between(late, start, start + 700_000_000))
        pieces.latest()
    assert np.array_equal(pieces.finish().quaternion[-1], expected.quaternion[-1])
    found, wanted = pieces.parameter_history(), whole.parameter_history()
    assert [time for time, _ in found] == [time for time, _ in wanted]
    assert np.array_equal(
        found[-1][1]["star_tracker2.mounting"].estimate,
        wanted[-1][1]["star_tracker2.mounting"].estimate,
    )
