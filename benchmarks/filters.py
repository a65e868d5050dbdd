"""A step of the EKF and of the UKF, through the estimator's own loop, beside five packages."""

import time
from functools import partial

from attitude_estimation import Estimator
from attitude_estimation.evaluation.report import Table, number
from attitude_estimation.samples import Log
from attitude_estimation.settings import Settings, override
from benchmarks import jobs
from benchmarks.peers import (
    Contender,
    Result,
    with_adcs,
    with_basilisk,
    with_filterpy,
    with_imu_filters,
)
from benchmarks.timing import best_of, ratios


def _ours(name: str, log: Log, settings: Settings) -> Result:
    estimator = Estimator(override(settings, {"filter": name}))
    start = time.process_time()
    attitudes = estimator.run(log).quaternion
    return attitudes, (time.process_time() - start) / len(attitudes)


def _seconds(contender: Contender, log: Log, settings: Settings) -> float:
    return contender(log, settings)[1]


def run() -> list[Table]:
    mag, star, ground = jobs.magnetometer(), jobs.star_tracker(), jobs.ground()
    ekf, ukf = partial(_ours, "ekf"), partial(_ours, "ukf")
    # Each with the number of steps that it is timed on.
    field: dict[str, tuple[jobs.Job, str, Contender, int]] = {
        "mag ekf": (mag, "ekf", ekf, jobs.LONG),
        "mag ukf": (mag, "ukf", ukf, jobs.LONG),
        "filterpy": (mag, "filterpy UKF", with_filterpy.ukf, 300),
        "adcs ekf": (mag, "generalized-adcs MEKF", with_adcs.ekf, 30),
        "adcs ukf": (mag, "generalized-adcs UKF", with_adcs.ukf, 20),
        "star ekf": (star, "ekf", ekf, jobs.LONG),
        "star ukf": (star, "ukf", ukf, jobs.LONG),
        "basilisk": (star, "Basilisk inertialUKF", with_basilisk.ukf, 2000),
        "ground ekf": (ground, "ekf", ekf, jobs.LONG),
        "ahrs": (ground, "ahrs EKF", with_imu_filters.ahrs_ekf, 500),
        "vqf": (ground, "vqf", with_imu_filters.vqf, jobs.LONG),
    }
    errors, timed = {}, {}
    for key, (job, _, contender, steps) in field.items():
        errors[key] = job.rms_degrees(contender(job.head(job.scored), job.settings)[0])
        timed[key] = partial(_seconds, contender, job.head(steps), job.settings)
    # A busy host slows ours more than vqf, so a ratio near 1 needs many tries to find quiet ones.
    close = {key: timed.pop(key) for key in ("mag ekf", "ground ekf", "vqf")}
    cost = best_of(timed) | best_of(close, rounds=100)

    rows = [
        (job.name, name, number(1e6 * cost[key], 3), number(errors[key], 3))
        for key, (job, name, _, _) in field.items()
    ]
    comparisons = {
        "filterpy UKF / ukf": cost["filterpy"] / cost["mag ukf"],
        "Basilisk / ukf, star tracker": cost["basilisk"] / cost["star ukf"],
        "generalized-adcs UKF / ukf": cost["adcs ukf"] / cost["mag ukf"],
        "generalized-adcs MEKF / ekf": cost["adcs ekf"] / cost["mag ekf"],
        "ahrs / ekf, magnetometer": cost["ahrs"] / cost["mag ekf"],
        "ahrs / ekf, ground IMU": cost["ahrs"] / cost["ground ekf"],
        "ekf, magnetometer / vqf": cost["mag ekf"] / cost["vqf"],
        "ekf, ground IMU / vqf": cost["ground ekf"] / cost["vqf"],
    }
    method = (
        "A step is one gyro sample and one reading of each other sensor. Ours is `Estimator.run`, "
        "with ordering, screening, gating and output. CPU time on one core, best of five, and of "
        "100 for vqf and the two steps that are held against it. The "
        "error is of one seeded run from the true attitude, over its second half."
    )
    caveat = (
        "ahrs and vqf always take two vectors a step. The ground IMU rows give ours the same data; "
        "the magnetometer rows hold them against our step with one vector."
    )
    return [
        Table("Filter steps", ("Data", "Filter", "Step (us)", "RMS error (deg)"), rows, method),
        ratios("Filter steps: ratios of time", comparisons, caveat),
    ]
