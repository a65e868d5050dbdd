"""A star tracker, which looks along its +z axis and gives its own attitude."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import erfa
import numpy as np

from attitude_estimation import environment, rotations
from attitude_estimation.errors import InputError
from attitude_estimation.jit import kernel
from attitude_estimation.rotations import scalar as so3
from attitude_estimation.samples import Floats
from attitude_estimation.sensors.common import alignment, screening
from attitude_estimation.sensors.common.context import Context, aberration
from attitude_estimation.sensors.common.description import Sensor, Tuned
from attitude_estimation.sensors.common.screening import Status
from attitude_estimation.sensors.common.sight import above_limb, separation
from attitude_estimation.sensors.common.simulated import Simulated, Truth
from attitude_estimation.sensors.common.stated import Actual, Measuring
from attitude_estimation.settings.schema import setting
from attitude_estimation.state.records import QUATERNION, Observation
from attitude_estimation.structs import Array

if TYPE_CHECKING:
    from attitude_estimation.settings import Settings

_BORESIGHT = (0.0, 0.0, 1.0)


def _exclusion(what: str) -> Any:
    text = f"No fix with the boresight (+z) this near {what}; 0 for no limit."
    return setting(0.0, text, unit="rad", minimum=0, maximum=math.pi)


@dataclass(frozen=True)
class StarTracker(Measuring):
    sigma: tuple[float, ...] = setting(
        (1.745329e-5,),
        "Noise about the tracker's axes: one number or three.",
        unit="rad",
        above=0,
        lengths=(1, 3),
    )
    aberration: bool = setting(
        False, "Its fixes hold stellar aberration, up to 26 arcsec, which is then taken out."
    )


@dataclass(frozen=True)
class TrueStarTracker(Actual):
    sigma: tuple[float, ...] = setting(
        (),
        "True noise about x, y and the boresight; empty for the stated one.",
        unit="rad",
        minimum=0,
        lengths=(0, 1, 3),
    )
    sun_exclusion: float = _exclusion("the Sun")
    earth_exclusion: float = _exclusion("the Earth's limb")
    moon_exclusion: float = _exclusion("the Moon")
    max_rate: float = setting(0.0, "No fix above it; 0 for no limit.", unit="rad/s", minimum=0)


def tune(tuned: Tuned, settings: "Settings", stated: StarTracker) -> None:
    tuned.numbers[0] = stated.aberration


@kernel
def observe(
    tuned: Tuned, status: Status, context: Context, sample: Floats, made: Array[Observation]
) -> int:
    q, seen = so3.quaternion_at(sample, 0), made[0]
    if not 0.25 < so3.quaternion_dot(q, q) < 4.0:
        status.invalid += 1
        return 0
    q = so3.normalize(q)
    if tuned.numbers[0]:  # the stars on its boresight truly lie further from where it is heading
        shift = so3.cross(so3.rotate(q, _BORESIGHT), aberration(context))
        q = so3.multiply(so3.from_rotation_vector(shift), q)
    q = so3.multiply(q, so3.quaternion_at(tuned.body_in_sensor, 0))
    seen.form = QUATERNION
    so3.put_quaternion(seen.measured, 0, q)
    # A pose's covariance is about the reference axes.
    screening.put_noise(tuned, status, sample, so3.to_matrix(so3.conjugate(q)), seen)
    return 1


class SimulatedStarTracker(Simulated):
    def _check(self, settings: "Settings") -> None:
        name = self._sensor.section
        needs_earth = getattr(settings.simulation, name).earth_exclusion and settings.frame == "eci"
        if needs_earth and not environment.has_orbit(settings):
            raise InputError(f"simulation.{name}.earth_exclusion needs an orbit.")

    def _measure(self, truth: Truth) -> tuple[Floats, Any]:
        q_reference_tracker = rotations.multiply(truth.attitude, self._q_body_sensor)
        reading = self._displace(q_reference_tracker, self._white(len(truth.times)))
        if self._stated.aberration:
            velocity = environment.earth_velocity(truth.times, self._settings) + self._velocity(
                truth
            )
            shift = np.cross(velocity / erfa.CMPS, rotations.rotate(reading, _BORESIGHT))
            reading = rotations.multiply(rotations.from_rotation_vector(shift), reading)
        return reading, self._sees_stars(truth, q_reference_tracker)

    def _sees_stars(self, truth: Truth, q_reference_tracker: Floats) -> Any:
        limits, settings = self._true, self._settings
        clear = np.ones(len(truth.times), dtype=bool)
        if limits.max_rate:
            clear &= np.linalg.norm(truth.rate, axis=1) <= limits.max_rate
        if not (limits.sun_exclusion or limits.earth_exclusion or limits.moon_exclusion):
            return clear
        boresight = rotations.rotate(q_reference_tracker, _BORESIGHT)
        if limits.earth_exclusion:
            clear &= above_limb(boresight, truth.position, settings) >= limits.earth_exclusion
        if limits.sun_exclusion:
            sun = environment.sun_direction(truth.times, settings)
            clear &= ~self._dazzles(sun, boresight, truth, limits.sun_exclusion)
        if limits.moon_exclusion:
            moon = environment.moon_position(truth.times, settings) - truth.position
            clear &= ~self._dazzles(moon, boresight, truth, limits.moon_exclusion)
        return clear

    def _dazzles(self, light: Floats, boresight: Floats, truth: Truth, exclusion: float) -> Any:
        is_up = above_limb(light, truth.position, self._settings) > 0
        return is_up & (separation(boresight, light) < exclusion)

    def _displace(self, values: Floats, offsets: Floats) -> Floats:
        return rotations.multiply(values, rotations.from_rotation_vector(offsets))


STAR_TRACKERS = tuple(
    Sensor(
        f"star{suffix}",
        f"star_tracker{suffix}",
        StarTracker,
        TrueStarTracker,
        SimulatedStarTracker,
        dimension="attitude",
        topic=f"star_tracker{suffix}/attitude",
        message="geometry_msgs/msg/PoseWithCovarianceStamped",
        field="pose.pose.orientation",
        columns=("qx", "qy", "qz", "qw"),
        errors=alignment.errors(mounting=5e-4, drift=2.5e-5, jumps=True),
        observe=observe,
        model=alignment.undo,
        tune=tune,
        needs_sky=lambda stated: stated.aberration,
        tracker=number,
    )
    for number, suffix in enumerate(("", "2", "3"), 1)
)
