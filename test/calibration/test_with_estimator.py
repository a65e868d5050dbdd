import json

import numpy as np

from attitude_estimation import Estimator, load_settings, rotations
from attitude_estimation.cli import main
from attitude_estimation.estimator.preparation import Preparer
from attitude_estimation.samples import Stream, delivered_between, join_logs
from attitude_estimation.simulation import simulate

SHORT = {"simulation.duration": 3000}


def errors_and_sigmas(log, prepared, settings):
    estimates = Estimator(settings).run(prepared)
    truth = log["true"].values[np.searchsorted(log["true"].times, estimates.times)]
    sigmas = np.sqrt(np.einsum("nii->ni", estimates.covariance))
    return np.abs(rotations.difference(truth, estimates.quaternion)), sigmas


def test_a_poor_calibration_widens_the_attitude_covariance_instead_of_biasing_it():
    settings = load_settings("calibration_in_tumble", SHORT)
    log = simulate(settings, 0)
    prepared = Preparer(settings).run(log)
    errors, sigmas = errors_and_sigmas(log, prepared, settings)
    assert np.mean(errors < 3 * sigmas) > 0.97
    assert np.degrees(errors[-50:]).max() < 0.1

    bare = {**prepared, "mag": Stream(prepared["mag"].times, prepared["mag"].values)}
    errors, sigmas = errors_and_sigmas(log, bare, settings)
    assert np.mean(errors < 3 * sigmas) < 0.97


def test_the_model_field_is_added_alike_in_any_blocks():
    settings = load_settings("calibration_in_tumble", SHORT)
    log = {group: s for group, s in simulate(settings, 0).items() if group in ("mag", "pos")}
    whole, preparer = Preparer(settings).run(log), Preparer(settings)
    edges = log["mag"].times[0] + np.arange(0, 3200, 97) * 10**9
    blocks = [delivered_between(log, edges[i], edges[i + 1]) for i in range(len(edges) - 1)]
    parts = join_logs([*map(preparer.process, blocks), preparer.finish()])
    np.testing.assert_array_equal(parts["pos"].times, log["pos"].times)
    np.testing.assert_allclose(parts["mag"].values, whole["mag"].values, rtol=0, atol=1e-15)


def test_the_study_runs(tmp_path):
    flags = ["--runs", 1, "--jobs", 1, "--set", "simulation.step=30", "--no-report"]
    assert main(["reproduce", "crassidis", *flags, "--out", tmp_path]) == 0
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["online_from_twostep_sigmas"] < 0.1
    assert summary["methods"]["ekf"]["inside_3_sigma"] < 0.5
    assert summary["methods"]["online"]["inside_3_sigma"] == 1
