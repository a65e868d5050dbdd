import os
import subprocess
import sys

import numpy as np

PROGRAM = """
import sys
if sys.argv[1] == "plain":
    sys.modules["numba"] = None
import numpy as np
from spacecraft_logs import fly
from attitude_estimation import Estimator, load_settings

for name in ("ekf", "ukf", "ud", "mmae"):
    settings = load_settings(None, {"filter": name})
    log = fly(settings, 60, 0.5, star=7, mag=3)
    log["star"] = log["star"][3:]
    log["gyro"].values[[30, 40]] = [[np.nan] * 3, [1e300] * 3]
    print(*Estimator(settings, details=True).run(log).quaternion[-1])
"""


def run(mode):
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)}
    command = [sys.executable, "-c", PROGRAM, mode]
    return subprocess.run(command, env=environment, capture_output=True, text=True, check=True)


def test_the_same_code_runs_uncompiled_with_one_warning():
    plain, compiled = run("plain"), run("compiled")
    assert plain.stderr.count("Warning") == 1
    assert "Numba is not installed" in plain.stderr
    ours, theirs = (np.array(result.stdout.split(), float) for result in (plain, compiled))
    assert len(ours) == 16
    assert np.abs(ours - theirs).max() < 1e-10
