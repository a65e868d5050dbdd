"""The references are batch least-squares fits to the IGRF-14 magnitude, in nT."""

import json

import numpy as np
import pytest
from magnetic import GROUND_FIELD, calibrated, gain, log_of

from attitude_estimation import load_settings
from attitude_estimation.cli import main
from attitude_estimation.estimator.preparation import Preparer
from attitude_estimation.recordings import open_recording


def calibrate(path, out, *arguments, **settings):
    flags = [f"--set={key.replace('__', '.')}={value}" for key, value in settings.items()]
    code = main(["calibrate", path, *arguments, *flags, "--out", out, "--no-report"])
    return code, json.loads((out / "summary.json").read_text())


@pytest.fixture
def suchai(real_data, tmp_path):
    pytest.importorskip("sgp4")
    tle = real_data / "suchai3" / "sat000052191.txt"
    return lambda name: calibrate(
        real_data / "suchai3" / name, tmp_path, input__mag__unit="mG", orbit__tle=tle
    )


@pytest.mark.parametrize(
    ("name", "reference"),
    [("S3-gyros-13112023", 469), ("gyros-S3-240823", 1898), ("gyros-S3-240823-full", 1913)],
)
def test_suchai_reaches_the_reference_residual(suchai, real_data, name, reference):
    code, summary = suchai(f"{name}.xlsx")
    found = summary["calibration"]
    assert code == 0 and found["level"] == "full"
    assert summary["readings"]["fitted"] == summary["readings"]["usable"]
    assert found["residual_rms"] * 1e9 == pytest.approx(reference, rel=0.05)
    if (authors := real_data / "suchai3" / f"calibration_{name}.json").exists():
        bias = np.array(json.loads(authors.read_text())["bias"]) * 1e-7
        assert np.abs(found["bias"] - bias).max() < 1.5e-6


def test_two_minutes_of_suchai_give_a_partial_calibration(suchai):
    code, summary = suchai("obc-20240322.xlsx")
    assert code == 0 and summary["calibration"]["level"] == "bias"
    assert "Partial calibration" in summary["findings"][0]["text"]


def test_the_drift_of_suchai_is_followed(real_data):
    pytest.importorskip("sgp4")
    folder = real_data / "suchai3"
    changes = {"input.mag.unit": "mG", "orbit.tle": str(folder / "sat000052191.txt")}
    changes |= {"magnetometer.calibration": "online", "calibrator.forgetting_time": 150}
    settings = load_settings(None, changes)
    recording = open_recording([folder / "gyros-S3-240823-full.xlsx"], settings, groups=["mag"])
    log = Preparer(settings).run(recording.read())
    lengths = np.linalg.norm([log["mag_calibrated"].values, log["ref"].values], axis=2)
    late = log["mag"].times > log["mag"].times[0] + 900e9
    assert np.sqrt(np.mean((lengths[0] - lengths[1])[late] ** 2)) < 6e-7


def test_the_clock_offset_of_astro_pi_is_found(real_data, tmp_path):
    (path,) = (real_data / "astropi").glob("*.csv")
    settings = {"input__mag__unit": "uT", "orbit__altitude": 420e3}
    code, summary = calibrate(path, tmp_path, "--clock-offset", 900, **settings)
    assert code == 0
    assert summary["clock_offset"]["seconds"] == pytest.approx(480, abs=20)
    assert summary["calibration"]["residual_rms"] < 6e-7


@pytest.mark.parametrize(("trial", "steps"), [("33", [40.0, 98.0]), ("07", [])])
def test_a_magnet_on_a_broad_sensor_is_noticed_and_nothing_collapses(real_data, trial, steps):
    h5py = pytest.importorskip("h5py")
    with h5py.File(next((real_data / "broad").glob(f"{trial}_*.hdf5"))) as file:
        raw = file["imu_mag"][:] * 1e-6
    calibrator, _ = calibrated(log_of(np.arange(len(raw)) / 285.714, raw, GROUND_FIELD))
    assert [step * 1e-9 for step in calibrator.health().steps] == pytest.approx(steps, abs=3)
    assert min(np.linalg.eigvalsh(gain(theta))[0] for theta in calibrator.history.parameters) > 0.85
