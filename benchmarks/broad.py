"""Accuracy of `ground_imu` on trials of the BROAD data set, beside vqf with its defaults.

Both run causally on the same samples. Errors are RMS over the trial's movement, as BROAD scores
them. $ATTITUDE_DATA/broad holds HDF5 files of github.com/dlaidig/broad (Laidig et al., CC BY 4.0).
"""

import math
import os
from importlib.util import find_spec
from pathlib import Path

import h5py
import numpy as np

from attitude_estimation import Estimator, Stream, rotations
from attitude_estimation.errors import InputError
from attitude_estimation.evaluation.report import Table, number
from attitude_estimation.samples import Floats, Log
from attitude_estimation.settings import load_settings


def read_trial(path: Path) -> tuple[Log, np.ndarray]:
    """The log, and which of its rows are scored."""
    with h5py.File(path) as file:
        step = round(1e9 / file.attrs["sampling_rate"])
        groups = {
            "gyro": file["imu_gyr"][:],
            "accel": file["imu_acc"][:],
            "mag": file["imu_mag"][:].astype(float) * 1e-6,
            "true": np.roll(file["opt_quat"][:], -1, axis=1),
        }
        scored = (file["movement"][:] > 0) & np.isfinite(groups["true"]).all(axis=1)
    times = np.arange(len(scored)) * step
    return {group: Stream(times, values) for group, values in groups.items()}, scored


def run_vqf(log: Log) -> Floats:
    import vqf

    step = (log["gyro"].times[1] - log["gyro"].times[0]) * 1e-9
    readings = log["gyro"].values, log["accel"].values, log["mag"].values * 1e6
    return np.roll(vqf.VQF(step).updateBatch(*readings)["quat9D"], -1, axis=1)


def rms_degrees(errors: Floats) -> float:
    return math.degrees(math.sqrt(np.mean(np.sum(errors**2, axis=1))))


def run() -> list[Table]:
    data = os.environ.get("ATTITUDE_DATA", Path(__file__).parents[2] / "shared" / "data")
    folder, rows = Path(data) / "broad", []
    if not find_spec("vqf"):
        raise InputError("vqf is not installed.")
    for path in sorted(folder.glob("*.hdf5")):
        log, scored = read_trial(path)
        estimates = Estimator(load_settings("ground_imu")).run(log)
        ours, theirs = (
            rotations.difference(log["true"].values[scored], q[scored])
            for q in (estimates.quaternion, run_vqf(log))
        )
        weighted = np.linalg.solve(estimates.covariance[scored], ours[..., None])[..., 0]
        ratio = rms_degrees(ours) / rms_degrees(theirs)
        figures = (
            *(rms_degrees(ours), rms_degrees(theirs), ratio),
            *(rms_degrees(ours[:, :2]), rms_degrees(theirs[:, :2])),
            np.mean(np.sum(ours * weighted, axis=1)),
        )
        rows.append((path.stem, *(number(figure, 3) for figure in figures)))
    if not rows:
        raise InputError(f"No BROAD trials in {folder}: set ATTITUDE_DATA.")
    columns = "Trial", "Total", "vqf", "Ratio", "Tilt", "vqf tilt", "NEES"
    note = "Causal, with one config for all."
    return [Table("BROAD: RMS error (deg)", columns, rows, note)]
