import pickle

import numpy as np
import pytest
from magnetic import (
    GROUND_FIELD,
    PAPER,
    calibrated,
    flight,
    gain,
    log_of,
    orbit_field,
    orbit_frame,
    readings,
    tumble,
)
from scipy.spatial.transform import Rotation

from attitude_estimation import Calibrator, Stream, load_settings
from attitude_estimation.calibration import Level
from attitude_estimation.calibration.units import is_normalised
from attitude_estimation.samples import join_streams
from attitude_estimation.settings import override


def in_sigmas(calibration, truth=PAPER):
    return np.abs(calibration.parameters - truth) / calibration.sigma


def nees(output, log, motion=tumble):
    errors = output.values - motion(log["mag"].times * 1e-9).inv().apply(log["ref"].values)
    return np.sum(errors * np.linalg.solve(output.covariance, errors[..., None])[..., 0], axis=1)


def with_outliers(log, size, seed):
    random, raw = np.random.default_rng(seed), log["mag"].values.copy()
    wild = random.random(len(raw)) < 0.05
    raw[wild] += random.normal(0, size, (wild.sum(), 3))
    return {**log, "mag": Stream(log["mag"].times, raw)}


def on_the_ground(attitude, step=0.02, **sensor):
    raw = readings(attitude, GROUND_FIELD, **{"sigma": 3e-7, **sensor})
    return log_of(step * np.arange(len(raw)), raw, GROUND_FIELD)


def test_a_bias_of_several_fields_needs_no_first_guess():
    truth = np.array([1.5e-4, -9e-5, 2e-4, *PAPER[3:]])
    found = calibrated(flight(theta=truth))[0].calibration
    assert found.level == Level.FULL
    assert in_sigmas(found, truth).max() < 4
    assert found.sigma[:3].max() < 1e-7


@pytest.mark.parametrize("sigma", [5e-8, 6e-7])
def test_the_covariance_of_the_output_is_honest_whatever_the_noise(sigma):
    log = flight(2500, sigma=sigma)
    calibrator, output = calibrated(log)
    squares = nees(output, log)
    assert squares[:100].mean() < 3, "wide while it passes through"
    assert max(part.mean() for part in np.array_split(squares, 25)) < 9
    assert 2.4 < squares[1000:].mean() < 3.4
    assert calibrator.calibration.misfit == pytest.approx(sigma, rel=0.06)


def test_the_same_check_fails_with_the_noise_alone_as_covariance():
    log = flight(600)
    output = calibrated(log)[1]
    bare = Stream(output.times, output.values, np.tile(25e-16 * np.eye(3), (600, 1, 1)))
    assert nees(bare, log)[:400].mean() > 100


def test_readings_pass_through_until_something_is_determined():
    log = flight(40)
    calibrator, output = calibrated(log)
    np.testing.assert_array_equal(output.values, log["mag"].values)
    assert calibrator.calibration.level == Level.NOTHING
    assert "Turn the sensor" in calibrator.health().advice


def test_a_turn_about_one_axis_in_a_constant_field_determines_nothing():
    turn = Rotation.from_rotvec(np.outer(0.02 * np.arange(3000), [0, 0, 1]))
    calibrator, _ = calibrated(on_the_ground(turn))
    assert calibrator.calibration.level == Level.NOTHING
    assert "z axis" in calibrator.health().advice


def test_levels_rise_with_the_data_and_each_is_honest():
    history = calibrated(flight(1500, 10.0, orbit_frame), calibrator__provisional=False)[0].history
    assert np.all(np.diff(history.level) >= 0)
    assert {Level.NOTHING, Level.BIAS, Level.FULL} <= set(history.level)
    assert np.all(history.parameters[history.level == Level.BIAS, 3:] == 0)
    assert np.mean(np.abs(history.parameters - PAPER) < 3 * history.sigma) > 0.97


def test_part_of_d_is_applied_before_any_element_of_it_is_determined():
    log, errors = flight(330), []
    for provisional in (True, False):
        calibrator, output = calibrated(log, calibrator__provisional=provisional)
        assert calibrator.calibration.level == Level.BIAS
        assert nees(output, log)[-80:].mean() < 9
        lengths = np.linalg.norm([output.values, log["ref"].values], axis=2)
        errors.append(np.linalg.norm((lengths[0] - lengths[1])[-80:]))
    assert errors[0] < errors[1] / 2


def test_a_long_rest_does_not_pull_the_answer_towards_collapse():
    seconds = 0.02 * np.arange(150_000)
    calibrator, _ = calibrated(on_the_ground(tumble(np.minimum(seconds, 60), rate=1.0)))
    assert calibrator.calibration.level == Level.FULL
    assert np.abs(calibrator.calibration.parameters - PAPER)[3:].max() < 0.003


def test_a_long_run_stays_within_its_bounds():
    found = calibrated(on_the_ground(tumble(0.02 * np.arange(150_000), 1.0), sigma=1e-6))[0]
    assert in_sigmas(found.calibration).max() < 4


@pytest.mark.parametrize(("step", "motion"), [(10.0, orbit_frame), (40.0, tumble)])
def test_five_percent_of_outliers_cost_little(step, motion):
    clean, spoilt = [], []
    for seed, size in enumerate([2e-6, 2e-5, 3e-4]):
        log = flight(1500, step, motion, seed=seed)
        found = calibrated(log)[0].calibration
        clean.append((found.parameters - PAPER) / found.sigma)
        calibrator, _ = calibrated(with_outliers(log, size, seed))
        spoilt.append((calibrator.calibration.parameters - PAPER) / found.sigma)
        assert not calibrator.health().steps
    assert np.linalg.norm(spoilt) < 1.5 * np.linalg.norm(clean)


def test_a_step_in_the_bias_is_found_and_d_is_kept():
    log, jump = flight(2400), np.array([2e-6, -1e-6, 1.5e-6])
    log["mag"].values[1500:] += np.linalg.solve(gain(PAPER), jump)
    calibrator, output = calibrated(log)
    (step,) = calibrator.health().steps
    assert 1500 <= step * 1e-9 < 1510
    assert in_sigmas(calibrator.calibration, PAPER + np.pad(jump, (0, 6))).max() < 4
    assert np.abs(calibrator.history.parameters[-15:, 3:] - PAPER[3:]).max() < 0.01
    assert nees(output, log)[1525:].mean() < 4


def test_a_passing_disturbance_is_no_step():
    log = flight(1200)
    log["mag"].values[1000:1025] *= 1.3
    calibrator, _ = calibrated(log)
    assert not calibrator.health().steps
    assert in_sigmas(calibrator.calibration).max() < 4
    assert calibrator.calibration.sigma[:3].max() < 3e-8


def test_a_forgetting_time_follows_a_drift():
    def fast(seconds):
        return tumble(seconds, 0.3)

    log = flight(1500, motion=fast)
    drift = np.outer(np.arange(1500), [1e-9, -5e-10, 0])
    log["mag"].values[:] += drift @ np.linalg.inv(gain(PAPER))
    final = PAPER[:3] + drift[-1]
    fixed = calibrated(log)[0].calibration
    following = calibrated(log, calibrator__forgetting_time=60)[0].calibration
    assert np.linalg.norm(following.bias - final) < 1.2e-7
    assert np.linalg.norm(fixed.bias - final) > 6e-7


@pytest.mark.parametrize("forgetting_time", [0, 300])
def test_the_result_depends_on_neither_blocks_nor_the_order_of_topics(forgetting_time):
    seconds, coupling = 2.0 * np.arange(500), np.diag([1e-6, 2e-6, -1e-6])
    dipole = np.random.default_rng(0).normal(size=(500, 3))
    log = with_outliers(flight(500, 2.0), 2e-5, 1)
    log["mag"].values[1:] += dipole[:-1] @ coupling
    log["mag"].values[400:] += 3e-6
    log["dipole"] = Stream(log["mag"].times, dipole)
    log["ref"] = Stream(log["ref"].times[::2], orbit_field(seconds[::2]))
    changes = {"magnetometer.dipole_coupling": coupling, "timing.window": 10}
    settings = load_settings(None, {**changes, "calibrator.forgetting_time": forgetting_time})

    whole = Calibrator(settings)
    expected = join_streams([whole.process(log), whole.finish()])
    assert whole.calibration.level == Level.FULL
    random = np.random.default_rng(2)
    messages = [
        (stream.times[row] + random.uniform(0, 1.9e9), group, stream[row : row + 1])
        for group, stream in log.items()
        for row in range(len(stream))
    ]
    single = Calibrator(settings)
    parts = [single.process({group: s}) for _, group, s in sorted(messages, key=lambda m: m[0])]
    output = join_streams([*parts, single.finish()])
    np.testing.assert_array_equal(output.times, expected.times)
    np.testing.assert_allclose(output.values, expected.values, rtol=0, atol=1e-18)
    np.testing.assert_allclose(output.covariance, expected.covariance, rtol=1e-9, atol=1e-26)


def test_no_reading_is_calibrated_by_a_later_one():
    log = flight(700)
    early = calibrated({group: stream[:450] for group, stream in log.items()})[1]
    np.testing.assert_allclose(calibrated(log)[1].values[:450], early.values, rtol=0, atol=1e-18)


def test_readings_do_not_wait_for_a_model_field_that_has_stopped():
    log, calibrator = flight(100, 0.25), Calibrator()
    calibrator.process({"ref": log["ref"][:10], "mag": log["mag"][:10]})
    for row in range(10, 100):
        calibrator.process({"mag": log["mag"][row : row + 1]})
        assert calibrator.health().waiting <= (5 if row < 20 else 0)
    assert calibrator.health().unreferenced == 70, "the last value serves for 5 s"


def test_bad_readings_are_marked_and_counted():
    log = flight(600)
    log["mag"].values[[5, 300, 550]] = [[np.nan, 0, 0], [0, 0, 0], [np.inf, 1e300, 0]]
    calibrator, output = calibrated(log)
    assert np.flatnonzero(output.covariance[:, 0, 0] == -1).tolist() == [5, 300, 550]
    assert calibrator.health().invalid == 3
    assert in_sigmas(calibrator.calibration).max() < 4


@pytest.mark.parametrize("readings", [[3e-5, 0, 0], [1e-200, 0, 0], [1e11, -1e11, 5.0]])
def test_a_stuck_sensor_determines_nothing(readings):
    log = flight(300)
    log["mag"].values[:] = readings
    calibrator, output = calibrated(log)
    assert calibrator.calibration.level == Level.NOTHING
    assert np.isfinite(output.covariance).all()


def test_exact_readings_give_the_exact_answer():
    found = calibrated(flight(sigma=0.0), magnetometer__sigma=1e-12)[0].calibration
    np.testing.assert_allclose(found.parameters, PAPER, rtol=1e-6)


def test_memory_does_not_grow():
    log, calibrator, sizes = flight(60_000, 0.5), Calibrator(), []
    for part in (slice(10_000), slice(10_000, None)):
        calibrator.process({group: stream[part] for group, stream in log.items()})
        sizes.append(len(pickle.dumps(calibrator)))
    assert sizes[1] < 1.15 * sizes[0] < 350_000


def test_a_change_of_method_hands_the_calibration_over():
    log, settings = flight(900), load_settings()
    calibrator = Calibrator(settings)
    calibrator.process({group: stream[:800] for group, stream in log.items()})
    calibrator.reconfigure(override(settings, {"calibrator.method": "ekf"}))
    calibrator.process({group: stream[800:] for group, stream in log.items()})
    assert calibrator.health().method == "ekf"
    assert in_sigmas(calibrator.calibration).max() < 4


@pytest.mark.parametrize(("factor", "unit"), [(1e4, "gauss"), (1e6, "microtesla"), (1e9, "nano")])
def test_another_unit_is_named(factor, unit):
    log = flight(300)
    log["mag"].values[:] *= factor
    calibrator, _ = calibrated(log)
    assert calibrator.calibration.level == Level.NOTHING
    assert f"probably in {unit}" in calibrator.health().unit_hint


def test_a_partial_calibration_is_the_posterior_mean_with_an_honest_covariance():
    squares = []
    for seed in range(4):
        truth = np.random.default_rng(seed).normal(0, np.repeat([1e-5, 0.08, 0.03], 3))
        found = calibrated(flight(330, theta=truth, seed=seed))[0].calibration
        assert found.level < Level.FULL
        assert found.misfit == pytest.approx(5e-8, rel=0.15)
        error = found.parameters - truth
        squares.append(error @ np.linalg.solve(found.covariance, error))
    assert 2 < np.mean(squares) < 18


@pytest.mark.parametrize("digits", [3, 12])
def test_readings_of_one_length_are_recognised(digits):
    raw = readings(tumble(np.arange(600.0)), GROUND_FIELD, np.zeros(9), sigma=2e-7)
    assert not is_normalised(raw)
    assert is_normalised(np.round(raw / np.linalg.norm(raw, axis=1, keepdims=True), digits))
