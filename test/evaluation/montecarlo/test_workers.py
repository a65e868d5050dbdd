import subprocess
import sys

import pytest

from attitude_estimation import InputError
from attitude_estimation.evaluation.montecarlo import workers


def test_a_cluster_without_workers_is_named(monkeypatch):
    distributed = pytest.importorskip("distributed", reason="Dask is not installed")
    monkeypatch.setattr(workers, "_WORKER_TIMEOUT", 0.2)
    options = {"n_workers": 0, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**options) as cluster, pytest.raises(InputError, match="no work"):
        list(workers.on_cluster(abs, [1], cluster.scheduler_address))


def test_workers_that_are_stopped_halfway_through_a_result_hold_nothing_up():
    program = """
import itertools, time
from attitude_estimation.evaluation.montecarlo.workers import on_cores
for attempt in range(10):
    results = on_cores(bytes, itertools.repeat(10_000_000), jobs=2)
    next(results), next(results)
    time.sleep(0.002 * attempt)
    results.close()
"""
    ended = subprocess.run([sys.executable, "-c", program], capture_output=True, timeout=60)
    assert (ended.returncode, ended.stderr) == (0, b"")
