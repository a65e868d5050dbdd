import json
from datetime import datetime

import numpy as np
import pytest
from magnetic import GROUND_FIELD, PAPER, flight, gain, log_of, orbit_field, readings, tumble
from scipy.spatial.transform import Rotation

from attitude_estimation import Calibrator, Stream, load_settings
from attitude_estimation.cli import main
from attitude_estimation.recordings import write_bag, write_table


@pytest.fixture
def calibrate(tmp_path, capsys):
    """Runs the command on a log, and gives its exit code, summary and all that it printed."""

    def run(log, *arguments, report=False):
        write_table(tmp_path / "log.csv", log)
        flags = [*arguments, "--out", tmp_path / "out", *["--no-report"] * (not report)]
        code = main(["calibrate", tmp_path / "log.csv", *flags])
        summary = tmp_path / "out" / "summary.json"
        printed = "".join(capsys.readouterr())
        return code, json.loads(summary.read_text()) if summary.exists() else None, printed

    return run


def errors_in_sigmas(found):
    matrix = np.array(found["D"])[[0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]]
    return np.abs(np.concatenate([found["bias"], matrix]) - PAPER) / found["sigma"]


def test_it_writes_a_summary_a_calibration_and_a_report(calibrate, tmp_path):
    methods = ["--method", "twostep", "--method", "online", "--method", "ekf"]
    code, summary, printed = calibrate(flight(500, 10.0), *methods, report=True)
    assert code == 0
    assert summary["calibration"]["method"] == "twostep"
    assert errors_in_sigmas(summary["calibration"]).max() < 4
    assert summary["calibration"]["residual_rms"] == pytest.approx(5e-8, rel=0.1)
    assert "ekf: The residual" in printed, "far from the default, and said to be"
    saved = Calibrator(load_settings(tmp_path / "out" / "calibration.yaml")).calibration
    assert saved.bias.tolist() == summary["calibration"]["bias"]
    assert (tmp_path / "out" / "report.html").read_text().count("<img") == 4


def test_a_bag_gives_the_same_answer_as_a_table(calibrate, tmp_path):
    log = flight(300, 10.0)
    expected = calibrate(log)[1]["calibration"]["bias"]
    write_bag(tmp_path / "bag", log, load_settings())
    assert main(["calibrate", tmp_path / "bag", "--out", tmp_path / "b", "--no-report"]) == 0
    found = json.loads((tmp_path / "b" / "summary.json").read_text())["calibration"]["bias"]
    np.testing.assert_allclose(found, expected, rtol=1e-9)


@pytest.mark.parametrize("method", ["online", "twostep"])
def test_on_the_ground_a_constant_strength_is_enough(calibrate, method):
    seconds = 0.05 * np.arange(1500)
    raw = readings(tumble(seconds, 0.5), GROUND_FIELD, sigma=3e-7)
    strength = f"calibrator.field_strength={np.linalg.norm(GROUND_FIELD)}"
    log = {"mag": log_of(seconds, raw, GROUND_FIELD)["mag"]}
    code, summary, _ = calibrate(log, "--set", strength, "--method", method)
    assert code == 0
    assert errors_in_sigmas(summary["calibration"]).max() < 4


def test_on_the_ground_igrf_at_a_place_is_enough(calibrate):
    ppigrf = pytest.importorskip("ppigrf")
    field = 1e-9 * np.ravel(ppigrf.igrf(13.4, 52.5, 0.0, datetime(2025, 1, 1)))
    seconds = 0.1 * np.arange(400)
    log = {"mag": log_of(seconds, readings(tumble(seconds, 1.0), field), field)["mag"]}
    place = [f"--set=site.latitude={np.radians(52.5)}", f"--set=site.longitude={np.radians(13.4)}"]
    code, summary, _ = calibrate(log, "--set=frame=map", *place)
    assert code == 0
    assert errors_in_sigmas(summary["calibration"]).max() < 4


def test_data_that_determine_nothing_exit_with_3_and_leave_no_calibration(calibrate, tmp_path):
    code, summary, printed = calibrate(flight(200, 0.1), report=True)
    assert code == 3
    assert summary["calibration"] is None
    assert "log.csv" in printed and "Turn the sensor" in printed
    assert not (tmp_path / "out" / "calibration.yaml").exists()


def test_a_partial_calibration_says_so_and_other_methods_refuse_it(calibrate):
    code, summary, printed = calibrate(flight(260))
    assert code == 0
    assert summary["calibration"]["partial"] and "Partial calibration" in printed
    assert errors_in_sigmas(summary["calibration"]).max() < 4
    assert calibrate(flight(260), "--method", "twostep")[0] == 3


@pytest.mark.parametrize(
    ("factor", "declared", "likely"),
    [(1e4, "T", "gauss"), (1e9, "T", "nanotesla"), (1e7, "uT", "milligauss"), (1e6, "mG", "micro")],
)
def test_a_wrong_unit_is_named(calibrate, factor, declared, likely):
    log = flight(300, 10.0)
    log["mag"].values[:] *= factor
    code, _, printed = calibrate(log, "--set", f"input.mag.unit={declared}")
    assert code == 2
    assert f"probably in {likely}" in printed


def test_a_missing_field_model_says_what_to_give(calibrate):
    code, _, printed = calibrate({"mag": flight(50)["mag"]})
    assert code == 2
    assert "orbit.tle" in printed


def test_the_answer_is_that_after_the_last_step(calibrate):
    log = flight(1000, 5.0)
    log["mag"].values[:500] += 4e-6
    _, summary, printed = calibrate(log)
    assert summary["steps"] == [pytest.approx(2500, abs=20)]
    assert errors_in_sigmas(summary["calibration"]).max() < 4
    assert summary["calibration"]["residual_rms"] < 6e-8
    assert "stepped" in printed


def test_a_star_tracker_gives_the_mounting(calibrate, tmp_path):
    mounting, tracker = Rotation.from_rotvec([0.02, -0.03, 1.0]), Rotation.from_rotvec([0, 0.5, 0])
    log = flight(1000, 2.0, motion=lambda seconds: tumble(seconds) * mounting)
    seconds = np.arange(0.25, 2000, 0.5)
    log["star"] = Stream((seconds * 1e9).astype(int), (tumble(seconds) * tracker).as_quat())
    found = calibrate(log, "--set", f"star_tracker.mounting={tracker.as_quat().tolist()}")[1]
    error = (Rotation.from_quat(found["mounting"]["quaternion"]) * mounting.inv()).as_rotvec()
    assert np.all(np.abs(error) < 4 * np.array(found["mounting"]["sigma"]))
    assert max(found["mounting"]["sigma"]) < 5e-4
    saved = load_settings(tmp_path / "out" / "calibration.yaml").magnetometer.mounting
    assert list(saved) == found["mounting"]["quaternion"]


def test_dipole_commands_give_the_coupling_of_the_rods_in_use(calibrate, tmp_path):
    coupling = np.array([[2e-6, 3e-7, 0], [-4e-7, 1e-6, 0], [1e-7, -6e-7, 0]])
    log = flight(1000, 3.0)
    dipole = np.repeat(np.random.default_rng(0).uniform(-8, 8, (200, 3)), 5, axis=0) * [1, 1, 0]
    log["mag"].values[1:] += dipole[:-1] @ coupling.T
    log["dipole"] = Stream(log["mag"].times, dipole)
    summary = calibrate(log)[1]
    matrix, sigma = (np.array(summary["dipole_coupling"][k], float) for k in ("matrix", "sigma"))
    assert np.all(np.abs(matrix - coupling)[:, :2] < 4 * sigma[:, :2])
    assert sigma[:, :2].max() < 2e-9 and np.isnan(sigma[:, 2]).all()
    assert errors_in_sigmas(summary["calibration"]).max() < 4
    path = str(tmp_path / "out" / "calibration.yaml")
    output = Calibrator(load_settings(None, {"magnetometer.calibration": path})).process(log)
    lengths = np.linalg.norm([output.values, log["ref"].values], axis=2)
    assert np.std(lengths[0] - lengths[1]) < 6e-8


def test_a_clock_offset_is_found(calibrate):
    seconds = 5.0 * np.arange(1200)
    raw = readings(tumble(seconds), orbit_field(seconds - 137.0))
    log = log_of(seconds, raw, orbit_field(seconds))
    summary = calibrate(log, "--clock-offset", 300)[1]
    offset = summary["clock_offset"]
    assert abs(offset["seconds"] + 137) < 4 * offset["sigma"] < 3
    np.testing.assert_allclose(np.eye(3) + summary["calibration"]["D"], gain(PAPER), atol=1e-3)
    code, _, printed = calibrate(log, "--clock-offset", 60)
    assert code == 3 and "Search further" in printed


def test_bare_readings_are_calibrated_against_their_own_radius(tmp_path):
    truth = np.pad(PAPER[:3], (0, 6))
    raw = readings(tumble(np.arange(400.0), 0.1), GROUND_FIELD, truth, sigma=2e-7)
    np.savetxt(tmp_path / "dump.txt", raw)
    assert main(["calibrate", tmp_path / "dump.txt", "--out", tmp_path, "--no-report"]) == 0
    summary = json.loads((tmp_path / "summary.json").read_text())
    np.testing.assert_allclose(summary["calibration"]["bias"], truth[:3], atol=1e-7)
    assert any("not checked" in finding["text"] for finding in summary["findings"])
