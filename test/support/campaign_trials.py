"""Trials that cost nothing, in a module that workers can import."""

import os
import signal

import numpy as np

from attitude_estimation import InputError
from attitude_estimation.evaluation.montecarlo import Figures

CALLS = []


def draw(seed, scale=1.0):
    """Numbers of all sizes, whose sum shows the order of adding."""
    CALLS.append(seed)
    rng = np.random.default_rng(seed)
    values = scale * rng.normal(size=5) * 10.0 ** rng.integers(-8, 8)
    return Figures({"values": values, "process": os.getpid()}, {"values": values})


def fail(seed, how):
    if seed == 7:
        if how == "kill":
            os.kill(os.getpid(), signal.SIGKILL)
        raise InputError("bad orbit") if how == "input" else ZeroDivisionError()
    return draw(seed)
