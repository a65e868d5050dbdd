"""The whole `montecarlo` command, on one core and on two, beside filterpy's bare steps."""

import subprocess
import sys
import tempfile
import time

from attitude_estimation.evaluation.report import Table, number
from attitude_estimation.settings import load_settings
from benchmarks import jobs
from benchmarks.peers import with_filterpy
from benchmarks.timing import ratios

SCENARIO = "trmm_magnetometer_only"
RUNS, FEW_RUNS = 4000, 400


def _wall_seconds(runs: int, cores: int) -> float:
    with tempfile.TemporaryDirectory() as out:
        command = [sys.executable, "-m", "attitude_estimation", "montecarlo", SCENARIO]
        command += ["--filter=ukf", f"--runs={runs}", f"--jobs={cores}", "--no-report"]
        start = time.perf_counter()
        subprocess.run([*command, "--out", out], check=True, stdout=subprocess.DEVNULL)
        return time.perf_counter() - start


def run() -> list[Table]:
    simulation = load_settings(SCENARIO).simulation
    steps = round(simulation.duration / simulation.step)
    job = jobs.magnetometer()
    start_up = min(_wall_seconds(2, 1) for _ in range(2))  # the first may have to compile
    few, one, two = _wall_seconds(FEW_RUNS, 1), _wall_seconds(RUNS, 1), _wall_seconds(RUNS, 2)
    peer = min(with_filterpy.ukf(job.head(300), job.settings)[1] for _ in range(40))
    comparisons = {
        f"Steps a second on one core / filterpy's, {runs:,} runs": peer * runs * steps / seconds
        for runs, seconds in ((RUNS, one), (FEW_RUNS, few))
    }
    comparisons[f"Two cores / one, {RUNS:,} runs"] = one / two
    note = (
        f"`montecarlo {SCENARIO} --filter ukf --no-report`, {steps:,} steps a run, by the wall "
        f"clock from start to exit. {RUNS:,} runs take {one:.1f} s with `--jobs 1` and {two:.1f} s "
        f"with `--jobs 2`. On one core {FEW_RUNS} take {few:.1f} s, and two {start_up:.1f} s. "
        f"filterpy's UKF step, with no simulation or statistics, takes {number(1e6 * peer, 3)} us."
    )
    return [ratios("Monte Carlo", comparisons, note)]
