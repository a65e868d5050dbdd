"""Private. Time, frames, orbits, the magnetic field, Sun and Moon, and the body among them."""

from attitude_estimation.environment.ephemeris import (
    Ephemeris,
    has_ephemeris,
    has_orbit,
    orbit_period,
)
from attitude_estimation.environment.frames import orbital_frame
from attitude_estimation.environment.references import add_references, in_eci
from attitude_estimation.environment.rigid_body import gravity_gradient, inertia_tensor
from attitude_estimation.environment.sky import (
    earth_velocity,
    moon_position,
    sun_direction,
    sun_position,
)
from attitude_estimation.environment.timescales import epoch_stamp

__all__ = [
    "Ephemeris",
    "add_references",
    "earth_velocity",
    "epoch_stamp",
    "gravity_gradient",
    "has_ephemeris",
    "has_orbit",
    "in_eci",
    "inertia_tensor",
    "moon_position",
    "orbit_period",
    "orbital_frame",
    "sun_direction",
    "sun_position",
]
