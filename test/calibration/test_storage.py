from pathlib import Path

import numpy as np
import pytest
import yaml
from magnetic import PAPER, calibrated, flight, tumble
from scipy.spatial.transform import Rotation

from attitude_estimation import Calibrator, InputError, UndeterminedError, load_settings
from attitude_estimation.calibration import Level
from attitude_estimation.estimator.preparation import Preparer

SAMPLE = Path(__file__).parents[1] / "formats" / "calibration_1.yaml"


def test_the_committed_sample_opens():
    calibration = Calibrator(load_settings(SAMPLE)).calibration
    assert calibration.level == Level.FULL
    np.testing.assert_allclose(calibration.parameters, PAPER, rtol=0.02)


def test_a_saved_calibration_comes_back_exactly_and_is_applied_unchanged(tmp_path):
    path, (first, _) = tmp_path / "calibration.yaml", calibrated(flight(700))
    first.save(path)
    assert list(yaml.safe_load(path.read_text())["/**"]) == ["ros__parameters"]
    log = flight(300, seed=1)
    second, output = calibrated(log, magnetometer__calibration=str(path))
    np.testing.assert_array_equal(second.calibration.parameters, first.calibration.parameters)
    np.testing.assert_array_equal(second.calibration.covariance, first.calibration.covariance)
    np.testing.assert_array_equal(output.values, first.calibration.apply(log["mag"].values))


def test_a_restart_resumes_and_goes_on_as_if_there_had_been_none(tmp_path):
    log, path = flight(1600), tmp_path / "state.yaml"
    calibrated({g: s[:800] for g, s in log.items()})[0].save(path)
    resumed, output = calibrated({g: s[800:] for g, s in log.items()}, calibrator__file=str(path))
    whole = calibrated(log)[0].calibration
    assert np.sqrt(output.covariance[0, 0, 0]) < 1e-7
    assert np.abs((resumed.calibration.parameters - whole.parameters) / whole.sigma).max() < 0.5
    np.testing.assert_allclose(resumed.calibration.sigma, whole.sigma, rtol=0.2)
    resumed.reset()
    assert resumed.calibration.level == Level.NOTHING


def test_a_bias_that_changed_while_switched_off_is_learnt_again():
    moved = PAPER + np.pad([4e-6, 0, 3e-6], (0, 6))
    calibrator = Calibrator(load_settings(SAMPLE))
    calibrator.process(flight(600, theta=moved))
    assert np.all(
        np.abs(calibrator.calibration.parameters - moved) < 4 * calibrator.calibration.sigma
    )
    assert calibrator.calibration.sigma[:3].max() < 1e-7


def test_the_mounting_in_a_file_is_applied(tmp_path):
    mounting, path = Rotation.from_rotvec([0.1, -0.2, 0.3]), tmp_path / "calibration.yaml"
    log = flight(900, motion=lambda seconds: tumble(seconds) * mounting)
    calibrated(log, magnetometer__mounting=mounting.as_quat())[0].save(path)
    settings = load_settings(None, {"magnetometer.calibration": str(path)})
    field_body = tumble(np.arange(900.0)).inv().apply(log["ref"].values)
    assert np.abs(Preparer(settings).run(log)["mag_calibrated"].values - field_body).max() < 3e-7


def test_there_is_nothing_to_save_at_first(tmp_path):
    with pytest.raises(UndeterminedError, match="no calibration to save"):
        Calibrator().save(tmp_path / "calibration.yaml")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (None, "no such calibration file"),
        ("", "holds no calibration"),
        (SAMPLE.read_text().replace("format: 1", "format: 2"), "format must be at most 1"),
        (SAMPLE.read_text()[:900], "not valid YAML"),
        ("calibrator.saved: {level: full, matrix: [-0.9, 0, 0, 0, 0, 0]}", "eigenvalues"),
        (f"calibrator.saved: {{level: full, covariance: {[-1] * 81}}}", "symmetric and positive"),
        ("calibrator.saved: {level: full, bias: [0, 0]}", "line 1.*needs 3 values"),
    ],
)
def test_a_bad_file_is_refused_by_name(tmp_path, text, message):
    path = tmp_path / "bad.yaml"
    if text is not None:
        path.write_text(text)
    with pytest.raises(InputError, match=f"bad.yaml.*{message}"):
        Calibrator(load_settings(None, {"magnetometer.calibration": str(path)}))
