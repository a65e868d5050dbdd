"""The whole `montecarlo` command, on one core and on two, beside filterpy's bare steps."""

import subprocess
import sys
import tempfile
import time

from attitude_estimation.evaluation.report import Table, number
from attitude_estimation.settings import load_settings
from benchmarks import jobs
from benchmarks.peers import with_filterpy
from benchmarks.timing import TARGET_COLUMNS, at_least

SCENARIO = "trmm_magnetometer_only"
RUNS = 4000


def _wall_seconds(runs: int, cores: int) -> float:
    with tempfile.TemporaryDirectory() as out:
        command = [sys.executable, "-m", "attitude_estimation", "montecarlo", SCENARIO]
        command += ["--filter=ukf", f"--runs={runs}", f"--jobs={cores}", "--no-report"]
        start = time.perf_counter()
        subprocess.run([*command, "--out", out], check=True, stdout=subprocess.DEVNULL)
        return time.perf_counter() - start


def run() -> list[Table]:
    simulation = load_settings(SCENARIO).simulation
    steps = RUNS * round(simulation.duration / simulation.step)
    job = jobs.magnetometer()
    start_up = min(_wall_seconds(2, 1) for _ in range(2))  # the first may have to compile
    one, two = _wall_seconds(RUNS, 1), _wall_seconds(RUNS, 2)
    peer = min(with_filterpy.ukf(job.head(300), job.settings)[1] for _ in range(40))
    rows = [
        at_least("Steps a second on one core / filterpy's", peer * steps / one, 120),
        at_least("Two cores / one", one / two, 1.8),
    ]
    note = (
        f"`montecarlo {SCENARIO} --filter ukf --runs {RUNS} --no-report`, {steps:,} steps, by the "
        f"wall clock from start to exit: {one:.1f} s with `--jobs 1` and {two:.1f} s with "
        f"`--jobs 2`. Two runs alone take {start_up:.1f} s, which a second core cannot share. "
        f"filterpy's UKF step, with no simulation or statistics, takes {number(1e6 * peer, 3)} us."
    )
    return [Table("Monte Carlo", TARGET_COLUMNS, rows, note)]
