"""The filter that follows Euler's equations instead of a gyro."""

from dataclasses import dataclass

from attitude_estimation.sensors.common.stated import correlation_time, size
from attitude_estimation.settings.schema import setting


@dataclass(frozen=True)
class Gyroless:
    form: str = setting(
        "multiplicative",
        "Three attitude errors; or Sekhavat's four quaternion states, with the norm measured.",
        choices=("multiplicative", "norm"),
    )
    torque_noise: float | None = setting(
        None,
        "Density of the torques that the model lacks; null for 1e-6 times the mean inertia.",
        unit="N m s^0.5",
        above=0,
    )
    adaptive: bool = setting(True, "Raise that noise while the innovations show a wrong model.")
    norm_sigma: float = setting(
        0.1, "Noise of the dummy measurement of the squared norm.", minimum=1e-6, maximum=1
    )
    fall_back: bool = setting(
        True, "Take over from a dead gyro, if spacecraft.inertia is set and the frame is eci."
    )


@dataclass(frozen=True)
class Body:
    """What defines the body's axes, and the errors of its model."""

    anchor: str = setting(
        "auto",
        "The sensor whose mounting is exact by definition; none for no such sensor. auto takes the "
        "most exact one, if every mounting is given an error.",
    )
    dipole_sigma: float = size("Residual dipole, on each axis.", "A m^2")
    inertia_sigma: float = size("Error of spacecraft.inertia, as a share of it.", "", maximum=0.3)
    torque_sigma: float = size("A slow torque that the model lacks, such as drag's.", "N m")
    torque_time: float = correlation_time(1500.0)
