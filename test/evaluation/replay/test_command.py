import json
import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from ground_motion import carry
from scipy.spatial.transform import Rotation
from spacecraft_logs import fly

from attitude_estimation import Estimator, Stream
from attitude_estimation.cli import main
from attitude_estimation.evaluation.replay import command
from attitude_estimation.evaluation.replay.comparison import compare
from attitude_estimation.recordings import write_bag, write_table
from attitude_estimation.samples import delivered_between
from attitude_estimation.settings import load_settings

SETTINGS = load_settings()


@pytest.fixture(scope="module")
def log():
    return fly(SETTINGS, 4000, 0.2, star=5)


@pytest.fixture
def replay(tmp_path):
    def run(source, *arguments, code=0):
        if isinstance(source, dict):
            write_table(tmp_path / "log.csv", source)
            source = tmp_path / "log.csv"
        assert main(["replay", source, "--out", tmp_path / "out", *arguments]) == code
        summary = tmp_path / "out" / "summary.json"
        return json.loads(summary.read_text()) if summary.exists() else None

    return run


def without(log, *groups):
    return {group: stream for group, stream in log.items() if group not in groups}


def levels(summary):
    return {finding["level"] for finding in summary["verdict"]}


def test_filters_are_scored_side_by_side_as_their_files_are(replay, log, tmp_path):
    arguments = "--filter ekf --filter mmae --smooth --format tum --format bag"
    summary, out = replay(log, *arguments.split()), tmp_path / "out"
    assert levels(summary) == {"good"}
    for name, file in (
        ("ekf", "estimate_ekf"),
        ("mmae", "estimate_mmae"),
        ("smoothed", "smoothed"),
    ):
        rows = np.loadtxt(out / f"{file}.csv", delimiter=",", skiprows=1)
        error = Rotation.from_quat(log["true"].values) * Rotation.from_quat(rows[:, 1:5]).inv()
        scored = error.magnitude()[rows[:, 0] >= summary["scored_from"] - 1e-6]
        figures = summary["estimates"][name]["error"]
        assert figures["rms"] == pytest.approx(np.sqrt(np.mean(scored**2)), rel=1e-3)
        assert 2.7 < figures["nees"] < 3.3
        np.testing.assert_array_equal(np.loadtxt(out / f"{file}.tum")[:, 4:], rows[:, 1:5])
        assert (out / file / "metadata.yaml").is_file()
    assert "Use ekf" in (out / "report.html").read_text()


@pytest.mark.parametrize("hidden", [(), ("true", "true_bias")])
def test_a_gyro_noise_ten_times_too_low_is_named_with_its_cure(replay, log, hidden, tmp_path):
    log = without(log, *hidden)
    summary = replay(log, "--set", f"gyro.arw={SETTINGS.gyro.arw / 10}")
    assert summary["suggested"]["changes"] == {
        "gyro.arw": pytest.approx(SETTINGS.gyro.arw, rel=0.3)
    }
    first = summary["verdict"][0]
    assert "too small" in first["text"]
    assert first["advice"].startswith("Raise gyro.arw to about")
    assert first["advice"] in (tmp_path / "out" / "report.html").read_text()
    cured = replay(log, "--config", tmp_path / "out" / "suggested.yaml", "--no-report")
    assert levels(cured) <= {"good", "note"}


def test_a_tracker_stated_far_too_noisy_is_not_blamed_on_the_gyro(replay, log):
    summary = replay(without(log, "true"), "--set", "star_tracker.sigma=3e-4")
    assert "too large" in summary["verdict"][0]["text"]
    (sigma,) = summary["suggested"]["changes"].pop("star_tracker.sigma")
    assert sigma == pytest.approx(SETTINGS.star_tracker.sigma[0], rel=0.4)
    assert not summary["suggested"]["changes"]


def test_the_smoother_is_scored_when_the_truth_begins_after_the_first_block(log):
    late = log | {"true": log["true"][2000:]}
    middle = log["true"].times[1000]
    blocks = [delivered_between(late, *span) for span in ((0, middle), (middle, np.inf))]
    scores = compare(blocks, SETTINGS, ["ekf"], smoothing=True).scores
    assert scores["smoothed"].error.rms < scores["ekf"].error.rms


def test_without_truth_the_distance_from_the_smoother_is_what_theory_gives(replay, log):
    arguments = "--no-report", "--smooth"
    known = replay(log, *arguments)["estimates"]
    blind = replay(without(log, "true"), "--no-report")["estimates"]["ekf"]
    difference = known["ekf"]["error"]["rms"] ** 2 - known["smoothed"]["error"]["rms"] ** 2
    assert blind["error"] is None
    assert blind["smoother_distance"] == pytest.approx(np.sqrt(difference), rel=0.1)


def test_the_summary_still_has_every_figure_of_format_1(replay, log):
    def keys(value, prefix=""):
        if isinstance(value, list) and value:
            return keys(value[0], prefix)
        items = value.items() if isinstance(value, dict) else ()
        return {prefix}.union(*(keys(item, f"{prefix}.{key}") for key, item in items))

    sample = json.loads((Path(__file__).parents[2] / "formats" / "summary_1.json").read_text())
    summary = replay(log, "--no-report")
    assert summary["format"] == sample["format"] == 1
    assert ".estimates.ekf.error.nees" in keys(sample)
    assert keys(sample) <= keys(summary)


def test_scores_do_not_depend_on_the_blocks(log):
    step = 37 * 10**9
    blocks = (delivered_between(log, start, start + step) for start in range(0, 10**12, step))
    whole, parts = (compare(b, SETTINGS, ["ekf"]).scores["ekf"] for b in ([log], blocks))
    assert parts.error.samples == whole.error.samples == 4000
    assert parts.error.nees == pytest.approx(whole.error.nees, rel=1e-9)
    correlations = (score.innovations["star"].autocorrelation for score in (parts, whole))
    np.testing.assert_allclose(*correlations, atol=1e-12)


def test_an_estimate_in_the_bag_is_scored_too(replay, log, tmp_path):
    estimates = Estimator(SETTINGS).run(log)
    theirs = Stream(estimates.times, estimates.quaternion, estimates.covariance / 9)
    write_bag(tmp_path / "bag", {**log, "estimate": theirs}, SETTINGS)
    summary = replay(tmp_path / "bag", "--no-report")
    ours, recorded = (summary["estimates"][name]["error"] for name in ("ekf", "recorded"))
    assert recorded["rms"] == pytest.approx(ours["rms"])
    assert recorded["nees"] == pytest.approx(9 * ours["nees"])
    assert "recorded estimate is 9" in summary["verdict"][0]["text"]


@pytest.mark.parametrize(
    ("group", "mistake", "words", "code"),
    [
        ("mag", lambda field: field * 1e4, "gauss", 2),
        ("mag", lambda field: field[:, [1, 0, 2]], "swapped axes", 0),
        ("true", lambda q: q * [-1, -1, -1, 1], "inverted", 0),
    ],
)
def test_the_report_names_a_mistake_and_its_advice_cures_it(
    replay, tmp_path, group, mistake, words, code
):
    log = fly(SETTINGS, 600, 2.0, mag=1)
    log[group] = Stream(log[group].times, mistake(log[group].values))
    first = replay(log, code=code)["verdict"][0]
    assert words in first["text"]
    assert words in (tmp_path / "out" / "report.html").read_text()
    cure = first["advice"].removeprefix("Set ").removesuffix(".")
    assert "problem" not in levels(replay(log, "--set", cure, "--no-report"))


def test_a_log_without_an_attitude_sensor_says_what_it_has_and_writes_nothing(replay, log, capsys):
    assert replay(without(log, "star"), code=3) is None
    assert "gyro (4,000)" in capsys.readouterr().err


def test_an_unknown_filter_is_refused(replay, log, capsys):
    assert replay(log, "--filter", "efk", code=2) is None
    assert "one of ekf" in capsys.readouterr().err


def test_an_input_is_never_overwritten(replay, log, tmp_path):
    source = tmp_path / "out" / "estimate_ekf.csv"
    write_table(source, log)
    before = source.read_bytes()
    replay(source, code=2)
    assert source.read_bytes() == before


def test_a_browser_shows_markup_in_a_file_name_as_text(replay, log, tmp_path):
    name = "<img src=x onerror=document.write(6*7)>&amp;.csv"
    write_table(tmp_path / name, log)
    replay(tmp_path / name)
    page = tmp_path / "out" / "report.html"
    assert "<img src=x" not in page.read_text()
    browser = shutil.which("chromium") or shutil.which("google-chrome")
    if not browser:
        pytest.skip("no chromium on PATH")
    flags = "--headless --disable-gpu --no-first-run --disable-background-networking --dump-dom"
    command = [browser, *flags.split(), "--host-resolver-rules=MAP * ~NOTFOUND"]
    command += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command += [f"--user-data-dir={tmp_path / 'profile'}", page.as_uri()]
    dom = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout
    assert "<h1>Replay of &lt;img src=x onerror=document.write(6*7)&gt;&amp;amp;.csv</h1>" in dom
    assert dom.count("<img") == dom.count('src="data:image/png') >= 4


def test_the_upside_down_bag_gives_an_upside_down_attitude(replay, real_data, tmp_path):
    replay(real_data / "bags" / "imu_tools" / "phidgets_imu_upside_down.bag", "--no-report")
    rows = np.loadtxt(tmp_path / "out" / "estimate_ekf.csv", delimiter=",", skiprows=1)
    assert np.isfinite(rows).all()
    assert np.all(Rotation.from_quat(rows[:, 1:5]).apply([0, 0, 1])[:, 2] < -0.95)


def test_suchai_3_with_the_suggested_settings(replay, real_data, tmp_path):
    pytest.importorskip("sgp4")
    folder, out = real_data / "suchai3", tmp_path / "out"
    source = folder / "S3-gyros-13112023.xlsx"
    field = "--set", "input.mag.unit=mG", "--set", f"orbit.tle={folder / 'sat000052191.txt'}"
    assert main(["calibrate", source, *field, "--out", tmp_path, "--no-report"]) == 0
    gyro = "--set", "input.gyro.columns=[acc_x,acc_y,acc_z]", "--set", "input.gyro.unit=deg/s"
    replay(source, *field, *gyro, "--set", f"magnetometer.calibration={tmp_path}/calibration.yaml")
    ekf = replay(source, "--config", out / "suggested.yaml", "--no-report")["estimates"]["ekf"]
    assert -5 < np.degrees(ekf["bias"][0]) < -3.5
    assert np.degrees(ekf["innovations"]["mag"]["median_angle"]) < 2


def texts(summary, level):
    return " ".join(f["text"] for f in summary["verdict"] if f["level"] == level)


def test_a_truth_in_north_east_down_is_named_and_scored_without_the_turn(replay):
    log = carry(duration=30, rate=50, still=3)
    ned, frd = Rotation.from_quat([1, 1, 0, 0]), Rotation.from_quat([1, 0, 0, 0])
    theirs = ned * Rotation.from_quat(log["true"].values) * frd
    summary = replay({**log, "true": Stream(log["true"].times, theirs.as_quat())}, "--no-report")
    assert "problem" not in levels(summary)
    assert "(NED)" in texts(summary, "warning")
    assert summary["estimates"]["ekf"]["error"]["offset"]["rms"] < np.radians(2)


def test_without_a_magnetometer_only_a_tilt_that_was_tested_is_called_good(replay):
    log = without(carry(duration=30, rate=50, still=3), "mag")
    assert "from the truth in tilt" in texts(replay(log, "--no-report"), "good")
    assert not texts(replay(without(log, "true"), "--no-report"), "good")
    log["gyro"] = Stream(log["gyro"].times, np.random.default_rng(0).normal(0, 5, (1500, 3)))
    lost = replay(log, "--no-report")
    assert "misses the accelerometer" in texts(lost, "problem")
    assert not texts(lost, "good")
    assert lost["estimates"]["ekf"]["convergence_time"] is None


def test_six_axes_with_a_large_bias_settle_as_with_the_right_prior(replay):
    log = without(carry(duration=40, rate=50, still=0, swing=0.3, reach=0.02), "mag")
    log["gyro"].values[:, 0] += 0.1
    plain, right, narrow = (
        replay(log, "--no-report", *flags)["estimates"]["ekf"]["error"]["rms_overall"]
        for flags in ((), ("--set=gyro.bias_sigma=0.1",), ("--set=gyro.bias_sigma=0.015",))
    )
    assert plain < 1.1 * right < narrow / 2


def test_what_the_stated_filter_learns_is_reported_beside_a_recorded_estimate(log, tmp_path):
    log = delivered_between(log, 0, 60 * 10**9)
    write_table(tmp_path / "log.csv", {**log, "estimate": log["true"]})
    settings = load_settings(None, {"gyro.calibrate": "scale"})
    command.replay([tmp_path / "log.csv"], settings, tmp_path, (), report=False)
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert list(summary["estimates"]) == ["recorded"]
    assert list(summary["parameters"]) == ["gyro.bias", "gyro.scale"]
