"""What error blocks cost: an EKF step with and without them, beside that of the first release."""

import os
import pickle
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

from numba.core import event

from attitude_estimation import Estimator, load_settings
from attitude_estimation.evaluation.report import Table, number
from attitude_estimation.settings import Settings, flatten, override
from attitude_estimation.simulation import simulate
from benchmarks import jobs
from benchmarks.release import ROOT, unpacked
from benchmarks.timing import best_of, ratios

# Uses the public interface alone, so that it runs on any release. Each line in is one timed run.
_WORKER = """
import pickle, sys, time
from attitude_estimation import Estimator, Stream, load_settings
changes, arrays = pickle.load(open(sys.argv[1], "rb"))
settings, log = load_settings(None, changes), {g: Stream(*parts) for g, parts in arrays.items()}
for _ in sys.stdin:
    estimator, start = Estimator(settings), time.process_time()
    steps = len(estimator.run(log))
    print((time.process_time() - start) / steps, flush=True)
"""


class _Worker:
    def __init__(self, stack: ExitStack, package: Path, job: Path) -> None:
        command = [sys.executable, "-c", _WORKER, str(job)]
        environment = os.environ | {"PYTHONPATH": str(package)}
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        self._process = stack.enter_context(
            subprocess.Popen(command, cwd=package, env=environment, **pipes)
        )

    def __call__(self) -> float:
        print(file=self._process.stdin, flush=True)
        return float(self._process.stdout.readline())


def _saved(path: Path, settings: Settings, log: dict) -> Path:
    usual = flatten(Settings())
    changes = {key: value for key, value in flatten(settings).items() if value != usual[key]}
    changes = {key: value for key, value in changes.items() if not key.startswith("simulation.")}
    arrays = {g: (s.times, s.values) for g, s in log.items() if not g.startswith("true")}
    path.write_bytes(pickle.dumps((changes, arrays)))
    return path


def run() -> list[Table]:
    folder = unpacked()
    unused = {
        "gyro.instability_sigma": 0,
        "gyro.instability_time": Settings().gyro.instability_time,
        "gyro.thermal_sigma": 0,
        "simulation.thermometer.enabled": False,
    }
    imager = load_settings("imager", unused | {"simulation.duration": jobs.LONG / 10})
    sizes = [key for key in flatten(imager) if key.startswith("star") and key.endswith("_sigma")]
    plain = override(imager, dict.fromkeys(sizes, 0) | {"gyro.calibrate": "bias"})
    plain = override(plain, {f"star_tracker{n}.aberration": False for n in ("", 2)})
    perfect = {
        "simulation.errors": [],
        "simulation.gyro.scale_sigma": 0,
        "simulation.gyro.misalignment_sigma": 0,
    }
    mag, imager_log = jobs.magnetometer(), simulate(imager)

    with ExitStack() as stack:
        inputs = {
            "Gyro, magnetometer": _saved(folder / "mag", mag.settings, mag.log),
            "Imager, no errors": _saved(
                folder / "plain", plain, simulate(override(plain, perfect))
            ),
        }
        timed = {
            (data, "6, first release"): _Worker(stack, folder, job) for data, job in inputs.items()
        }
        timed |= {(data, "6"): _Worker(stack, ROOT, job) for data, job in inputs.items()}
        timed["Imager", "26"] = _Worker(stack, ROOT, _saved(folder / "all", imager, imager_log))
        cost = best_of(timed, rounds=15)

    Estimator(plain).run(imager_log)
    with event.install_recorder("numba:compile") as compilations:
        Estimator(imager).run(imager_log)
    comparisons = {
        f"{data}: 6 states / first release": cost[data, "6"] / cost[data, "6, first release"]
        for data in inputs
    }
    comparisons["Imager: 26 states / 6"] = cost["Imager", "26"] / cost["Imager, no errors", "6"]
    rows = [(*key, number(1e6 * seconds, 3)) for key, seconds in cost.items()]
    note = f"Compilations on going from 6 states to 26: {len(compilations.buffer) // 2}."
    method = "A step is a gyro sample. The imager has two fixes in five. CPU time, best of 15."
    return [
        Table("Layouts", ("Data", "States", "Step (us)"), rows, method),
        ratios("Layouts: ratios of time", comparisons, note),
    ]
