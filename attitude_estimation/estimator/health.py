"""The estimator's account of itself, for diagnostics and reports."""

import math
from dataclasses import dataclass

from attitude_estimation.estimator.ordering.events import GROUPS, GYRO, MAG
from attitude_estimation.estimator.results import MODEL_NAMES, Status
from attitude_estimation.estimator.tracking.core import Core
from attitude_estimation.estimator.tracking.rates import gyro_is_silent
from attitude_estimation.estimator.tracking.screening import repeats_too_long
from attitude_estimation.estimator.tracking.track import ACQUIRING, WAITING
from attitude_estimation.filters.bank import identified_noise
from attitude_estimation.filters.catalog import STATES, noise_factors
from attitude_estimation.samples import NEVER
from attitude_estimation.structs import Record

_FIELD_UNITS = {1e4: "gauss", 1e6: "microtesla", 1e7: "milligauss", 1e9: "nanotesla"}


@dataclass(frozen=True)
class SensorHealth:
    """Counts of what became of a sensor's samples."""

    used: int
    rejected: int
    invalid: int
    stuck: int
    saturated: int
    last_time: int
    mean_nis: float  # of about the last twenty used


@dataclass(frozen=True)
class Health:
    filter: str  # the one in charge: `gyroless` while the gyro is dead
    status: Status
    waiting_for: str  # empty while tracking
    counts: dict[str, int]
    sensors: dict[str, SensorHealth]  # those that have sent anything
    weights: dict[str, float]  # of a bank of models
    noise: dict[str, tuple[float, float]]  # mean and sigma, from a bank of noise hypotheses
    resets: int  # jumps back in time
    notices: list[str]


def examine(core: Core, clock: Record, status: Status, resets: int) -> Health:
    track, setup = core.track, core.setup
    heard = {
        GROUPS[k]: track.sensors[k]
        for k in range(GYRO, MAG + 1)
        if track.sensors[k].last_time != NEVER
    }
    counts = {name: int(clock[name]) for name in ("late", "duplicates", "wild")}
    counts |= {name: int(track.recovery[name]) for name in ("failed_steps", "restarts")}
    sensors = {
        group: SensorHealth(
            int(s.used),
            int(s.rejected),
            int(s.invalid + s.wrong_unit),
            int(s.stuck),
            int(s.saturated),
            int(s.last_time),
            float(s.mean_nis),
        )
        for group, s in heard.items()
    }
    bank = setup.tunings[0].bank
    weights = {}
    if bank.first_noise == len(STATES):
        weights = dict(zip(MODEL_NAMES, core.members["weight"].tolist(), strict=False))
    return Health(
        "gyroless" if setup.fallen_back else setup.settings.filter,
        status,
        _waiting_for(core),
        counts,
        sensors,
        weights,
        _noise(core) if bank.first_noise < bank.members else {},
        resets,
        _notices(core, heard),
    )


def _noise(core: Core) -> dict[str, tuple[float, float]]:
    means, variances = identified_noise(core.members, core.setup.tunings[0].bank)
    grids = noise_factors(core.setup.settings)
    return {
        name: (float(mean), math.sqrt(variance))
        for name, mean, variance, grid in zip(
            ("arw", "rrw", "scale_walk"), means, variances, grids, strict=True
        )
        if len(grid) > 1
    }


def _waiting_for(core: Core) -> str:
    track = core.track
    if track.phase == WAITING:
        if track.sensors[MAG].unreferenced:
            return "the model field (an orbit or a reference), to compare the magnetometer with"
        return "a usable star tracker, Sun sensor, magnetometer or accelerometer sample"
    if core.setup.design.uses_gyro and gyro_is_silent(track):
        return "the gyro"
    if track.phase == ACQUIRING:
        return "a second direction: a star tracker fix, another vector, or the field to turn"
    return ""


def _notices(core: Core, heard: dict[str, Record]) -> list[str]:
    field, notices = core.track.field, []
    for group, sensor in heard.items():
        if sensor.noisy and repeats_too_long(sensor):
            notices.append(f"{group} is stuck: it repeats one value, which is not used.")
        if sensor.bad_covariance:
            notices.append(
                f"{group} stated an impossible covariance {sensor.bad_covariance} times; "
                "the setting was used instead."
            )
    mag = core.track.sensors[MAG]
    if mag.wrong_unit > mag.used:
        factor = min(_FIELD_UNITS, key=lambda factor: abs(math.log(field.ratio / factor)))
        unit = f": is it in {_FIELD_UNITS[factor]}, not tesla?" if field.ratio > 1e3 else "."
        notices.append(f"mag is {field.ratio:.3g} times as long as the model field{unit}")
    if mag.unreferenced > mag.used:
        notices.append(f"{mag.unreferenced} mag samples had no model field to be compared with.")
    if field.distrusted:
        cure = "Calibrate it, or raise magnetometer.sigma."
        if core.setup.settings.magnetometer.calibration == "online":
            cure = "This is usual until the calibrator has seen enough motion."
        notices.append(
            f"mag misses the model's length by {math.sqrt(field.misfit) * 1e9:.0f} nT, far more "
            f"than its stated noise, and is weighted by that. {cure}"
        )
    return notices
