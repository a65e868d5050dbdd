"""Recognising readings that are in another unit than the one they are taken for, or in none."""

import math

import numpy as np

from attitude_estimation.samples import Floats

UNITS = {"T": 1.0, "mT": 1e-3, "G": 1e-4, "uT": 1e-6, "mG": 1e-7, "nT": 1e-9}
_NAMES = {"T": "tesla", "mT": "millitesla", "G": "gauss", "uT": "microtesla"}
_NAMES |= {"mG": "milligauss", "nT": "nanotesla"}
_LARGEST_BIAS = 30.0  # fields
_QUIETEST = 5e-5  # of the length: a sensor's own noise moves it by more
_ROUNDING = 1e-3  # of the length: the most that printing with few digits does


def size_ratio(raw: Floats, strength: Floats) -> float:
    """How many times larger the readings are than the field, or 1 if a bias can explain them.

    The radius of the cloud does not depend on the bias, but only motion shows it.
    """
    field = float(np.median(strength))
    length = float(np.median(np.linalg.norm(raw, axis=1))) / field
    offsets = (raw - np.median(raw, axis=0)) / field
    reach = np.linalg.norm(offsets, axis=1)
    width = float(np.quantile(reach, 0.75))
    if width > 0.1 * length:
        radius = _radius(offsets[reach <= 2.5 * width], 0.05 * min(width, 1))
        if width > 2.5 or (length < 0.6 and radius < 0.25):
            return min(max(radius, width), 3 * width, length + width) or 1.0
    return length if length > _LARGEST_BIAS or 0 < length < 1 / _LARGEST_BIAS else 1.0


def cloud_radius(raw: Floats) -> float:
    """The radius of the sphere that fits the readings, which no bias changes."""
    offsets = raw - np.median(raw, axis=0)
    reach = np.linalg.norm(offsets, axis=1)
    width = float(np.quantile(reach, 0.75))
    return width * _radius(offsets[reach <= 2.5 * width] / width, 0.01) if width else 0.0


def _radius(points: Floats, cutoff: float) -> float:
    design = np.column_stack([2 * points, np.ones(len(points))])
    solution = np.linalg.lstsq(design, np.sum(points**2, axis=1), rcond=cutoff)[0]
    return math.sqrt(max(solution[3] + solution[:3] @ solution[:3], 0.0))


def hint(raw: Floats, strength: Floats, declared: str = "T") -> str:
    """A sentence that names the likely unit, or nothing if the size is that of the field."""
    ratio = size_ratio(raw, strength) if len(raw) else 1.0
    if ratio == 1.0:
        return ""
    implied = UNITS.get(declared, 1.0) / ratio
    likely = min(UNITS, key=lambda unit: abs(math.log(UNITS[unit] / implied)))
    start = (
        f"Taken as {_NAMES.get(declared, declared)}, the readings are {ratio:.2g} times the field"
    )
    if likely == declared or abs(math.log10(UNITS[likely] / implied)) > 0.75:
        return f"{start}, which fits no usual unit. Are they raw counts? Scale them to tesla."
    return f"{start}. They are probably in {_NAMES[likely]} ({likely})."


def is_normalised(raw: Floats) -> bool:
    """Whether the readings were scaled to one length, which hides b and D.

    Noise moves a real reading as much along itself as across.
    """
    if len(raw) < 20:
        return False
    lengths = np.linalg.norm(raw, axis=1)
    along, across = (
        np.median(np.linalg.norm(np.diff(values, 3, axis=0), axis=1))
        for values in (lengths[:, None], raw)
    )
    spread = np.subtract(*np.percentile(lengths, (84, 16))) / 2
    is_smooth = across < 0.1 * np.median(lengths)  # else motion passes for noise
    limit = _ROUNDING if is_smooth else _QUIETEST
    return bool(spread < limit * np.median(lengths) and along < 0.05 * across)
