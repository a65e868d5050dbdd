"""What is wrong with the data themselves: units, the order of axes, the sense of a quaternion.

Each check lists the usual mistakes, undoes them one at a time, and names the one after which two
sensors agree far better than before. No filter is involved, so it works where they all fail.
Advice has the form "Set KEY=VALUE.", which `inspect` copies into its settings file.
"""

import itertools
import math
from collections.abc import Iterator, Mapping
from typing import Any, TypeVar

import numpy as np

from attitude_estimation.evaluation.inspection.agreement import (
    AS_LOGGED,
    READINGS,
    XYZ,
    Agreement,
    Axes,
    axes_matrix,
)
from attitude_estimation.evaluation.report import Finding, number
from attitude_estimation.samples import Log, Stream
from attitude_estimation.settings import Settings, flatten

Key = TypeVar("Key")

NAMES = {
    "gyro": "gyro",
    "star": "star tracker",
    "star2": "star tracker 2",
    "star3": "star tracker 3",
    "sun": "Sun sensor",
    "accel": "accelerometer",
    "mag": "magnetometer",
    "true": "truth",
    "estimate": "recorded estimate",
}

_FAR_BETTER = 6.0  # in mean square
_AS_GOOD = 1.3
_LEAST_MISFIT = 1e-4**2  # rad^2: below this, rounding would pick the winner
_UNCALIBRATED = 0.1  # of the length: no noise or field model is that bad
_USUAL_FIELD = 45e-6  # T
_FIELD_UNITS = {
    "G": (1e-4, "gauss"),
    "uT": (1e-6, "microtesla"),
    "mG": (1e-7, "milligauss"),
    "nT": (1e-9, "nanotesla"),
}
_ORDERS: list[Axes] = sorted(  # the simplest first
    (
        tuple(axis * sign for axis, sign in zip(order, signs, strict=True))
        for order in itertools.permutations(XYZ)
        for signs in itertools.product((1, -1), repeat=3)
    ),
    key=lambda axes: sum((a < 0) + 0.6 * (abs(a) != k + 1) for k, a in enumerate(axes)),
)


def diagnose(log: Mapping[str, Stream], settings: Settings) -> list[Finding]:
    """The mistakes that a log shows clearly. The first minutes of a long one are enough."""
    sensors, stated = Agreement(log, settings), flatten(settings)
    findings = list(_units(sensors.log, settings))
    if not findings and (uncalibrated := _uncalibrated(sensors, settings)):
        findings.append(uncalibrated)
        sensors.vectors.remove("mag")
    for group in sensors.attitudes:
        if (reading := _best_reading(sensors, group)) != AS_LOGGED:
            findings.append(_misread(group, reading, stated))
            sensors.reread(group, reading)

    # Another package's estimate may be in any frame, so it is no witness.
    attitudes = [group for group in sensors.attitudes if group != "estimate"]
    witnesses = list(attitudes)
    for group in sensors.vectors:
        orders = _ORDERS if attitudes else []
        misfits = {axes: sensors.vector_misfit(group, attitudes[0], axes) for axes in orders}
        if misfits and (axes := _winner(misfits)) != XYZ:
            findings.append(_misordered(group, axes, attitudes[0], stated))
        else:
            witnesses.append(group)
    if "gyro" in sensors.log and witnesses:
        findings += _against_gyro(sensors, witnesses, stated)
    return findings


def _units(log: Log, settings: Settings) -> Iterator[Finding]:
    lengths = {g: float(np.median(np.linalg.norm(s.values, axis=1))) for g, s in log.items()}
    expected, field = lengths.get("ref", _USUAL_FIELD), lengths.get("mag", 0.0)
    if field > 300 * expected:
        # A bias makes the field look too strong more often than too weak.
        fit = {u: abs(math.log(field * f / (1.3 * expected))) for u, (f, _) in _FIELD_UNITS.items()}
        unit = min(fit, key=fit.__getitem__)
        text = (
            f"The magnetometer looks to be in {_FIELD_UNITS[unit][1]}, not tesla: it reads "
            f"{number(field, 3)} where the field is about {expected:.2g} T."
        )
        yield Finding("problem", text, f"Set input.mag.unit={unit}.")
    if settings.frame == "map" and 0.8 < lengths.get("accel", 0.0) < 1.3:
        text = f"The accelerometer looks to be in g, not m/s^2: it reads {lengths['accel']:.2f}."
        yield Finding("warning", text, "Set input.accel.unit=g.")


def _uncalibrated(sensors: Agreement, settings: Settings) -> Finding | None:
    misfit = math.sqrt(sensors.length_misfit())
    if settings.magnetometer.calibration != "none" or not misfit > _UNCALIBRATED:
        return None
    text = f"The magnetometer is not calibrated: its length is {misfit:.0%} off the model field's."
    return Finding("problem", text, "Set magnetometer.calibration=online.")


def _best_reading(sensors: Agreement, group: str) -> str:
    """How an attitude must be read to agree with the first sensor that can tell."""

    def opinions() -> Iterator[dict[str, float]]:
        yield {reading: sensors.turn_misfit(group, reading=reading) for reading in READINGS}
        for vector in sensors.vectors:
            yield {r: sensors.vector_misfit(vector, group, reading=r) for r in READINGS}
        if "true" in sensors.log:
            yield {reading: sensors.truth_misfit(group, reading) for reading in READINGS}

    for misfits in opinions():
        reading = _winner(misfits)
        if reading != AS_LOGGED or misfits["inverted"] > _FAR_BETTER * misfits[AS_LOGGED]:
            return reading
    return AS_LOGGED


def _against_gyro(
    sensors: Agreement, witnesses: list[str], stated: dict[str, Any]
) -> Iterator[Finding]:
    def search(group: str, scale: float) -> dict[Axes, float]:
        return {axes: sensors.turn_misfit(group, axes, scale) for axes in _ORDERS}

    searches = {group: search(group, 1.0) for group in witnesses}
    in_radians = min(searches[witnesses[0]].values())
    in_degrees = min(search(witnesses[0], math.radians(1)).values())
    if in_radians > _FAR_BETTER * in_degrees:
        if not sensors.turn_misfit(witnesses[0], scale=0.0) > _FAR_BETTER * in_degrees:
            return  # no gyro at all fits as well: the sensor just does not follow the turns
        text = f"The gyro looks to be in deg/s: the {NAMES[witnesses[0]]} turns 57 times less."
        yield Finding("problem", text, "Set input.gyro.unit=deg/s.")
        searches = {group: search(group, math.radians(1)) for group in witnesses}

    verdicts = {
        group: _winner(misfits)
        for group, misfits in searches.items()
        if sensors.turn_misfit(group, scale=0.0) > _FAR_BETTER * min(misfits.values())  # it turns
    }
    is_unanimous = len(verdicts) > 1 and len(set(verdicts.values())) == 1
    for group, axes in verdicts.items():
        if axes == XYZ:
            continue
        matrix = axes_matrix(axes)
        if is_unanimous or np.linalg.det(matrix) < 0 or group not in sensors.vectors:
            yield _misordered("gyro", axes, group, stated)
            return
        # A vector and its opposite turn alike, so the simpler of the two orders is named.
        own = next(a for a in _ORDERS if abs(np.sum(axes_matrix(a) * matrix.T)) == 3)
        yield _misordered(group, own, "gyro", stated)


def _winner(misfits: dict[Key, float]) -> Key:
    """The first key, unless another fits far better: then the simplest such."""
    first, least = next(iter(misfits)), min(misfits.values())
    if not misfits[first] > _FAR_BETTER * max(least, _LEAST_MISFIT):
        return first
    return next(key for key, misfit in misfits.items() if misfit <= _AS_GOOD * least)


def _misread(group: str, reading: str, stated: dict[str, Any]) -> Finding:
    if reading == "inverted":
        text = "is inverted: it turns reference vectors into the body, not body vectors out of it"
        cure = f"inverted={'false' if stated.get(f'input.{group}.inverted') else 'true'}"
    else:
        text, cure = "has its scalar first, but is read as (x, y, z, w)", "order=wxyz"
    text = f"The quaternion of the {NAMES[group]} {text}."
    return Finding("problem", text, f"Set input.{group}.{cure}.")


def _misordered(group: str, axes: Axes, witness: str, stated: dict[str, Any]) -> Finding:
    def reordered(names: tuple[str, ...]) -> list[str]:
        return [f"{'-' * (axis < 0)}{names[abs(axis) - 1]}".removeprefix("--") for axis in axes]

    key, plain = f"input.{group}.axes", ("x", "y", "z")
    mistake = "reversed" if tuple(map(abs, axes)) == XYZ else "swapped"
    text = (
        f"The {NAMES[group]} has {mistake} axes: read as ({', '.join(reordered(plain))}), "
        f"it agrees with the {NAMES[witness]}."
    )
    return Finding("problem", text, f"Set {key}=[{','.join(reordered(stated.get(key, plain)))}].")
