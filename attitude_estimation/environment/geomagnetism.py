"""The Earth's main magnetic field: IGRF-14, or a tilted dipole."""

import math
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from attitude_estimation.environment.timescales import date_text, decimal_year
from attitude_estimation.errors import InputError
from attitude_estimation.jit import compiled, kernel
from attitude_estimation.samples import Floats, Stamps
from attitude_estimation.settings.world import Field

_RADIUS = 6_371_200.0  # m, the reference sphere of IGRF
_FIRST_YEAR, _INTERVAL = 1900.0, 5.0
_LAST_YEAR = 2035.0  # IGRF-14 ends in 2030; its secular variation is carried five years on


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
        harmonics = np.zeros((2, self._degree + 2, self._degree + 2))
        intervals = (decimal_year(unix) - _FIRST_YEAR) / _INTERVAL
        _synthesise(self._table, intervals, np.array(position_fixed, order="C"), harmonics, field)
        return field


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
def _solid_harmonics(x: float, y: float, z: float, out: Floats) -> None:
    """(a/r)^(n+1) P_nm times cos and sin of m longitude. Cunningham's recursion has no poles."""
    scale = _RADIUS / (x * x + y * y + z * z)
    x, y, z, ratio = x * scale, y * scale, z * scale, _RADIUS * scale
    cosine, sine = math.sqrt(ratio), 0.0
    for m in range(out.shape[1]):
        v, w, v_before, w_before = cosine, sine, 0.0, 0.0
        for n in range(m, out.shape[1]):
            out[0, n, m], out[1, n, m] = v, w
            up, back = (2 * n + 1) * z / (n + 1 - m), (n + m) * ratio / (n + 1 - m)
            v, w, v_before, w_before = up * v - back * v_before, up * w - back * w_before, v, w
        cosine, sine = (2 * m + 1) * (x * cosine - y * sine), (2 * m + 1) * (x * sine + y * cosine)


@compiled
def _synthesise(
    table: Floats, intervals: Floats, positions: Floats, harmonics: Floats, field: Floats
) -> None:
    """Minus the gradient of the potential, from the harmonics of the next degree."""
    v, w = harmonics[0], harmonics[1]
    for row in range(len(intervals)):
        k = max(0, min(int(intervals[row]), len(table) - 2))
        share = intervals[row] - k
        _solid_harmonics(positions[row, 0], positions[row, 1], positions[row, 2], harmonics)
        x = y = z = 0.0
        for n in range(1, len(v) - 1):
            for m in range(n + 1):
                g = table[k, 0, n, m] + share * (table[k + 1, 0, n, m] - table[k, 0, n, m])
                h = table[k, 1, n, m] + share * (table[k + 1, 1, n, m] - table[k, 1, n, m])
                z += (n - m + 1) * (g * v[n + 1, m] + h * w[n + 1, m])
                above = 0.5 if m else 1.0
                x += above * (g * v[n + 1, m + 1] + h * w[n + 1, m + 1])
                y += above * (g * w[n + 1, m + 1] - h * v[n + 1, m + 1])
                if m:
                    below = 0.5 * (n - m + 2) * (n - m + 1)
                    x -= below * (g * v[n + 1, m - 1] + h * w[n + 1, m - 1])
                    y += below * (g * w[n + 1, m - 1] - h * v[n + 1, m - 1])
        field[row, 0], field[row, 1], field[row, 2] = x, y, z
