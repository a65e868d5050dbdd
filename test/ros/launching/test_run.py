"""The `run` command, as a user starts and stops it."""

import json
import signal

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from attitude_estimation import cli, load_settings
from attitude_estimation.recordings import open_recording
from attitude_estimation.ros.transport import topics

pytestmark = pytest.mark.usefixtures("rig")  # a domain of its own


def recorded(out):
    return open_recording([out / "bag"], load_settings()).read()


@pytest.mark.parametrize(
    ("scenario", "name", "seconds"), [("demo", "ekf", 120), ("trmm_magnetometer_only", "ukf", 3000)]
)
def test_replaying_the_bag_ends_in_the_live_state(tmp_path, scenario, name, seconds):
    live, again = tmp_path / "live", tmp_path / "again"
    one_filter = ["--set", "simulation.schedule=[]", "--set", f"filter={name}", "--no-report"]
    assert cli.main(["run", scenario, "--duration", seconds, "--out", live, *one_filter]) == 0
    assert cli.main(["replay", live / "bag", "--filter", name, "--out", again, "--no-report"]) == 0
    rows = np.genfromtxt(again / f"estimate_{name}.csv", delimiter=",", names=True)
    replayed = Rotation.from_quat([rows[-1][f"q{axis}"] for axis in "xyzw"])
    last = Rotation.from_quat(recorded(live)["estimate"].values[-1])
    assert (last * replayed.inv()).magnitude() < 1e-9


def test_the_live_imager_learns_its_trackers_errors_through_a_switch(tmp_path):
    live, again = tmp_path / "live", tmp_path / "again"
    flags = ["--duration", 130, "--set", "simulation.schedule=['60 filter=ukf']", "--no-report"]
    assert cli.main(["run", "imager", "--out", live, *flags]) == 0
    assert cli.main(["replay", live / "bag", "--out", again, "--no-report"]) == 0
    summaries = [json.loads((out / "summary.json").read_text()) for out in (live, again)]
    assert [name for _, name in summaries[0]["run"]["switches"]] == ["ukf"]
    true = {"star_tracker.latency": 0.05, "star_tracker2.mounting": [2.8e-4, -1.5e-4, 3.7e-4]}
    for name, value in true.items():
        learnt, replayed = (summary["parameters"][name] for summary in summaries)
        sigma = np.array(learnt["sigma"])
        assert np.all(np.abs(np.subtract(learnt["estimate"], value)) < 3 * sigma)
        assert np.all(sigma < 0.2 * np.array(learnt["prior_sigma"]))
        assert np.all(np.abs(np.subtract(learnt["estimate"], replayed["estimate"])) < 0.01 * sigma)
    rows = np.genfromtxt(again / "estimate_ekf.csv", delimiter=",", names=True)
    replayed = Rotation.from_quat([rows[-1][f"q{axis}"] for axis in "xyzw"])
    last = Rotation.from_quat(recorded(live)["estimate"].values[-1])
    assert (last * replayed.inv()).magnitude() < 1e-8


def test_a_run_scores_the_live_estimate_and_names_its_report(tmp_path, capsys):
    schedule = "simulation.schedule=['20 filter=ukf', '40 filter=mmae']"
    arguments = ["gyro_star_tracker", "--duration", "60", "--set", schedule, "--out", tmp_path]
    assert cli.main(["run", *arguments]) == 0
    assert capsys.readouterr().out.splitlines()[-1] == f"Wrote {tmp_path / 'report.html'}"
    run = json.loads((tmp_path / "summary.json").read_text())["run"]
    assert [name for _, name in run["switches"]] == ["ukf", "mmae"]
    assert run["switches"][1][0] - run["switches"][0][0] == 20 * 10**9
    assert (run["simulated"], run["lost"]) == (60, 0)
    assert len(recorded(tmp_path)["estimate"]) == run["estimates"]


@pytest.mark.parametrize(("number", "code"), [(signal.SIGINT, 0), (signal.SIGTERM, 143)])
def test_a_signal_leaves_a_readable_bag_and_no_traceback(rig, tmp_path, number, code):
    poses = rig.collect(topics.POSE)
    options = ("--duration", 1e6, "--speed", 50, "--no-report", "--out", tmp_path)
    process = rig.spawn("attitude_estimation", "run", "gyro_star_tracker", *options)
    rig.until(lambda: len(poses) > 30 or process.poll() is not None)
    process.send_signal(number)
    output = process.communicate(timeout=120)[0]
    assert "Traceback" not in output
    assert process.returncode == code
    log = recorded(tmp_path)
    assert log["estimate"].times[-1] == log["true"].times[-1]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["nowhere"], "neither a file nor a shipped name"),
        (["--set", "filter=nonsense"], "must be one of"),
        (["--speed", "-1"], "at least 0"),
        (["--set", "simulation.schedule=['1 frame=map']"], "frame"),
    ],
)
def test_bad_input_gets_one_message(tmp_path, capsys, arguments, words):
    assert cli.main(["run", *arguments, "--out", tmp_path]) == 2
    assert words in capsys.readouterr().err


def test_a_recorder_that_heard_nothing_keeps_the_earlier_bag(rig, tmp_path):
    options = ["--duration", "1", "--no-report", "--out", tmp_path]
    assert cli.main(["run", "gyro_star_tracker", *options]) == 0
    before = {file: file.read_bytes() for file in tmp_path.rglob("*.*")}
    rig.add("recorder", {"ros.record": str(tmp_path / "bag")}).close()
    assert {file: file.read_bytes() for file in tmp_path.rglob("*.*")} == before
