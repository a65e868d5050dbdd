import json

import numpy as np
import pytest
from spacecraft_logs import fly

from attitude_estimation import Stream, load_settings
from attitude_estimation.cli import main
from attitude_estimation.evaluation.inspection.noise import (
    allan_deviation,
    fresh_rows,
    gyro_noise,
    white_noise,
)
from attitude_estimation.evaluation.inspection.survey import inspect
from attitude_estimation.recordings import write_table
from attitude_estimation.rotations import conjugate

SETTINGS = load_settings()


def gyro_at_rest(arw, rrw, count=200_000, step=0.1):
    rng = np.random.default_rng(0)
    rates = rng.normal(0, arw / step**0.5, (count, 3))
    rates += rng.normal(0, rrw * step**0.5, (count, 3)).cumsum(axis=0)
    return Stream(np.arange(count) * round(step * 1e9), rates)


def test_the_allan_deviation_of_a_ramp_has_its_closed_form():
    tau, deviation = allan_deviation(3e-4 * np.arange(999.0)[:, None] * 0.5, 0.5)
    np.testing.assert_allclose(deviation[:, 0], 3e-4 * tau / np.sqrt(2))


def test_both_random_walks_are_found():
    noise = gyro_noise(gyro_at_rest(2e-4, 1e-5))
    assert (noise.arw.is_bound, noise.rrw.is_bound) == (False, False)
    assert noise.arw.value == pytest.approx(2e-4, rel=0.05)
    assert noise.rrw.value == pytest.approx(1e-5, rel=0.25)


def test_motion_is_not_taken_for_noise():
    gyro = gyro_at_rest(2e-4, 1e-9, 20_000)
    waves = np.sin(np.outer(gyro.times * 1e-9, [0.3, 0.2, 0.5]))
    for motion in (waves, waves * (np.arange(20_000) > 5000)[:, None]):
        noise = gyro_noise(Stream(gyro.times, gyro.values + motion))
        assert noise.arw.value == pytest.approx(2e-4, rel=0.1)
        assert noise.rrw.is_bound


@pytest.mark.parametrize("hold", [1.5, 5, 20])
def test_the_noise_of_held_readings_is_that_of_the_new_ones(hold):
    rng, rows = np.random.default_rng(0), np.arange(6000)
    held = rng.normal(0, 2e-7, (6000, 3))[(rows / hold).astype(int)]
    noise = white_noise(Stream(rows * 10**7, held + rng.normal(0, 1e-9, held.shape)))
    assert noise.value == pytest.approx(2e-7, rel=0.12)


def test_the_repeats_of_a_coarse_sensor_are_not_held_readings():
    for noise in (0.25, 0.5, 1.0):
        assert fresh_rows(np.round(np.random.default_rng(0).normal(0, noise, (3000, 3)))).all()


@pytest.fixture(scope="module")
def log():
    flown = fly(SETTINGS, 3000, 0.1, star=5, mag=2)
    return {group: flown[group] for group in ("gyro", "mag", "ref", "star")}


def inspected(folder, log, settings=SETTINGS):
    write_table(folder / "log.csv", log)
    return inspect([folder / "log.csv"], settings)


def test_a_sound_log_changes_no_setting(tmp_path, log):
    result = inspected(tmp_path, log)
    assert result.settings == SETTINGS
    assert [finding.level for finding in result.findings] == ["good"]
    assert result.noise["star"].value == pytest.approx(SETTINGS.star_tracker.sigma[0], rel=0.1)
    assert result.noise["mag"].value == pytest.approx(SETTINGS.magnetometer.sigma, rel=0.1)


MISTAKES = {
    "gauss": ("mag", lambda v: v * 1e4),
    "deg/s": ("gyro", np.degrees),
    "swapped": ("mag", lambda v: v[:, [1, 0, 2]]),
    "inverted": ("star", conjugate),
}


@pytest.mark.parametrize(
    "words", [*([word] for word in MISTAKES), ["gauss", "swapped", "inverted"]], ids=str
)
def test_mistakes_are_named_and_the_suggested_settings_undo_them(tmp_path, log, words):
    spoilt = dict(log)
    for group, spoil in map(MISTAKES.get, words):
        spoilt[group] = Stream(log[group].times, spoil(spoilt[group].values))
    result = inspected(tmp_path, spoilt)
    problems = " ".join(f.text for f in result.findings if f.level == "problem")
    assert [word for word in MISTAKES if word in problems] == words
    for group, stream in result.recording.read().items():
        np.testing.assert_allclose(stream.values, log[group].values, rtol=1e-12)


def test_a_gyro_noise_ten_times_too_low_is_named(tmp_path, log):
    result = inspected(tmp_path, log, load_settings(None, {"gyro.arw": SETTINGS.gyro.arw / 10}))
    assert any("gyro.arw" in f.text and "too low" in f.text for f in result.findings)
    assert result.settings.gyro.arw == pytest.approx(SETTINGS.gyro.arw, rel=0.1)


def test_the_command_reports_gaps_and_keeps_markup_as_text(tmp_path, log, capsys):
    path = tmp_path / "<i>[bold]log.csv"
    write_table(path, log | {"gyro": log["gyro"][np.r_[:1000, 1049:3000]]})
    assert main(["inspect", path, "--out", tmp_path / "out"]) == 0
    assert path.name in capsys.readouterr().out
    assert "<i>" not in (tmp_path / "out/report.html").read_text()
    gyro = json.loads((tmp_path / "out/summary.json").read_text())["streams"]["gyro"]
    assert (gyro["step"], gyro["gaps"], gyro["longest_gap"], gyro["gap_at"]) == (0.1, 1, 5, 99.9)
    assert load_settings(tmp_path / "out/suggested.yaml") == SETTINGS


def test_a_flight_log_whose_gyro_columns_are_misnamed(real_data):
    found = inspect([real_data / "suchai3/S3-gyros-13112023.xlsx"], SETTINGS).settings.input
    assert (found.gyro.columns, found.gyro.unit) == (("acc_x", "acc_y", "acc_z"), "deg/s")
    assert (found.mag.unit, found.mag.axes) == ("mG", ("x", "y", "z"))
