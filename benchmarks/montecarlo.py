"""The whole `montecarlo` command, beside filterpy's bare steps and beside the first release."""

import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from functools import partial
from pathlib import Path

from attitude_estimation.errors import InputError
from attitude_estimation.evaluation.report import Table, number
from attitude_estimation.settings import load_settings
from benchmarks import jobs, release
from benchmarks.peers import with_filterpy
from benchmarks.timing import best_of, ratios

SCENARIO = "trmm_magnetometer_only"
RUNS, FEW_RUNS = 4000, 400
_ROUNDS = {2: 2, FEW_RUNS: 5, RUNS: 2}  # the very first may have to compile


def _wall_seconds(package: Path, runs: int, cores: int = 1) -> float:
    with tempfile.TemporaryDirectory() as out:
        command = [sys.executable, "-m", "attitude_estimation", "montecarlo", SCENARIO]
        command += ["--filter=ukf", f"--runs={runs}", f"--jobs={cores}", "--no-report"]
        start = time.perf_counter()
        subprocess.run([*command, "--out", out], check=True, stdout=subprocess.DEVNULL, cwd=package)
        return time.perf_counter() - start


def run() -> list[Table]:
    simulation = load_settings(SCENARIO).simulation
    steps = round(simulation.duration / simulation.step)
    job, packages = jobs.magnetometer(), {"ours": release.ROOT}
    with suppress(InputError):  # outside a clone
        packages["first"] = release.unpacked()

    def peer_step() -> float:
        return min(with_filterpy.ukf(job.head(300), job.settings)[1] for _ in range(10))

    seconds = {}
    for runs, rounds in _ROUNDS.items():
        commands = {name: partial(_wall_seconds, at, runs) for name, at in packages.items()}
        seconds[runs] = best_of({**commands, "peer": peer_step}, rounds)
    start_up, few, one = (seconds[runs]["ours"] for runs in _ROUNDS)
    two = _wall_seconds(release.ROOT, RUNS, cores=2)
    peer = min(own["peer"] for own in seconds.values())

    comparisons = {}
    for runs in (RUNS, FEW_RUNS):
        ours, first = seconds[runs]["ours"], seconds[runs].get("first")
        comparisons[f"Steps a second on one core / filterpy's, {runs:,} runs"] = (
            peer * runs * steps / ours
        )
        if first:
            comparisons[f"The same / the first release's, {runs:,} runs"] = first / ours
    comparisons[f"Two cores / one, {RUNS:,} runs"] = one / two
    note = (
        f"`montecarlo {SCENARIO} --filter ukf --no-report`, {steps:,} steps a run, by the wall "
        f"clock from start to exit. With `--jobs 1`, {RUNS:,} runs take {one:.1f} s at their best "
        f"of {_ROUNDS[RUNS]}, {FEW_RUNS} take {few:.1f} s at their best of {_ROUNDS[FEW_RUNS]}, "
        f"and two {start_up:.1f} s. filterpy's UKF step, with no simulation or statistics, takes "
        f"{number(1e6 * peer, 3)} us at its best, of ten tries after each of those commands."
    )
    return [ratios("Monte Carlo", comparisons, note)]
