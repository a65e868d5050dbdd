"""From the numbers as they were logged to SI and the conventions of this package."""

import numpy as np
from numpy.typing import NDArray

from attitude_estimation.errors import InputError
from attitude_estimation.recordings import units
from attitude_estimation.recordings.groups import GROUPS, column_names, options
from attitude_estimation.rotations import conjugate
from attitude_estimation.samples import Floats, Stream
from attitude_estimation.settings import Settings
from attitude_estimation.settings.inputs import Attitude, Vector

_LENGTH_TOLERANCE = 0.1  # far above rounding to two decimals


def is_unit_length(quaternions: Floats) -> NDArray[np.bool_]:
    return np.asarray(np.abs(np.linalg.norm(quaternions, axis=1) - 1) < _LENGTH_TOLERANCE)


def width_of(group: str) -> int:
    """The numbers in a sample. Zero stands for as many as the recording has."""
    return len(column_names(group))


def component_dimensions(group: str, width: int) -> list[str]:
    dimension = GROUPS[group].dimension
    return ["angle", "angle", "length"] if dimension == "geodetic" else [dimension] * width


def needed_components(group: str, values: Floats) -> Floats:
    """The components without which a sample is useless: a place may lack its altitude."""
    return values[:, :2] if GROUPS[group].dimension == "geodetic" else values


def stated_units(group: str, width: int, settings: Settings) -> list[str]:
    """For each component, `input.GROUP.unit` if that is set and fits it."""
    unit = getattr(options(settings, group), "unit", "")
    dimensions = component_dimensions(group, width)
    fitting = [unit if unit and units.factor(dimension, unit) else "" for dimension in dimensions]
    if unit and not any(fitting):
        known = ", ".join(map(units.choices, dict.fromkeys(dimensions)))
        raise InputError(f"input.{group}.unit must be one of {known}, not '{unit}'.")
    return fitting


def check_options(settings: Settings) -> None:
    """Refuse what no file could make right, before any is read."""
    for group in GROUPS:
        given, width = options(settings, group), width_of(group)
        stated_units(group, width or 1, settings)
        if isinstance(given, Vector) and len({axis[-1] for axis in given.axes}) < 3:
            raise InputError(f"input.{group}.axes must name each of x, y and z once.")
        least = needed_components(group, np.empty((0, width))).shape[1]
        if width and len(given.columns) not in (0, 1, least, width):  # one cell may hold them all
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
    width = stream.values.shape[1]
    dimensions, stated = component_dimensions(group, width), stated_units(group, width, settings)
    factors, zeros = np.array(list(map(units.scale, dimensions, stated))).T
    covariance = stream.covariance
    if covariance is not None and factors[0] != 1:
        covariance = np.where(covariance[:, :1, :1] == -1, covariance, covariance * factors[0] ** 2)
    values = stream.values * factors + zeros if zeros.any() else stream.values * factors
    return reorient(group, Stream(stream.times, values, covariance, stream.arrival), settings)


def reorient(group: str, stream: Stream, settings: Settings) -> Stream:
    """Apply `axes`, or `order` and `inverted`."""
    given = options(settings, group)
    values, covariance = stream.values, stream.covariance
    if isinstance(given, Attitude):
        values = np.roll(values, -1, axis=1) if given.order == "wxyz" else values
        values = conjugate(values) if given.inverted else values
    elif isinstance(given, Vector) and given.axes != Vector.axes:
        order = ["xyz".index(axis[-1]) for axis in given.axes]
        signs = np.array([-1.0 if axis[0] == "-" else 1.0 for axis in given.axes])
        values = values[:, order] * signs
        if covariance is not None:
            turned = covariance[:, order][:, :, order] * np.outer(signs, signs)
            covariance = np.where(covariance[:, :1, :1] == -1, covariance, turned)
    return Stream(stream.times, values, covariance, stream.arrival)
