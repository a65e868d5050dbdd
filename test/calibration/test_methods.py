import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from magnetic import PAPER, calibrated, flight, gain, orbit_frame
from scipy.optimize import least_squares

from attitude_estimation.calibration import batch, model, sequential
from attitude_estimation.calibration.factor import Factor
from attitude_estimation.settings.calibrator import METHODS

SIGMA = 5e-8
SCALE = np.repeat([1e-5, 0.1], [3, 6])
parameters = st.lists(st.floats(-1, 1), min_size=9, max_size=9).map(lambda x: SCALE * x)


def arrays(log):
    return log["mag"].values, np.linalg.norm(log["ref"].values, axis=1)


def derivative(function, at):
    steps = np.diag(1e-5 * SCALE)
    return np.array([function(at + s) - function(at - s) for s in steps]).T / (2e-5 * SCALE)


def run(method, log, prior=(2.236e-6, 0.0316)):
    estimator = sequential.start(method, prior)
    for raw, strength in zip(*arrays(log), strict=True):
        estimator.update(raw, strength, SIGMA)
    return estimator.estimate()


@given(parameters)
def test_the_two_sets_of_parameters_convert_both_ways(theta):
    back = model.from_primed(model.coefficients(theta)[:9])
    np.testing.assert_allclose(back / SCALE, theta / SCALE, atol=1e-12)


@given(parameters)
def test_the_derivatives_agree_with_finite_differences(theta):
    raw, primed = np.array([2e-5, -3e-5, 1e-5]), model.coefficients(theta)[:9]
    size = np.array([*SCALE, 1e-10, 1.0])[:, None]
    difference = model.coefficient_jacobian(theta) - derivative(model.coefficients, theta)
    assert np.abs(difference * SCALE / size).max() < 1e-7
    difference = model.sensitivity(raw) - derivative(lambda t: gain(t) @ raw - t[:3], theta)
    assert np.abs(difference * SCALE).max() < 1e-12
    numeric = derivative(lambda p: model.predict(p, raw), primed)
    assert np.abs((model.prediction_gradient(primed, raw) - numeric) * SCALE).max() < 1e-16


@given(parameters, st.sampled_from([0.0, 40.0]), st.integers(1, 99))
def test_the_factor_holds_the_batch_loss(theta, memory, split):
    log = flight(100)
    (raw, strength), times = arrays(log), log["mag"].times
    factor, rows = Factor(memory), model.data_rows(raw, strength, 0.0)
    factor.add(times[:split], rows[:split])
    factor.add(times[split:], rows[split:])
    weights = np.exp((np.arange(100) - 99) / memory) if memory else np.ones(100)
    squares = np.sum((raw @ gain(theta) - theta[:3]) ** 2, axis=1)
    loss = weights @ ((squares - strength**2) / (2 * strength)) ** 2
    assert factor.loss(theta) == pytest.approx(loss, rel=1e-9, abs=0)


def test_twostep_agrees_with_scipy_on_the_estimate_and_its_covariance():
    raw, strength = arrays(flight())

    def errors(x):
        return (np.linalg.norm(raw @ gain(x * SCALE) - (x * SCALE)[:3], axis=1) - strength) / SIGMA

    fit = least_squares(errors, np.zeros(9))
    expected = np.sqrt(np.diag(np.linalg.inv(fit.jac.T @ fit.jac))) * SCALE
    theta, covariance = batch.twostep(raw, strength, SIGMA)
    assert np.abs((theta - fit.x * SCALE) / expected).max() < 0.25
    np.testing.assert_allclose(np.sqrt(np.diag(covariance)), expected, rtol=0.01)


def test_the_default_equals_twostep_on_an_earth_pointing_spacecraft():
    log = flight(2880, 10.0, orbit_frame)
    theta, covariance = batch.twostep(*arrays(log), SIGMA)
    found = calibrated(log)[0].calibration
    assert np.abs((found.parameters - theta) / np.sqrt(np.diag(covariance))).max() < 0.1


def test_sequential_centering_equals_batch_centering():
    log = flight(600, 5.0)
    theta, covariance = batch.centered(*arrays(log), SIGMA)
    found, found_covariance = run("centered_sequential", log)
    assert np.abs((found - theta) / np.sqrt(np.diag(covariance))).max() < 1e-4
    np.testing.assert_allclose(np.diag(found_covariance), np.diag(covariance), rtol=1e-5)


@pytest.mark.parametrize("method", ["ekf", "ukf", "ukf12"])
def test_the_filters_reach_twostep_when_the_errors_are_small(method):
    log = flight(600, 20.0, theta=PAPER / 30)
    theta, covariance = batch.twostep(*arrays(log), SIGMA)
    found, found_covariance = run(method, log, prior=(3e-7, 0.01))
    assert np.abs((found - theta) / np.sqrt(np.diag(covariance))).max() < 0.5
    np.testing.assert_allclose(np.diag(found_covariance), np.diag(covariance), rtol=0.1)


@pytest.mark.parametrize("method", METHODS)
def test_each_method_runs_on_a_stream(method):
    calibrator, _ = calibrated(flight(500, 20.0, theta=PAPER / 10), calibrator__method=method)
    found = calibrator.calibration
    assert calibrator.health().method == method
    assert np.all(np.abs(found.parameters - PAPER / 10) < 5 * found.sigma)
    assert found.sigma[:3].max() < 5e-8
