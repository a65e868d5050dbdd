"""What is wrong with the data themselves: units, the order of axes, the sense of a quaternion.

Each check lists the usual mistakes, undoes them one at a time, and names the one after which two
sensors agree far better than before. No filter is involved, so it works where they all fail.
Advice has the form "Set KEY=VALUE.", which `cures` reads back for suggested.yaml.
"""

import itertools
import math
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, TypeVar

import numpy as np

from attitude_estimation.evaluation.inspection.agreement import (
    AS_LOGGED,
    READINGS,
    XYZ,
    Agreement,
    Axes,
    axes_matrix,
    sound_samples,
)
from attitude_estimation.evaluation.report import Finding, listed, number
from attitude_estimation.samples import STAR_GROUPS, Stream
from attitude_estimation.sensors import SENSORS
from attitude_estimation.settings import Settings, flatten, parse_assignment

Key = TypeVar("Key")

NAMES = {
    **{sensor.group: sensor.section.replace("_", " ") for sensor in SENSORS},
    "star2": "star tracker 2",
    "star3": "star tracker 3",
    "sun": "Sun sensor",
    "true": "truth",
    "estimate": "recorded estimate",
}

_CHECKS = {
    "gyro": ("unit", "axes"),
    "accel": ("unit", "axes"),
    "mag": ("unit", "axes"),
    "sun": ("axes",),
    **dict.fromkeys((*STAR_GROUPS, "true", "estimate"), ("quaternion convention",)),
}
_ASSIGNMENT = re.compile(r"\b([a-z_]+\.[\w.]+|frame)=(\[[^\]]*\]|\S+?)(?=[,.]?(?:\s|$))")
_FAR_BETTER = 6.0  # in mean square
_AS_GOOD = 1.3
_LEAST_MISFIT = 1e-4**2  # rad^2: below this, rounding would pick the winner
_UNCALIBRATED = 0.1  # of the length: no noise or field model is that bad
_USUAL_FIELD = 45e-6  # T
_BRISK, _DIZZY = 3.0, 10.0  # rad/s: few vehicles keep up the first, and hardly any the second
_FIELD_UNITS = {
    "mT": (1e-3, "millitesla"),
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


@dataclass
class Diagnosis:
    """The mistakes found, and for each check whether the log could decide it."""

    findings: list[Finding] = field(default_factory=list)
    decided: dict[tuple[str, str], bool] = field(default_factory=dict)

    def note(self, group: str, aspect: str, is_decided: bool) -> None:
        self.decided[group, aspect] = self.decided.get((group, aspect), False) or is_decided

    def checks(self, decided: bool) -> list[str]:
        """In words, a sensor at a time."""
        aspects: dict[str, list[str]] = {}
        for (group, aspect), is_decided in self.decided.items():
            if is_decided == decided:
                aspects.setdefault(group, []).append(aspect)
        return [f"the {NAMES[group]}'s {listed(own)}" for group, own in aspects.items()]

    def scope(self) -> list[Finding]:
        """What was found sound, if nothing is wrong, and what could not be checked."""
        sound, unknown = ("; ".join(self.checks(decided)) for decided in (True, False))
        findings = []
        if sound and not self.findings:
            findings.append(Finding("good", f"No mistake shows in {sound}."))
        if unknown:
            text = f"Not checked, for want of samples, turns or a second sensor: {unknown}."
            findings.append(Finding("note", text))
        return findings


def diagnose(log: Mapping[str, Stream], settings: Settings) -> list[Finding]:
    """The mistakes that a log shows clearly. The first minutes of a long one are enough."""
    return examine(log, settings).findings


def examine(log: Mapping[str, Stream], settings: Settings) -> Diagnosis:
    """Make every check that the log's sensors call for."""
    sensors, stated = Agreement(log, settings), flatten(settings)
    result = Diagnosis(list(wrong_units(log, settings)))
    for group in (g for g in _CHECKS if len(log.get(g, ()))):
        for aspect in _CHECKS[group] if group != "accel" or settings.frame == "map" else ():
            result.note(group, aspect, aspect == "unit" and group != "gyro")
    if not result.findings and (uncalibrated := _uncalibrated(sensors, settings)):
        result.findings.append(uncalibrated)
        sensors.vectors.remove("mag")
    for group in sensors.attitudes:
        reading = _best_reading(sensors, group)
        result.note(group, "quaternion convention", reading is not None)
        if reading not in (None, AS_LOGGED):
            result.findings.append(_misread(group, reading, stated))
            sensors.reread(group, reading)

    # Another package's estimate may be in any frame, so it is no witness.
    attitudes = [group for group in sensors.attitudes if group != "estimate"]
    if "true" in attitudes and _has_own_frame(sensors):
        attitudes.remove("true")
    witnesses = list(attitudes)
    for group in sensors.vectors:
        orders = _ORDERS if attitudes else []
        misfits = {axes: sensors.vector_misfit(group, attitudes[0], axes) for axes in orders}
        result.note(group, "axes", bool(misfits) and _is_decisive(misfits))
        if not misfits or (axes := _winner(misfits)) == XYZ:
            witnesses.append(group)
        elif (group, attitudes[0], axes) == ("accel", "true", (-1, -2, -3)):
            text = "The truth's z axis points down, or the accelerometer has the wrong sign."
            result.findings.append(Finding("warning", text, "At rest it must point up."))
        else:
            result.findings.append(_misordered(group, axes, attitudes[0], stated))
    if "gyro" in sensors.log and witnesses:
        result.findings += _against_gyro(sensors, witnesses, stated, result)
    if not any(finding.level == "problem" for finding in result.findings):
        result.findings += _large_bias(sensors, witnesses, settings)
    return result


def cures(findings: Iterable[Finding]) -> dict[str, Any]:
    """The settings that the findings' advice gives."""
    return dict(parse_assignment(m[0]) for f in findings for m in _ASSIGNMENT.finditer(f.advice))


def wrong_positions(log: Mapping[str, Stream], settings: Settings) -> Iterator[Finding]:
    """Mistakes of the position's frame or clock. The log is as read, and as long as may be."""
    from attitude_estimation.evaluation.inspection.position import position_mistakes

    for text, changes in position_mistakes(log, settings):
        assignments = listed([f"{key}={value}" for key, value in changes.items()])
        yield Finding("problem", text, f"Set {assignments}." if changes else "")


def wrong_units(log: Mapping[str, Stream], settings: Settings) -> Iterator[Finding]:
    """What the mere size of the readings gives away. One sample is enough."""
    sound = {g: sound_samples(log[g]).values for g in ("ref", "mag", "accel") if g in log}
    lengths = {g: float(np.median(np.linalg.norm(v, axis=1))) for g, v in sound.items() if len(v)}
    expected = lengths.get("ref", _USUAL_FIELD)
    strength, force = lengths.get("mag", expected), lengths.get("accel", 9.8)
    sizes = f"it reads {number(strength, 3)} where the field is about {expected:.2g} T"
    if strength > 300 * expected:
        # A bias makes the field look too strong more often than too weak.
        unit = min(
            _FIELD_UNITS,
            key=lambda u: abs(math.log(strength * _FIELD_UNITS[u][0] / expected / 1.3)),
        )
        text = f"The magnetometer looks to be in {_FIELD_UNITS[unit][1]}, not tesla: {sizes}."
        text += " If it was scaled to 1, gauss serves as well." * (abs(strength - 1) < 0.05)
        yield Finding("problem", text, f"Set input.mag.unit={unit}.")
    elif not 0.05 < strength / expected < 30:
        text = f"The magnetometer's size fits no usual unit: {sizes}."
        yield Finding("warning", text, "Check input.mag.unit.")
    if settings.frame == "map" and 0.8 < force < 1.3:
        text = f"The accelerometer looks to be in g, not m/s^2: it reads {force:.2f}."
        yield Finding("warning", text, "Set input.accel.unit=g.")
    elif settings.frame == "map" and not 6 < force < 50:
        text = f"The accelerometer reads {number(force, 3)}, where gravity is 9.8 m/s^2."
        yield Finding("warning", text, "Check input.accel.unit, and that gravity is left in.")


def _has_own_frame(sensors: Agreement) -> bool:
    """Whether the gyro and a vector agree on the body's axes, and the truth alone has others."""

    search = partial(sensors.turn_misfits, orders=_ORDERS)
    if _winner(search("true")) == XYZ:
        return False
    return any(_is_decisive(m) and _winner(m) == XYZ for m in map(search, sensors.vectors))


def _large_bias(sensors: Agreement, witnesses: list[str], settings: Settings) -> Iterator[Finding]:
    # An offset of the magnetometer, or a field or Sun that turns with the orbit, passes for a bias.
    witness = next((group for group in witnesses if group not in ("mag", "sun")), None)
    bias = sensors.gyro_bias(witness) if witness else 0.0
    limit = 3 * settings.gyro.bias_sigma + np.abs(settings.initial.bias).max()
    if witness and bias > max(limit, 0.01):
        text = (
            f"The gyro's bias is about {math.degrees(bias):.2g} deg/s by the {NAMES[witness]}, "
            "more than gyro.bias_sigma allows."
        )
        yield Finding("warning", text, f"Set gyro.bias_sigma={1.25 * bias:.1g}.")


def _uncalibrated(sensors: Agreement, settings: Settings) -> Finding | None:
    misfit = math.sqrt(sensors.length_misfit())
    if settings.magnetometer.is_corrected or not misfit > _UNCALIBRATED:
        return None
    text = f"The magnetometer is not calibrated: its length is {misfit:.0%} off the model field's."
    return Finding("problem", text, "Set magnetometer.calibration=online.")


def _best_reading(sensors: Agreement, group: str) -> str | None:
    """How an attitude must be read to agree with the first sensor that can tell, if any can."""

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
    return None


def _against_gyro(
    sensors: Agreement, witnesses: list[str], stated: dict[str, Any], result: Diagnosis
) -> Iterator[Finding]:
    def search(group: str, scale: float) -> dict[Axes, float]:
        return sensors.turn_misfits(group, _ORDERS, scale)

    searches = {group: search(group, 1.0) for group in witnesses}
    in_radians = min(searches[witnesses[0]].values())
    in_degrees = min(search(witnesses[0], math.radians(1)).values())
    unturned = sensors.turn_misfit(witnesses[0], scale=0.0)
    if in_radians > _FAR_BETTER * in_degrees and unturned > _FAR_BETTER * in_degrees:
        text = f"The gyro looks to be in deg/s: the {NAMES[witnesses[0]]} turns 57 times less."
        yield Finding("problem", text, "Set input.gyro.unit=deg/s.")
        searches = {group: search(group, math.radians(1)) for group in witnesses}

    verdicts = {
        group: _winner(misfits)
        for group, misfits in searches.items()
        if sensors.turn_misfit(group, scale=0.0) > _FAR_BETTER * min(misfits.values())  # it turns
    }
    # Gravity does not show a turn about the vertical, but no vehicle turns so fast for so long.
    if not verdicts and "accel" in witnesses:
        ratio = searches["accel"][XYZ] / sensors.turn_misfit("accel", scale=math.radians(1))
        if (sensors.speed > _BRISK and ratio > 2) or (sensors.speed > _DIZZY and ratio > 0.9):
            text = (
                f"The gyro looks to be in deg/s: as rad/s it would often turn at "
                f"{number(math.degrees(sensors.speed), 3)} deg/s, which no other sensor shows."
            )
            yield Finding("problem", text, "Set input.gyro.unit=deg/s.")
            result.note("gyro", "unit", True)
    for group in verdicts:
        result.note("gyro", "unit", True)
        for checked in {"gyro", group} - set(sensors.attitudes):
            result.note(checked, "axes", _is_decisive(searches[group]))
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


def _is_decisive(misfits: dict[Key, float]) -> bool:
    """Whether one key fits clearly better than every other."""
    best, second = sorted(misfits.values())[:2]
    return (
        second > _AS_GOOD * max(best, _LEAST_MISFIT) and max(misfits.values()) > _FAR_BETTER * best
    )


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
