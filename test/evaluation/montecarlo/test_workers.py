import pytest

from attitude_estimation import InputError
from attitude_estimation.evaluation.montecarlo import workers


def test_a_cluster_without_workers_is_named(monkeypatch):
    distributed = pytest.importorskip("distributed", reason="Dask is not installed")
    monkeypatch.setattr(workers, "_WORKER_TIMEOUT", 0.2)
    options = {"n_workers": 0, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**options) as cluster, pytest.raises(InputError, match="no work"):
        list(workers.on_cluster(abs, [1], cluster.scheduler_address))
