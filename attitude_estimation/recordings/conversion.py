"""From the numbers as they were logged to SI and the conventions of this package."""

import numpy as np
from numpy.typing import NDArray

from attitude_estimation.errors import InputError
from attitude_estimation.recordings import units
from attitude_estimation.recordings.groups import GROUPS, options
from attitude_estimation.rotations import conjugate
from attitude_estimation.samples import Floats, Stream
from attitude_estimation.settings import Settings
from attitude_estimation.settings.inputs import Attitude, Scaled, Vector

_LENGTH_TOLERANCE = 0.1  # far above rounding to two decimals


def is_unit_length(quaternions: Floats) -> NDArray[np.bool_]:
    return np.asarray(np.abs(np.linalg.norm(quaternions, axis=1) - 1) < _LENGTH_TOLERANCE)


def component_dimensions(group: str) -> list[str]:
    if group == "geodetic":
        return ["angle", "angle", "length"]
    return [GROUPS[group].dimension] * (4 if GROUPS[group].is_attitude else 3)


def stated_factors(group: str, settings: Settings) -> list[float | None]:
    """For each component, the SI value of `input.GROUP.unit` if that is set and fits it."""
    given = options(settings, group)
    unit = given.unit if isinstance(given, Scaled) else ""
    dimensions = component_dimensions(group)
    factors = [units.factor(dimension, unit) if unit else None for dimension in dimensions]
    if unit and not any(factors):
        known = ", ".join(map(units.choices, dict.fromkeys(dimensions)))
        raise InputError(f"input.{group}.unit must be one of {known}, not '{unit}'.")
    return factors


def default_factors(group: str, settings: Settings) -> list[float]:
    """The stated unit, else SI, and degrees for latitude and longitude."""
    return [
        stated or (np.pi / 180 if dimension == "angle" else 1.0)
        for stated, dimension in zip(
            stated_factors(group, settings), component_dimensions(group), strict=True
        )
    ]


def check_options(settings: Settings) -> None:
    """Refuse what no file could make right, before any is read."""
    for group in GROUPS:
        stated_factors(group, settings)
        given = options(settings, group)
        if isinstance(given, Vector) and len({axis[-1] for axis in given.axes}) < 3:
            raise InputError(f"input.{group}.axes must name each of x, y and z once.")
        width = len(component_dimensions(group))
        if len(given.columns) not in (0, width, 2 if group == "geodetic" else width):
            raise InputError(
                f"input.{group}.columns needs {width} names, not {len(given.columns)}."
            )
        if len(set(given.columns)) < len(given.columns):
            raise InputError(f"input.{group}.columns names one column twice.")
    unit = settings.input.time.unit
    if unit and not units.factor("time", unit):
        raise InputError(
            f"input.time.unit must be one of {units.choices('time')}, jd, mjd, excel, not '{unit}'."
        )


def convert(group: str, stream: Stream, settings: Settings) -> Stream:
    """A bag's samples in SI, on the right axes."""
    factors = np.array(default_factors(group, settings))
    return reorient(group, stream, settings, factors)


def reorient(group: str, stream: Stream, settings: Settings, factors: Floats) -> Stream:
    """Scale each component, then apply `axes`, or `order` and `inverted`."""
    given = options(settings, group)
    values, covariance = stream.values * factors, stream.covariance
    if isinstance(given, Attitude):
        values = np.roll(values, -1, axis=1) if given.order == "wxyz" else values
        values = conjugate(values) if given.inverted else values
    elif isinstance(given, Vector) and (given.axes != Vector.axes or factors[0] != 1):
        order = ["xyz".index(axis[-1]) for axis in given.axes]
        signs = np.array([-1.0 if axis[0] == "-" else 1.0 for axis in given.axes])
        values = values[:, order] * signs
        if covariance is not None:
            turned = covariance[:, order][:, :, order] * np.outer(signs, signs) * factors[0] ** 2
            covariance = np.where(covariance[:, :1, :1] == -1, covariance, turned)
    return Stream(stream.times, values, covariance, stream.arrival)
