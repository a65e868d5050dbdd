"""The light that falls on a flat detector in orbit: the Sun's, and what the Earth throws back.

Vectors may be in any one frame. Light is in units of the unshaded Sun at the spacecraft.
"""

import math

from attitude_estimation.environment.earth import MEAN_RADIUS
from attitude_estimation.jit import kernel, routine
from attitude_estimation.rotations import scalar as so3
from attitude_estimation.rotations.scalar import Vector

ASTRONOMICAL_UNIT = 1.495978707e11  # m
SUN_RADIUS = 4.65e-3  # rad

# The Earth's disc is summed in rings, by Gauss and Legendre in solid angle, and in even spokes.
_RINGS = (
    (0.0694318, 0.1739274),
    (0.3300095, 0.3260726),
    (0.6699905, 0.3260726),
    (0.9305682, 0.1739274),
)
_SPOKES = 16
_SPOKE_COSINE, _SPOKE_SINE = math.cos(math.tau / _SPOKES), math.sin(math.tau / _SPOKES)


@kernel
def sun_above_limb(position: Vector, sun: Vector) -> float:
    """The angle of the Sun's centre above the Earth's limb. `sun` is a unit vector."""
    distance = so3.norm(position)
    from_nadir = math.acos(max(-1.0, min(1.0, -so3.dot(position, sun) / distance)))
    return from_nadir - math.asin(min(1.0, MEAN_RADIUS / distance))


@kernel
def unshaded_share(above_limb: float) -> float:
    """The share of the Sun's disc that shows above a straight limb."""
    height = max(-1.0, min(1.0, above_limb / SUN_RADIUS))
    return 0.5 + (math.asin(height) + height * math.sqrt(1.0 - height * height)) / math.pi


@kernel
def brightness(position: Vector, sun_position: Vector) -> float:
    """Of the Sun, against that at 1 au. It changes by 7% over the year."""
    offset = so3.subtract(sun_position, position)
    return ASTRONOMICAL_UNIT**2 / so3.dot(offset, offset)


@routine
def earthshine(
    position: Vector, sun: Vector, normal: Vector, least_cosine: float, albedo: float, slope: Vector
) -> tuple[Vector, tuple[float, float, float, float]]:
    """The light from a matt Earth within a detector's view, summed as a vector.

    Its product with `normal` is the reading, whose derivatives by `albedo` and `slope` follow. The
    detector sees the rays whose cosine with its normal is above `least_cosine`. The ground at the
    end of a ray has `albedo`, plus `slope` times the ray's horizontal part.
    """
    distance = so3.norm(position)
    up, ratio = so3.scale(1.0 / distance, position), max(1.0, distance / MEAN_RADIUS)
    level = so3.subtract(sun, so3.scale(so3.dot(sun, up), up))
    sun_up, sun_level = so3.dot(sun, up), so3.norm(level)
    if sun_level < 1e-9:  # the Sun is overhead or underfoot: any horizontal will do
        level = so3.cross(up, (1.0, 0.0, 0.0) if abs(up[0]) < 0.5 else (0.0, 1.0, 0.0))
    sunward = so3.scale(1.0 / so3.norm(level), level)
    across = so3.cross(up, sunward)
    facing = (so3.dot(normal, sunward), so3.dot(normal, across), so3.dot(normal, up))

    cap = 1.0 - math.sqrt(1.0 - 1.0 / (ratio * ratio))  # the disc's solid angle over 2 pi
    slope_x, slope_y = so3.dot(slope, sunward), so3.dot(slope, across)
    total = by_albedo = (0.0, 0.0, 0.0)  # the second by the mean, then by slope_x and slope_y
    for share, weight in _RINGS:
        down = 1.0 - share * cap
        out = math.sqrt(1.0 - down * down)
        reach = ratio * down - math.sqrt(max(0.0, 1.0 - (ratio * out) ** 2))  # in Earth radii
        x, y = 1.0, 0.0
        for _ in range(_SPOKES):
            ray = (out * x, out * y, -down)
            lit = (ratio - reach * down) * sun_up + reach * out * x * sun_level
            cosine = so3.dot(ray, facing)
            if lit > 0.0 and cosine > least_cosine:
                white = lit * weight * 2.0 * cap / _SPOKES
                local = albedo + slope_x * ray[0] + slope_y * ray[1]
                total = so3.add(total, so3.scale(white * local, ray))
                by_albedo = so3.add(by_albedo, so3.scale(white * cosine, (1.0, ray[0], ray[1])))
            x, y = x * _SPOKE_COSINE - y * _SPOKE_SINE, x * _SPOKE_SINE + y * _SPOKE_COSINE
    axes = so3.transpose((sunward, across, up))
    by_slope = so3.apply(axes, (by_albedo[1], by_albedo[2], 0.0))
    return so3.apply(axes, total), (by_albedo[0], by_slope[0], by_slope[1], by_slope[2])
