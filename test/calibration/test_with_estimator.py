import json

import numpy as np

from attitude_estimation import Estimator, load_settings, rotations
from attitude_estimation.cli import main
from attitude_estimation.estimator.preparation import Preparer
from attitude_estimation.samples import Stream, delivered_between, join_logs
from attitude_estimation.settings import override
from attitude_estimation.simulation import simulate

SHORT = {"simulation.duration": 3000}


def errors_and_sigmas(log, prepared, settings, calibrates=False):
    estimates = Estimator(settings, calibrates=calibrates).run(prepared)
    truth = log["true"].values[np.searchsorted(log["true"].times, estimates.times)]
    sigmas = np.sqrt(np.einsum("nii->ni", estimates.covariance))
    return np.abs(rotations.difference(truth, estimates.quaternion)), sigmas


def test_a_poor_calibration_widens_the_attitude_covariance_instead_of_biasing_it():
    settings = load_settings("calibration_in_tumble", SHORT)
    log = simulate(settings, 0)
    prepared = Preparer(settings).run(log)
    prepared["mag"] = prepared["mag_calibrated"]  # as a program with a Calibrator of its own does
    errors, sigmas = errors_and_sigmas(log, prepared, settings)
    assert np.mean(errors < 3 * sigmas) > 0.97
    assert np.degrees(errors[-50:]).max() < 0.1

    bare = {**prepared, "mag": Stream(prepared["mag"].times, prepared["mag"].values)}
    errors, sigmas = errors_and_sigmas(log, bare, settings)
    assert np.mean(errors < 3 * sigmas) < 0.97


def test_raw_readings_are_calibrated_together_with_the_attitude():
    settings = load_settings("calibration_in_tumble", SHORT)
    log, estimator = simulate(settings, 0), Estimator(settings, calibrates=True)
    errors, sigmas = errors_and_sigmas(log, log, settings, calibrates=True)
    assert np.mean(errors < 3 * sigmas) > 0.97
    assert np.degrees(errors[-50:]).max() < 0.03
    estimator.run(log)
    true = settings.simulation.magnetometer
    for name, wanted in (("magnetometer.bias", true.bias), ("magnetometer.matrix", true.D)):
        found = estimator.parameters()[name]
        assert np.all(np.abs(found.estimate - wanted) < 3.5 * found.sigma)


def test_a_calibration_file_is_the_prior_of_b_and_d(tmp_path):
    settings = load_settings("calibration_in_tumble", SHORT)
    preparer, path = Preparer(settings), str(tmp_path / "calibration.yaml")
    preparer.run(simulate(settings, 0))
    preparer.calibrator.save(path)
    stored = preparer.calibrator.calibration
    estimator = Estimator(override(settings, {"magnetometer.calibration": path}), calibrates=True)
    estimator.run(simulate(settings, 1))
    found = estimator.parameters()["magnetometer.bias"]
    np.testing.assert_allclose(found.prior_sigma, stored.sigma[:3])
    assert np.all(found.sigma < found.prior_sigma)
    assert np.all(
        np.abs(found.estimate - settings.simulation.magnetometer.bias) < 3.5 * found.sigma
    )


def test_a_step_in_b_is_learnt_again():
    step = {
        "simulation.schedule": ["1500 simulation.magnetometer.fault=bias_step"],
        "simulation.magnetometer.fault_size": [3e-6, -2e-6, 1e-6],
    }
    settings = load_settings("calibration_in_tumble", SHORT | step)
    log = simulate(settings, 0)
    errors, sigmas = errors_and_sigmas(log, log, settings, calibrates=True)
    assert np.mean(errors < 3 * sigmas) > 0.95
    assert np.degrees(errors[-50:]).max() < 0.1


def test_the_model_field_is_added_alike_in_any_blocks():
    settings = load_settings("calibration_in_tumble", SHORT)
    log = {group: s for group, s in simulate(settings, 0).items() if group in ("mag", "pos")}
    whole, preparer = Preparer(settings).run(log), Preparer(settings)
    edges = log["mag"].times[0] + np.arange(0, 3200, 97) * 10**9
    blocks = [delivered_between(log, edges[i], edges[i + 1]) for i in range(len(edges) - 1)]
    parts = join_logs([*map(preparer.process, blocks), preparer.finish()])
    np.testing.assert_array_equal(parts["pos"].times, log["pos"].times)
    np.testing.assert_allclose(
        parts["mag_calibrated"].values, whole["mag_calibrated"].values, rtol=0, atol=1e-15
    )


def test_the_study_runs(tmp_path):
    flags = ["--runs", 1, "--jobs", 1, "--set", "simulation.step=30", "--no-report"]
    assert main(["reproduce", "crassidis", *flags, "--out", tmp_path]) == 0
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["online_from_twostep_sigmas"] < 0.1
    assert summary["methods"]["ekf"]["inside_3_sigma"] < 0.5
    assert summary["methods"]["online"]["inside_3_sigma"] == 1
