"""Accuracy and honesty on flights from another simulator, with the errors of real hardware.

$ATTITUDE_MISSIONS holds the logs, NAME.csv.gz, and benchmarks/missions/NAME.yaml their data sheets.
"""

import math
import os
from pathlib import Path

import numpy as np

from attitude_estimation import Estimates, Estimator, Stream, load_settings, rotations
from attitude_estimation.errors import InputError
from attitude_estimation.estimator import smooth
from attitude_estimation.estimator.preparation import Preparer
from attitude_estimation.evaluation.report import Table, number
from attitude_estimation.filters.catalog import propagation_of
from attitude_estimation.recordings import open_recording
from attitude_estimation.settings import override

SHEETS = Path(__file__).parent / "missions"
_OTHERS = ("ukf", "ud", "mmae")
_SHOWN = ("mounting", "latency", "magnetometer.bias", "dipole", "inertia")


def _scored(estimates: Estimates, truth: Stream) -> tuple[np.ndarray, np.ndarray]:
    """The rows of the estimates and of the truth that share a time in the last two thirds."""
    times, ours, true = np.intersect1d(estimates.times, truth.times, return_indices=True)
    late = times >= truth.times[0] + (truth.times[-1] - truth.times[0]) // 3
    return ours[late], true[late]


def score(estimates: Estimates, truth: Stream) -> tuple[float, float]:
    """The RMS error in radians, and the mean NEES."""
    ours, true = _scored(estimates, truth)
    errors = rotations.difference(truth.values[true], estimates.quaternion[ours])
    weighted = np.linalg.solve(estimates.covariance[ours], errors[..., None])[..., 0]
    return math.sqrt(np.mean(np.sum(errors**2, axis=1))), np.mean(np.sum(errors * weighted, axis=1))


def _rate_error(estimates: Estimates, truth: Stream) -> float:
    """In deg/s, against the central difference of the true attitude."""
    turns = rotations.multiply(rotations.conjugate(truth.values[:-2]), truth.values[2:])
    spans = (truth.times[2:] - truth.times[:-2])[:, None] * 1e-9
    rates = Stream(truth.times[1:-1], rotations.to_rotation_vector(turns) / spans)
    ours, true = _scored(estimates, rates)
    return math.degrees(
        np.linalg.norm(estimates.rate[ours] - rates.values[true]) / len(ours) ** 0.5
    )


def _angle(radians: float) -> str:
    degrees = math.degrees(radians)
    return f"{number(degrees * 3600, 3)} arcsec" if degrees < 0.03 else f"{number(degrees, 3)} deg"


def run() -> list[Table]:
    folder = Path(
        os.environ.get("ATTITUDE_MISSIONS", Path(__file__).parents[2] / "shared" / "missions")
    )
    rows, learnt = [], []
    for sheet in sorted(SHEETS.glob("*.yaml")):
        if not (path := folder / f"{sheet.stem}.csv.gz").exists():
            continue
        settings = load_settings(sheet)
        log = open_recording(path, settings).read()
        truth = log["true"]
        log = Preparer(settings).run({g: s for g, s in log.items() if not g.startswith("true")})
        estimator = Estimator(settings, calibrates=True)
        estimates = estimator.run(log)
        error, nees = score(estimates, truth)
        if propagation_of(settings) == "gyro":
            others = [
                Estimator(override(settings, {"filter": f}), calibrates=True).run(log)
                for f in _OTHERS
            ]
            others.append(smooth(log, settings, calibrates=True))
            rest = [*(number(score(other, truth)[0] / error, 3) for other in others), "-"]
        else:
            rest = [*"-" * (len(_OTHERS) + 1), number(_rate_error(estimates, truth), 2)]
        rows.append((sheet.stem, _angle(error), number(nees, 3), *rest))
        learnt += [
            (
                sheet.stem,
                name,
                found.unit,
                *(" ".join(f"{v:.4g}" for v in part) for part in (found.estimate, found.sigma)),
            )
            for name, found in estimator.parameters().items()
            if name.endswith(_SHOWN)
        ]
    if not rows:
        raise InputError(f"No mission logs in {folder}: set ATTITUDE_MISSIONS.")
    columns = "Log", "RMS error", "NEES", *_OTHERS, "Smoother", "Rate error (deg/s)"
    note = (
        "Over the last two thirds, with the truth hidden. A NEES of 3 is honest. The first figures "
        "are of `ekf`, or of `gyroless` without a gyro; the other errors are ratios to that."
    )
    return [
        Table("Missions", columns, rows, note),
        Table("Missions: what was learnt", ("Log", "Block", "Unit", "Estimate", "Sigma"), learnt),
    ]
