"""The settings that sensors share: what the estimator is told, and the truth of a simulation."""

import math
from dataclasses import dataclass
from typing import Any

from attitude_estimation.settings.schema import setting

ZERO = (0.0, 0.0, 0.0)
LONGEST = 1e8  # s; a later stamp would be read as Unix time


def size(what: str, unit: str, **limits: Any) -> Any:
    """The sigma of an error block."""
    return setting(0.0, f"{what} 0 for none.", unit=unit, minimum=0, **limits)


def correlation_time(default: float) -> Any:
    return setting(default, "How long that error stays alike.", unit="s", minimum=1e-3)


def true(what: str, unit: str) -> Any:
    return setting(None, f"True {what}; null for the stated one.", unit=unit, minimum=0)


@dataclass(frozen=True)
class Fitted:
    enabled: bool = setting(True, "Off says that there is none; its samples are then ignored.")


@dataclass(frozen=True)
class Mounted(Fitted):
    use_covariance: bool = setting(
        True, "Believe the covariance that a sample states. Off overrides a driver's, even its -1."
    )
    mounting: tuple[float, ...] = setting(
        (0.0, 0.0, 0.0, 1.0),
        "Quaternion (x, y, z, w) that turns sensor axes into body axes.",
        lengths=(4,),
        nonzero=True,
    )


@dataclass(frozen=True)
class Measuring(Mounted):
    mounting_sigma: float = size("Error of that mounting, about each axis.", "rad", maximum=0.5)
    latency_sigma: float = size("How much older than its stamp a sample may be.", "s", maximum=10)
    drift_sigma: float = size("A slow turn of the sensor about its own axes.", "rad", maximum=0.5)
    drift_time: float = correlation_time(600.0)


@dataclass(frozen=True)
class Actual:
    enabled: bool = setting(False, "The sensor is fitted.")
    period: float = setting(
        0.0, "A whole number of steps; 0 for every step.", unit="s", minimum=0, maximum=LONGEST
    )
    latency: float = setting(
        0.0, "A sample is delivered this long after its stamp.", unit="s", minimum=0, maximum=3600
    )
    fault: str = setting(
        "none", "The present fault.", choices=("none", "dropout", "stuck", "spikes", "bias_step")
    )
    fault_size: tuple[float, ...] = setting(
        (),
        "Spike or step on the axes, in the sensor's unit or radians; empty for 50 sigma of noise.",
        lengths=(0, 1, 3),
    )
    spike_share: float = setting(0.05, "Share of samples that spikes hit.", minimum=0, maximum=1)


@dataclass(frozen=True)
class Direction(Measuring):
    sigma: float = setting(5e-3, "Noise across the direction.", unit="rad", above=0)


@dataclass(frozen=True)
class TrueDirection(Actual):
    sigma: float | None = true("noise across the direction", "rad")
    half_angle: float = setting(
        math.pi, "It sees this far from its +z axis.", unit="rad", above=0, maximum=math.pi
    )
