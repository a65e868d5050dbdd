"""What is wrong with the data themselves: units, the order of axes, the sense of a quaternion.

Each check lists the usual mistakes, undoes them one at a time, and names the one after which two
sensors agree far better than before. No filter is involved, so it works where they all fail.
"""

import itertools
import math
from collections.abc import Callable, Mapping
from typing import TypeVar

import numpy as np

from attitude_estimation import rotations
from attitude_estimation.evaluation.report import Finding, number
from attitude_estimation.samples import STAR_GROUPS, Floats, Log, Stamps, Stream
from attitude_estimation.settings import Settings

Key = TypeVar("Key")
Axes = tuple[int, ...]  # (2, -1, 3): the true x is the logged y, and the true y is minus its x

_SAMPLES = 400  # in one comparison
_FAR_BETTER = 6.0  # in mean square
_AS_GOOD = 1.3
_LEAST_MISFIT = 1e-4**2  # rad^2: below this, rounding would pick the winner
_TURN = 0.25  # rad between compared samples: well above noise, yet nearly about one axis

_NAMES = {
    "gyro": "gyro",
    "mag": "magnetometer",
    "accel": "accelerometer",
    "sun": "Sun sensor",
    "true": "truth",
    "estimate": "recorded estimate",
    **{group: f"star tracker {group[4:]}".strip() for group in STAR_GROUPS},
}
_FIELD_UNITS = {"G": 1e-4, "uT": 1e-6, "mG": 1e-7, "nT": 1e-9}
_UNIT_NAMES = {"G": "gauss", "uT": "microtesla", "mG": "milligauss", "nT": "nanotesla"}
_AS_LOGGED: Axes = (1, 2, 3)
_ORDERS: list[Axes] = sorted(  # the simplest first
    (
        tuple(axis * sign for axis, sign in zip(order, signs, strict=True))
        for order in itertools.permutations(_AS_LOGGED)
        for signs in itertools.product((1, -1), repeat=3)
    ),
    key=lambda axes: sum((a < 0) + 0.6 * (abs(a) != k + 1) for k, a in enumerate(axes)),
)
_READINGS: dict[str, Callable[[Floats], Floats]] = {
    "as logged": lambda q: q,
    "inverted": rotations.conjugate,
    "scalar-first": lambda q: np.roll(q, -1, axis=1),
}


def diagnose(log: Mapping[str, Stream], settings: Settings) -> list[Finding]:
    """The mistakes that a log shows clearly. The first minutes of a long one are enough."""
    sensors = _Sensors(log, settings)
    findings = _units(sensors.log, settings)
    readings = {group: sensors.best_reading(group) for group in sensors.attitudes}
    findings += [_misread(g, reading) for g, reading in readings.items() if reading != "as logged"]
    for group, reading in readings.items():
        sensors.log[group] = Stream(
            sensors.log[group].times, _READINGS[reading](sensors.log[group].values)
        )
    return findings + _axes(sensors)


def _units(log: Log, settings: Settings) -> list[Finding]:
    def length(group: str) -> float:
        return float(np.median(np.linalg.norm(log[group].values, axis=1)))

    findings = []
    expected = length("ref") if "ref" in log else 45e-6
    if "mag" in log and length("mag") > 300 * expected:
        unit = min(
            _FIELD_UNITS,
            key=lambda u: abs(math.log(length("mag") * _FIELD_UNITS[u] / expected / 1.3)),
        )
        text = (
            f"The magnetometer looks to be in {_UNIT_NAMES[unit]}, not tesla: it reads "
            f"{number(length('mag'), 3)} where the field is about {expected:.2g} T."
        )
        findings.append(Finding("problem", text, f"Set input.mag.unit={unit}."))
    if "accel" in log and settings.frame == "map" and 0.8 < length("accel") < 1.3:
        text = f"The accelerometer looks to be in g, not m/s^2: it reads {length('accel'):.2f}."
        findings.append(Finding("warning", text, "Set input.accel.unit=g."))
    return findings


def _misread(group: str, reading: str) -> Finding:
    if reading == "inverted":
        text = "is inverted: it turns reference vectors into the body, not body vectors out of it"
        advice = "Log its conjugate: negate x, y and z."
    else:
        text = "has its scalar first, but is read as (x, y, z, w)"
        advice = f"List input.{group}.columns in the order x, y, z, w."
    return Finding("problem", f"The quaternion of the {_NAMES[group]} {text}.", advice)


def _axes(sensors: "_Sensors") -> list[Finding]:
    findings, blamed = [], set()
    for group in sensors.vectors:
        for attitude in sensors.attitudes[:1]:
            misfits = {axes: sensors.vector_misfit(group, attitude, axes=axes) for axes in _ORDERS}
            if (axes := _winner(misfits)) != _AS_LOGGED:
                findings.append(_misordered(group, axes, f"the {_NAMES[attitude]}"))
                blamed.add(group)

    witnesses = [g for g in (*sensors.attitudes, *sensors.vectors) if g not in blamed]
    if "gyro" not in sensors.log or not witnesses:
        return findings
    in_degrees = {
        scale: min(sensors.turn_misfit(witnesses[0], axes=axes, scale=scale) for axes in _ORDERS)
        for scale in (1.0, math.pi / 180)
    }
    scale = _winner(in_degrees)
    if (
        scale != 1.0
        and sensors.turn_misfit(witnesses[0], axes=(0, 0, 0), scale=scale)
        > _FAR_BETTER * in_degrees[scale]
    ):
        text = f"The gyro looks to be in deg/s, not rad/s: the {_NAMES[witnesses[0]]} turns 57 times less."
        findings.append(Finding("problem", text, "Set input.gyro.unit=deg/s."))
    elif scale != 1.0:
        return findings

    verdicts = {}
    for group in witnesses:
        misfits = {axes: sensors.turn_misfit(group, axes=axes, scale=scale) for axes in _ORDERS}
        if max(misfits.values()) > _FAR_BETTER * min(misfits.values()):  # it has an opinion
            verdicts[group] = _winner(misfits)
    for group, axes in verdicts.items():
        is_rotation = np.linalg.det(_matrix(axes)) > 0
        if axes == _AS_LOGGED:
            continue
        if not is_rotation or (len(verdicts) > 1 and len(set(verdicts.values())) == 1):
            return [*findings, _misordered("gyro", axes, f"the {_NAMES[group]}")]
        # A vector and its opposite turn alike, so the gyro cannot tell which of the two it is.
        inverse = _matrix(axes).T
        own = next(a for a in _ORDERS if abs(np.sum(_matrix(a) * inverse)) == 3)
        if group in sensors.vectors:
            findings.append(_misordered(group, own, "the gyro"))
        else:
            findings.append(_misordered("gyro", axes, f"the {_NAMES[group]}"))
    return findings


def _misordered(group: str, axes: Axes, witness: str) -> Finding:
    order = ", ".join(f"{'-' if axis < 0 else ''}{'xyz'[abs(axis) - 1]}" for axis in axes)
    mistake = "reversed" if tuple(map(abs, axes)) == _AS_LOGGED else "swapped"
    text = f"The {_NAMES[group]} has {mistake} axes: read as ({order}), it agrees with {witness}."
    if np.linalg.det(_matrix(axes)) < 0:
        return Finding("problem", text, "No mounting does that: correct the columns or the driver.")
    q = ", ".join(f"{value + 0.0:.4g}" for value in rotations.from_matrix(_matrix(axes)).round(6))
    return Finding("problem", text, f"Correct the columns, or turn its mounting by [{q}].")


def _winner(misfits: dict[Key, float]) -> Key:
    """The first key, unless another fits far better: then the simplest such."""
    first, least = next(iter(misfits)), min(misfits.values())
    if not misfits[first] > _FAR_BETTER * max(least, _LEAST_MISFIT):
        return first
    return next(key for key, misfit in misfits.items() if misfit <= _AS_GOOD * least)


def _matrix(axes: Axes) -> Floats:
    return np.asarray(np.sign(axes)[:, None] * np.eye(3)[np.abs(axes) - 1])


def _typical_square(misses: Floats) -> float:
    """A mean square that a few outliers do not move; NaN with too little to go on."""
    squares = np.sort(np.sum(misses.reshape(len(misses), -1) ** 2, axis=1)) if len(misses) else []
    return float(np.mean(squares[: int(0.9 * len(squares))])) if len(squares) >= 10 else math.nan


class _Sensors:
    """The sound samples of a log, and how well two of its sensors agree."""

    def __init__(self, log: Mapping[str, Stream], settings: Settings) -> None:
        self.log: Log = {}
        for group in (*_NAMES, "ref"):
            if group in log:
                size = np.abs(log[group].values).sum(axis=1)
                stream = log[group][(size < 1e12) & ((size > 1e-12) | (group == "gyro"))]
                stream = stream[np.unique(stream.times, return_index=True)[1]]
                if len(stream) >= 10:
                    self.log[group] = stream
        self.attitudes = [g for g in ("true", *STAR_GROUPS, "estimate") if g in self.log]
        self._on_ground = settings.frame == "map"
        self.vectors = [g for g in ("mag", "sun", "accel")[: 2 + self._on_ground] if g in self.log]
        self._bias_limit = 3 * settings.gyro.bias_sigma + math.hypot(*settings.initial.bias)
        trackers = settings.star_tracker, settings.star_tracker2, settings.star_tracker3
        sections = (
            settings.gyro,
            settings.magnetometer,
            settings.accelerometer,
            settings.sun_sensor,
            *trackers,
        )
        groups = ("gyro", "mag", "accel", "sun", *STAR_GROUPS)
        self._mounting = dict.fromkeys(_NAMES, np.array(rotations.IDENTITY))
        self._mounting |= {
            g: rotations.normalize(s.mounting) for g, s in zip(groups, sections, strict=True)
        }
        if "gyro" in self.log:
            gyro = self.log["gyro"]
            self._seconds = (gyro.times - gyro.times[0]) * 1e-9
            rates = gyro.values[1:]
            if settings.gyro.sampling == "instantaneous":
                rates = 0.5 * (rates + gyro.values[:-1])
            self._turned = np.vstack(
                [np.zeros(3), np.cumsum(rates * np.diff(self._seconds)[:, None], axis=0)]
            )
            self._speed = float(np.percentile(np.linalg.norm(rates, axis=1), 75))

    def best_reading(self, group: str) -> str:
        """How an attitude must be read to agree with the first sensor that can tell."""
        checks: list[Callable[[str], float]] = [lambda r: self.turn_misfit(group, reading=r)] * (
            "gyro" in self.log
        )
        checks += [lambda r, v=v: self.vector_misfit(v, group, reading=r) for v in self.vectors]  # type: ignore[misc]
        for check in checks:
            misfits = {reading: check(reading) for reading in _READINGS}
            if (reading := _winner(misfits)) != "as logged":
                return reading
            if misfits["inverted"] > _FAR_BETTER * misfits[reading]:
                return reading
        if group != "true" and "true" in self.log and self.best_reading("true") == "as logged":
            return _winner({reading: self._truth_misfit(group, reading) for reading in _READINGS})
        return "as logged"

    def _attitude(self, group: str, rows: Stamps, reading: str) -> Floats:
        q = rotations.normalize(_READINGS[reading](self.log[group].values[rows]))
        return rotations.multiply(q, rotations.conjugate(self._mounting[group]))

    def _direction(self, group: str, rows: Stamps, axes: Axes = _AS_LOGGED) -> Floats:
        logged = rotations.normalize(self.log[group].values[rows])
        return rotations.rotate(self._mounting[group], logged @ _matrix(axes).T)

    def _rows(self, group: str) -> Stamps:
        return np.unique(np.linspace(0, len(self.log[group]) - 1, _SAMPLES).astype(np.int64))

    def _nearest(self, group: str, times: Stamps) -> Stamps:
        own = self.log[group].times
        return np.searchsorted(own[:-1] + np.diff(own) // 2, times)

    def _truth_misfit(self, group: str, reading: str) -> float:
        rows = self._rows(group)
        truth = self._attitude(
            "true", self._nearest("true", self.log[group].times[rows]), "as logged"
        )
        return _typical_square(rotations.difference(truth, self._attitude(group, rows, reading)))

    def vector_misfit(
        self, group: str, attitude: str, axes: Axes = _AS_LOGGED, reading: str = "as logged"
    ) -> float:
        """Between a vector that the attitude has turned, and the reference it should be."""
        rows = self._rows(attitude)
        times = self.log[attitude].times[rows]
        if group == "accel":
            reference = np.array([0.0, 0.0, 1.0])
        elif group == "mag" and "ref" in self.log:
            reference = rotations.normalize(self.log["ref"].values[self._nearest("ref", times)])
        else:
            return math.nan
        seen = self._direction(group, self._nearest(group, times), axes)
        return _typical_square(
            rotations.rotate(self._attitude(attitude, rows, reading), seen) - reference
        )

    def turn_misfit(
        self, group: str, axes: Axes = _AS_LOGGED, scale: float = 1.0, reading: str = "as logged"
    ) -> float:
        """Between how a sensor's directions move in the body, and how the gyro says they should."""
        seconds = (self.log[group].times - self.log["gyro"].times[0]) * 1e-9
        span = min(
            _TURN / max(self._speed * math.pi / 180 if self._speed > 20 else self._speed, 1e-9),
            np.ptp(seconds) / 20,
        )
        start = self._rows(group)
        stop = np.maximum(np.searchsorted(seconds, seconds[start] + span), start + 1)
        start, stop = start[stop < len(seconds)], stop[stop < len(seconds)]
        covered = (seconds[start] >= 0) & (seconds[stop] <= self._seconds[-1])
        start, stop = start[covered], stop[covered]
        if len(start) < 10:
            return math.nan

        turned = [
            np.stack([np.interp(seconds[rows], self._seconds, axis) for axis in self._turned.T], 1)
            for rows in (start, stop)
        ]
        turn = rotations.rotate(
            self._mounting["gyro"], scale * (turned[1] - turned[0]) @ _matrix(axes).T
        )
        if group in self.vectors:
            before, after = (self._direction(group, rows)[:, None] for rows in (start, stop))
        else:
            before, after = (
                rotations.to_matrix(self._attitude(group, rows, reading)) for rows in (start, stop)
            )
        misses = rotations.rotate(rotations.from_rotation_vector(turn)[:, None], after) - before

        # A bias within its prior is no mistake.
        effect = rotations.skew(before) * (seconds[stop] - seconds[start])[:, None, None, None]
        bias = np.linalg.lstsq(effect.reshape(-1, 3), misses.ravel(), rcond=1e-3)[0]
        bias *= min(1.0, self._bias_limit / max(float(np.linalg.norm(bias)), 1e-300))
        return _typical_square(misses - effect @ bias)
