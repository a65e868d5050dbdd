"""Other packages' filters, each set up to run on a log of ours.

Each is a function of a log and its settings. It returns the attitude at every gyro sample, and the
CPU seconds that one step took; setting up and converting the data are not timed.
"""

from collections.abc import Callable

from attitude_estimation.samples import Floats, Log
from attitude_estimation.settings import Settings

Result = tuple[Floats, float]
Contender = Callable[[Log, Settings], Result]


def step_of(log: Log) -> float:
    times = log["gyro"].times
    return float(times[1] - times[0]) * 1e-9
