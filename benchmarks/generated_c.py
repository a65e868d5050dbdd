"""The generated C filters of `gyro_star_tracker`, beside filterpy's linear Kalman filter."""

import ctypes
import os
import runpy
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from filterpy.kalman import KalmanFilter

from attitude_estimation.errors import InputError
from attitude_estimation.evaluation.report import Table, number
from attitude_estimation.generator.options import KINDS
from attitude_estimation.samples import Floats
from benchmarks.timing import Timed, best_of, per_unit, ratios

MODEL = "gyro_star_tracker"
STEPS = 4000
FLAGS = ["-std=c99", "-O2"]
# In a file of its own, so that the compiler cannot fold the filter into the loop.
DRIVER = """
#include "{name}.h"
void fly(int steps, double dt, const double *gyro, const double *star, double *x)
{{
    double {declared};
    {name}_initialize(x, {carried});
    for (int k = 0; k < steps; ++k) {name}_step(x, {carried}, gyro + 3 * k, dt, star + 4 * k, 1);
}}
"""


def _generate(kind: str, folder: Path) -> float:
    command = [sys.executable, "-m", "attitude_estimation", "generate", MODEL, "--kind", kind]
    command += ["--language=c", "--diagonal-r", "--out", str(folder)]
    before = os.times()
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    after = os.times()
    return (
        after.children_user + after.children_system - before.children_user - before.children_system
    )


def _flight(folder: Path) -> tuple[dict[str, Any], Floats, Floats, Floats]:
    truth = runpy.run_path(str(folder / "truth.py"))
    truth["STEPS_BETWEEN_READINGS"]["star"] = 1
    inputs, states, readings = zip(*truth["simulate"](np.random.default_rng(0), STEPS), strict=True)
    gyro, star = np.array([i["gyro"] for i in inputs]), np.array([r["star"] for r in readings])
    return truth, gyro, star, states[-1]


def _compiled(kind: str, folder: Path, dt: float, *arrays: Floats) -> Timed:
    name, library = f"{MODEL}_{kind}", folder / f"{kind}.so"
    declared, carried = ("U[36], D[6]", "U, D") if kind == "ud" else ("P[36]", "P")
    (folder / "fly.c").write_text(DRIVER.format(name=name, declared=declared, carried=carried))
    command = ["cc", *FLAGS, "-shared", "-fPIC", "fly.c", f"{name}.c", "-o", library.name, "-lm"]
    subprocess.run(command, cwd=folder, check=True)
    fly = ctypes.CDLL(str(library)).fly
    return lambda: per_unit(
        lambda: fly(STEPS, ctypes.c_double(dt), *(array.ctypes for array in arrays)), STEPS
    )


def _filterpy(truth: dict[str, Any]) -> float:
    dt, peer = truth["PERIOD"], KalmanFilter(6, 3)
    peer.F[:3, 3:], peer.H = -dt * np.eye(3), np.eye(3, 6)
    peer.P, peer.R = truth["initial_covariance"](), truth["noise_star"]()
    peer.Q = truth["process_noise"](dt) * np.repeat([dt**2, 1.0], 3)
    readings = np.random.default_rng(0).normal(0, 5e-4, (STEPS, 3, 1))

    def fly() -> None:
        for reading in readings:
            peer.predict()
            peer.update(reading)

    return per_unit(fly, STEPS)


def run() -> list[Table]:
    if not shutil.which("cc"):
        raise InputError("there is no C compiler.")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        generating = {kind: _generate(kind, folder) for kind in KINDS}
        truth, gyro, star, last = _flight(folder)
        x = {kind: np.zeros(7) for kind in KINDS}
        timed = {k: _compiled(k, folder, truth["PERIOD"], gyro, star, x[k]) for k in KINDS}
        cost = best_of(timed | {"filterpy": lambda: _filterpy(truth)}, rounds=7)
    rows: list[tuple[str, ...]] = []
    for kind in KINDS:
        error = 3600 * np.degrees(np.linalg.norm(truth["take_error"](last, x[kind])[:3]))
        rows.append((kind, *(number(n, 3) for n in (1e6 * cost[kind], error, generating[kind]))))
    rows.append(("filterpy KalmanFilter", number(1e6 * cost["filterpy"], 3), "-", "-"))
    columns = "Filter", "Step (us)", "Last error (arcsec)", "Generating (CPU s)"
    note = (
        f"`generate {MODEL} --language c --diagonal-r`, built with `cc {' '.join(FLAGS)}`. A step "
        "is a prediction and an update, with 6 errors and 3 measurements. filterpy's matrices are "
        "constant; the C also turns the quaternion and works out F and Q at each step."
    )
    ratio = {"filterpy KalmanFilter / C ekf": cost["filterpy"] / cost["ekf"]}
    return [
        Table("Generated C", columns, rows, note),
        ratios("Generated C: ratio of time", ratio),
    ]
