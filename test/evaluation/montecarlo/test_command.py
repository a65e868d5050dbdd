"""`montecarlo` as a user runs it."""

import csv
import json
import os
import shutil
import signal
import sqlite3
import subprocess
import sys
import time
import tracemalloc
from contextlib import closing, suppress

import numpy as np
import pytest

from attitude_estimation import Estimator, load_settings, rotations
from attitude_estimation.cli import main
from attitude_estimation.simulation import simulate

SHORT = ["trmm_magnetometer_only", "--set", "simulation.duration=6000"]


def results(out, *arguments, runs=12, jobs=1, scenario=SHORT):
    command = ["montecarlo", *scenario, "--runs", runs, "--jobs", jobs, "--out", out, "--no-report"]
    assert main([*command, *arguments]) == 0
    return (out / "summary.json").read_text(), (out / "runs.csv").read_text()


def test_it_leaves_a_summary_a_table_and_a_page(tmp_path, capsys):
    arguments = ["--filter", "ekf", "--filter", "ukf", "--runs", 10, "--jobs", 1, "--out", tmp_path]
    assert main(["montecarlo", *SHORT, *arguments]) == 0
    assert {path.name for path in tmp_path.iterdir()} == {"report.html", "runs.csv", "summary.json"}
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (summary["format"], summary["runs"], list(summary["filters"])) == (1, 10, ["ekf", "ukf"])
    ukf = summary["filters"]["ukf"]
    first, for_good = (np.array(ukf[k]["cdf"]["share"]) for k in ("first_under", "under_for_good"))
    assert (first >= for_good).all() and (first > for_good).any() and for_good[-1] == 1
    assert "TAC of mag" in capsys.readouterr().out
    assert (tmp_path / "report.html").read_text().count("<img") == 4


def test_the_files_are_the_same_for_any_jobs_and_differ_with_the_seed(tmp_path):
    alone = results(tmp_path)
    assert results(tmp_path, jobs=3) == alone
    assert results(tmp_path, "--seed", 1)[1] != alone[1]


def test_a_run_repeats_alone_and_from_its_seed(tmp_path):
    table = results(tmp_path, "--seed", 2)[1].splitlines()
    assert results(tmp_path, "--seed", 2, "--only", 9)[1].splitlines() == [table[0], table[10]]
    row = list(csv.DictReader(table))[9]
    settings = load_settings(SHORT[0], {"simulation.duration": 6000})
    log = simulate(settings, int(row["seed"]))
    error = rotations.angle_between(Estimator(settings).run(log).quaternion, log["true"].values)
    assert float(row["final_error"]) == pytest.approx(error[-1], rel=1e-9)
    assert float(row["first_under"]) == 10 * np.argmax(error < np.radians(0.1))


def test_a_local_dask_cluster_gives_the_same_files(tmp_path):
    distributed = pytest.importorskip("distributed", reason="Dask is not installed")
    alone = results(tmp_path)
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        assert results(tmp_path, "--scheduler", cluster.scheduler_address) == alone
        assert cluster.scheduler.n_tasks >= 4


def saved_runs(path, copy):
    with (
        suppress(OSError, sqlite3.Error),
        closing(sqlite3.connect(shutil.copy(path, copy))) as file,
    ):
        return file.execute("SELECT max(runs) FROM totals").fetchone()[0]
    return None


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGINT])
def test_a_killed_campaign_goes_on_to_the_same_files(tmp_path, capsys, how):
    expected = results(tmp_path / "whole", runs=200)
    out = tmp_path / "killed"
    program = (
        "import signal, sys; from attitude_estimation.cli import main;"
        "signal.signal(signal.SIGINT, signal.default_int_handler);"  # a background job ignores it
        "from attitude_estimation.evaluation.montecarlo import campaign;"
        "campaign._SAVE_PERIOD = 0.02; sys.exit(main())"
    )
    arguments = ["montecarlo", *SHORT, "--runs", "200", "--jobs", "2", "--out", out]
    process = subprocess.Popen(
        [sys.executable, "-c", program, *arguments],
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    )
    try:
        while (saved_runs(out / "checkpoint.sqlite", tmp_path / "copy") or 0) < 5:
            assert process.poll() is None
            time.sleep(0.02)
        (os.killpg if how == signal.SIGINT else os.kill)(process.pid, how)
        # The pipe closes only when the workers have ended too.
        assert "Traceback" not in process.communicate(timeout=60)[1]
    finally:
        process.kill()
    assert results(out, runs=200) == expected
    assert "from the checkpoint" in capsys.readouterr().err


def test_memory_does_not_grow_with_the_runs(tmp_path):
    def peak(runs):
        tracemalloc.start()
        results(tmp_path, runs=runs, scenario=["gyro_star_tracker"])
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    peak(2)
    assert peak(150) < 1.2 * peak(30)


@pytest.mark.parametrize(
    ("told", "verdict"),
    [(1.0, "can be believed"), (0.2, "is too small"), (8.0, "is too large")],
)
def test_the_verdict_tells_a_mistuned_filter(tmp_path, capsys, told, verdict):
    noise = ["--set", "simulation.gyro.arw=3e-4", "--set", f"gyro.arw={3e-4 * told}"]
    summary = json.loads(results(tmp_path, *noise, runs=40, scenario=["gyro_star_tracker"])[0])
    assert verdict in capsys.readouterr().out
    assert (summary["filters"]["ekf"]["nees"]["inside"] > 0.8) == (told == 1.0)


def test_runs_that_end_above_the_threshold_are_counted(tmp_path, capsys):
    summary = json.loads(results(tmp_path, "--threshold", 1e-6, runs=3)[0])
    assert summary["filters"]["ekf"]["under_for_good"]["quantiles"]["0.5"] is None
    assert "3 of 3 runs end above" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("arguments", "text"),
    [
        (["montecarlo", "trmm_magnetometer"], "Did you mean 'trmm_magnetometer_only'"),
        (["montecarlo", *SHORT, "--runs", "0"], "--runs"),
        (["montecarlo", *SHORT, "--filter", "kalman"], "--filter"),
        (["montecarlo", *SHORT, "--threshold", "nan"], "--threshold"),
        (["montecarlo", *SHORT, "--settled", "6000"], "--settled"),
        (["montecarlo", *SHORT, "--filter", "gyroless"], "inertia"),
        (["montecarlo", *SHORT, "--set", "simulation.magnetometer.enabled=false"], "no sensor"),
        (["montecarlo", *SHORT, "--scheduler", "nonsense://"], "--scheduler"),
        (["reproduce", "chala"], "Did you mean 'challa'"),
        (["reproduce", "faults", "--set", "simulation.duration=60"], "no room"),
    ],
)
def test_bad_input_is_named_and_leaves_no_file(tmp_path, capsys, arguments, text):
    assert main([*arguments, "--out", tmp_path]) == 2
    assert text in capsys.readouterr().err
    assert not list(tmp_path.iterdir())
