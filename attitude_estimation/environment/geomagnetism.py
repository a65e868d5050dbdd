"""The Earth's main magnetic field: IGRF-14, or a tilted dipole."""

from __future__ import annotations

import math
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from attitude_estimation.environment.timescales import date_text, decimal_year
from attitude_estimation.errors import InputError
from attitude_estimation.jit import compiled, kernel
from attitude_estimation.samples import Floats, Stamps

if TYPE_CHECKING:
    from attitude_estimation.settings.world import Field

_RADIUS = 6_371_200.0  # m, the reference sphere of IGRF
_FIRST_YEAR, _INTERVAL = 1900.0, 5.0
_LANES = 64  # points that are summed side by side, in vector instructions
_LAST_YEAR = 2035.0  # IGRF-14 ends in 2030; its secular variation is carried five years on
_FARTHEST = 4 * _RADIUS  # the main field is down to 500 nT, and the ring current adds up to 100


class FieldModel:
    def __init__(self, field: Field) -> None:
        self._is_dated = field.model == "igrf"
        self._degree = field.degree if self._is_dated else 1
        self._table = _igrf_table() if self._is_dated else _dipole_table(field)

    def covers(self, unix: Stamps) -> Any:
        years = decimal_year(unix)
        return ((years >= _FIRST_YEAR) & (years <= _LAST_YEAR)) | (not self._is_dated)

    def at(self, unix: Stamps, position_fixed: Floats) -> Floats:
        """The field in tesla, in Earth-fixed axes, at one position for each time."""
        if not (covered := self.covers(unix)).all():
            raise InputError(
                f"IGRF-14 serves {_FIRST_YEAR:.0f} to {_LAST_YEAR:.0f}, not "
                f"{date_text(unix[np.argmin(covered)])}. Check epoch and the unit of time."
            )
        field = np.empty((len(unix), 3))
        harmonics = np.empty((2, self._degree + 2, self._degree + 2, min(len(unix), _LANES)))
        lanes = np.empty((8, harmonics.shape[-1]))
        intervals = (decimal_year(unix) - _FIRST_YEAR) / _INTERVAL
        positions = np.array(position_fixed, order="C")
        _synthesise(self._table, intervals, positions, harmonics, lanes, field)
        return field


def range_warning(positions: Floats) -> str:
    """A sentence if any of the positions is too far out for a model of the main field."""
    farthest = np.linalg.norm(positions, axis=-1).max(initial=0.0)
    if not farthest > _FARTHEST:
        return ""
    return (
        f"The body is up to {farthest / _RADIUS:.1f} Earth radii out, beyond the field model's "
        f"range of {_FARTHEST / _RADIUS:.0f}: currents in the magnetosphere, which it lacks, turn "
        "the field there by degrees or more. Do not rely on the magnetometer."
    )


@cache
def _igrf_table() -> Floats:
    """[model, g or h, n, m] in tesla, with Schmidt's factor folded in."""
    rows = np.loadtxt(Path(__file__).parent / "data" / "IGRF14.shc", skiprows=5)
    table = np.zeros((rows.shape[1] - 2, 2, 14, 14))
    for row in rows:
        n, m = int(row[0]), abs(int(row[1]))  # the file marks h by a negative order
        schmidt = math.sqrt((2 if m else 1) * math.factorial(n - m) / math.factorial(n + m))
        table[:, int(row[1] < 0), n, m] = 1e-9 * schmidt * row[2:]
    return table


def _dipole_table(field: Field) -> Floats:
    strength = -field.dipole_moment / _RADIUS**3
    across = strength * math.sin(field.dipole_tilt)
    table = np.zeros((2, 2, 2, 2))
    table[:, 0, 1, 0] = strength * math.cos(field.dipole_tilt)
    table[:, 0, 1, 1] = across * math.cos(field.dipole_longitude)
    table[:, 1, 1, 1] = across * math.sin(field.dipole_longitude)
    return table


@kernel
def _solid_harmonics(place: Floats, count: int, v: Floats, w: Floats) -> None:
    """(a/r)^(n+1) P_nm times cos and sin of m longitude. Cunningham's recursion has no poles."""
    x, y, z, ratio = place[0], place[1], place[2], place[3]
    for i in range(count):
        v[0, 0, i], w[0, 0, i] = math.sqrt(ratio[i]), 0.0
    for m in range(len(v)):
        for i in range(count if m else 0):
            cosine, sine = (2 * m - 1) * v[m - 1, m - 1, i], (2 * m - 1) * w[m - 1, m - 1, i]
            v[m, m, i], w[m, m, i] = x[i] * cosine - y[i] * sine, x[i] * sine + y[i] * cosine
        for n in range(m + 1, len(v)):
            up, back = (2 * n - 1) / (n - m), (n + m - 1) / (n - m) if n > m + 1 else 0.0
            for part in (v, w):
                new, last, before = part[n, m], part[n - 1, m], part[max(n - 2, m), m]
                for i in range(count):
                    new[i] = up * z[i] * last[i] - back * ratio[i] * before[i]


@kernel
def _add_term(
    total: Floats,
    factor: float,
    ends: tuple[float, float],
    share: Floats,
    harmonic: Floats,
    count: int,
) -> None:
    """A coefficient, between its values at two epochs, times a harmonic."""
    first, change = factor * ends[0], factor * (ends[1] - ends[0])
    for i in range(count):
        total[i] += (first + share[i] * change) * harmonic[i]


@kernel
def _gradient(table: Floats, v: Floats, w: Floats, share: Floats, count: int, out: Floats) -> None:
    """Minus the gradient of the potential, from the harmonics of the next degree."""
    for n in range(1, len(v) - 1):
        for m in range(n + 1):
            g, h = (table[0, 0, n, m], table[1, 0, n, m]), (table[0, 1, n, m], table[1, 1, n, m])
            above, below = 0.5 if m else 1.0, 0.5 * (n - m + 2) * (n - m + 1)
            _add_term(out[0], above, g, share, v[n + 1, m + 1], count)
            _add_term(out[1], above, g, share, w[n + 1, m + 1], count)
            _add_term(out[2], n - m + 1, g, share, v[n + 1, m], count)
            if m:
                _add_term(out[0], above, h, share, w[n + 1, m + 1], count)
                _add_term(out[1], -above, h, share, v[n + 1, m + 1], count)
                _add_term(out[2], n - m + 1, h, share, w[n + 1, m], count)
                _add_term(out[0], -below, g, share, v[n + 1, m - 1], count)
                _add_term(out[0], -below, h, share, w[n + 1, m - 1], count)
                _add_term(out[1], below, g, share, w[n + 1, m - 1], count)
                _add_term(out[1], -below, h, share, v[n + 1, m - 1], count)


@kernel
def _model_before(table: Floats, interval: float) -> int:
    return max(0, min(int(interval), len(table) - 2))


@compiled
def _synthesise(
    table: Floats,
    intervals: Floats,
    positions: Floats,
    harmonics: Floats,
    lanes: Floats,
    field: Floats,
) -> None:
    """Take the points in runs that lie between the same two models."""
    place, share, total = lanes[:4], lanes[4], lanes[5:]
    first = 0
    while first < len(intervals):
        k, count = _model_before(table, intervals[first]), 0
        for row in range(first, min(first + len(share), len(intervals))):
            if _model_before(table, intervals[row]) != k:
                break
            scale = _RADIUS / (
                positions[row, 0] ** 2 + positions[row, 1] ** 2 + positions[row, 2] ** 2
            )
            for axis in range(3):
                place[axis, count], total[axis, count] = scale * positions[row, axis], 0.0
            place[3, count], share[count] = scale * _RADIUS, intervals[row] - k
            count += 1
        _solid_harmonics(place, count, harmonics[0], harmonics[1])
        _gradient(table[k : k + 2], harmonics[0], harmonics[1], share, count, total)
        for i in range(count):
            for axis in range(3):
                field[first + i, axis] = total[axis, i]
        first += count
