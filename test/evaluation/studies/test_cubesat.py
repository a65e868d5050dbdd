import numpy as np

from attitude_estimation import Estimator, Status, load_settings, rotations, simulation
from attitude_estimation.evaluation.studies import cubesat


def test_a_short_flight_points_at_the_earth_without_its_gyro():
    schedule = ["200 control.mode=earth_pointing", "600 simulation.gyro.fault=dropout"]
    changes = {"duration": 900, "start_spread": 0, "random_rate": 0.02, "schedule": schedule}
    settings = load_settings("cubesat", {f"simulation.{k}": v for k, v in changes.items()})
    figures = cubesat.one_run(0, settings).each
    assert not figures["lost"]
    assert figures["pointing"] < 3
    assert 0.5 < figures["nees"] < 10


def test_the_covariance_holds_while_an_uncalibrated_magnetometer_acquires_alone():
    changes = {"duration": 300, "random_rate": 0.02, "schedule": []}
    settings = load_settings(
        "cubesat", {"control.mode": "none", **{f"simulation.{k}": v for k, v in changes.items()}}
    )
    nees = []
    for seed in range(12):
        log = simulation.simulate(settings, seed)
        estimates = Estimator(settings).run(
            {g: s for g, s in log.items() if g in ("gyro", "mag", "ref", "dipole")}
        )
        errors = rotations.difference(log["true"].values, estimates.quaternion)
        own = np.einsum("ni,nij,nj->n", errors, np.linalg.inv(estimates.covariance), errors)
        nees.append(own[estimates.status == Status.ACQUIRING].mean())
    assert 1 < np.mean(nees) < 8  # the running guess's own covariance gives over 30
