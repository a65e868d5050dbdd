"""The online calibrator's cost after ten thousand readings, and after a million."""

import pickle
import time

import numpy as np
from scipy.spatial.transform import Rotation

from attitude_estimation import Calibrator, Stream
from attitude_estimation.evaluation.report import Table
from attitude_estimation.samples import NANOSECONDS, Log

_BLOCK = 10_000
_SINGLES = 2048
_GAIN = np.array([[1.05, 0.05, 0.05], [0.05, 1.1, 0.05], [0.05, 0.05, 1.05]])


def _tumble(start: int, count: int) -> Log:
    seconds = np.arange(start, start + count)
    field = np.outer(3.5e-5 + 1e-5 * np.sin(seconds / 450), (0.0, 0.0, 1.0))
    sensed = Rotation.from_euler("zxz", np.outer(seconds, (0.02, 0.0074, 0.012))).apply(field)
    sensed += np.random.default_rng(start).normal((5e-6, 3e-6, 6e-6), 5e-8, (count, 3))
    times = seconds * NANOSECONDS
    return {"mag": Stream(times, sensed @ np.linalg.inv(_GAIN)), "ref": Stream(times, field)}


def _microseconds(state: bytes, blocks: list[Log]) -> float:
    """CPU time for each reading, the best of three from the same state."""
    spans = []
    for _ in range(3):
        calibrator, start = pickle.loads(state), time.process_time()
        for block in blocks:
            calibrator.process(block)
        spans.append(time.process_time() - start)
    return 1e6 * min(spans) / sum(len(block["mag"]) for block in blocks)


def run() -> list[Table]:
    calibrator, rows = Calibrator(), []
    for done in range(_BLOCK, 1_000_001, _BLOCK):
        calibrator.process(_tumble(done - _BLOCK, _BLOCK))
        if done in (10_000, 1_000_000):
            state, log = pickle.dumps(calibrator), _tumble(done, _BLOCK)
            singles = [{g: s[i : i + 1] for g, s in log.items()} for i in range(_SINGLES)]
            costs = (_microseconds(state, [log]), _microseconds(state, singles), len(state) / 1e3)
            rows.append([f"{done:,} readings", *costs])
    rows.append(
        ["ratio", *(late / early for early, late in zip(*(r[1:] for r in rows), strict=True))]
    )
    columns = ["After", "In blocks (us a reading)", "One by one (us a reading)", "State (kB)"]
    note = "CPU time, solutions and audits included. The state is the whole object, pickled."
    return [Table("Online magnetometer calibration", columns, rows, note)]
