"""The estimator's account of itself, for diagnostics and reports."""

import math
from dataclasses import dataclass

import numpy as np

from attitude_estimation.estimator.ground import notices as ground_notices
from attitude_estimation.estimator.ordering.events import MAG
from attitude_estimation.estimator.ordering.timeline import Clock
from attitude_estimation.estimator.results import MODEL_NAMES, Status
from attitude_estimation.estimator.tracking.core import Core
from attitude_estimation.estimator.tracking.rates import gyro_is_silent
from attitude_estimation.estimator.tracking.track import ACQUIRING, TRACKING, WAITING
from attitude_estimation.filters.bank import identified_noise
from attitude_estimation.filters.catalog import noise_factors
from attitude_estimation.samples import NEVER
from attitude_estimation.sensors import BY_GROUP
from attitude_estimation.sensors.common.dispatch import GROUPS, KINDS
from attitude_estimation.sensors.common.screening import Status as SensorStatus
from attitude_estimation.sensors.common.screening import repeats_too_long

_LATELY = 60 * 10**9  # ns
_FEWEST_PAIRS = 20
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
    is_contradicted: bool = False  # on the ground: gravity or north widens the covariance


def examine(core: Core, clock: Clock, status: Status, resets: int) -> Health:
    track, setup = core.track, core.setup
    statuses = {group: track.sensors[KINDS[group]] for group in BY_GROUP}
    heard = {group: own for group, own in statuses.items() if own.last_time != NEVER}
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
    if bank.first_noise == len(MODEL_NAMES):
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
        _notices(core, heard) + ground_notices.jumps(track) + ground_notices.new_field(track),
        is_contradicted=ground_notices.is_contradicted(track),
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
        if core.setup.settings.frame == "map" and track.sensors[MAG].unreferenced:
            return "a usable acceleration, or a model field to compare the magnetometer with"
        if track.sensors[MAG].unreferenced:
            return "the model field (an orbit or a reference), to compare the magnetometer with"
        return "a usable sample of a sensor of attitude, such as a star tracker or a magnetometer"
    if core.setup.design.uses_gyro and gyro_is_silent(track):
        return "the gyro"
    if track.phase == ACQUIRING and track.context.has_gravity:
        return ground_notices.waiting_for(track)
    if track.phase == ACQUIRING:
        return "a second direction: a star tracker fix, another vector, or the field to turn"
    return ""


def _notices(core: Core, heard: dict[str, SensorStatus]) -> list[str]:
    notices = _disagreements(core, heard)
    if core.setup.fallen_back and core.setup.design.propagation == "kinematic":
        notices.append(
            "There is no gyro, so the rate comes from a kinematic model. "
            "If that is meant, set gyro.enabled: false."
        )
    for group, sensor in heard.items():
        if sensor.noisy and repeats_too_long(sensor):
            notices.append(f"{group} is stuck: it repeats one value, which is not used.")
        if sensor.jumps and core.track.now - sensor.jump_time < _LATELY:
            name = core.setup.prior.jumping.get(KINDS[group], group)
            notices.append(f"{name} has jumped ({sensor.jumps} times so far), and is learnt again.")
        if group != "mag" and sensor.unreferenced > sensor.used:
            notices.append(
                f"{sensor.unreferenced} {group} samples had no position to be compared with: "
                "log it, or set an orbit."
            )
        if group != "mag" and sensor.wrong_unit > sensor.used:
            notices.append(
                f"{group} reads {sensor.length_ratio:.3g} times what it should: check its unit, "
                f"or {BY_GROUP[group].section}.full_sun."
            )
        if sensor.bad_covariance:
            notices.append(
                f"{group} stated an impossible covariance {sensor.bad_covariance} times; "
                "the setting was used instead."
            )
    mag = core.track.sensors[MAG]
    if mag.wrong_unit > mag.used:
        factor = min(_FIELD_UNITS, key=lambda factor: abs(math.log(mag.length_ratio / factor)))
        unit = f": is it in {_FIELD_UNITS[factor]}, not tesla?" if mag.length_ratio > 1e3 else "."
        notices.append(f"mag is {mag.length_ratio:.3g} times as long as the model field{unit}")
    if mag.unreferenced > mag.used and core.setup.settings.frame != "map":
        notices.append(f"{mag.unreferenced} mag samples had no model field to be compared with.")
    if mag.distrusted:
        cure = "Calibrate it, give magnetometer.bias_sigma, or raise magnetometer.sigma."
        if (
            core.setup.settings.magnetometer.calibration == "online"
            or MAG in core.setup.prior.jumping
        ):
            cure = "This is usual until the calibrator has seen enough motion."
        notices.append(
            f"mag misses the model's length by {math.sqrt(mag.misfit) * 1e9:.0f} nT, far more "
            f"than its stated noise, and is weighted by that. {cure}"
        )
    if "temperature" not in heard and core.track.phase == TRACKING:
        thermal = [name for name in core.setup.prior.given if name.endswith(".thermal")]
        notices += [f"{name} needs a temperature, and none has come." for name in thermal]
    return notices


def _disagreements(core: Core, heard: dict[str, SensorStatus]) -> list[str]:
    """Name the trackers whose fixes lie further apart, on average, than their noise allows."""
    notices, tuned = [], core.setup.tunings[0].sensors
    for group, own in heard.items():
        if own.compared < _FEWEST_PAIRS:
            continue
        noise = tuned[KINDS[group]].noise + tuned[own.partner].noise
        if own.offset @ np.linalg.solve(noise, own.offset) > 1.0 + 25.0 / own.compared:
            name, partner = BY_GROUP[group].section, BY_GROUP[GROUPS[own.partner]].section
            angle = np.linalg.norm(own.offset)
            notices.append(
                f"{name} is turned by {math.degrees(angle) * 3600:.0f} arcsec against {partner}, "
                f"beyond their noise. Set {name}.mounting_sigma to {angle:.1e} to learn that."
            )
    return notices
