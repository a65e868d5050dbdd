"""Findings, tables and numbers, as both the page and the terminal show them."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, Literal, get_args

import numpy as np

Level = Literal["problem", "warning", "good", "note"]  # in the order shown

# Control characters, overrides of the writing direction, and the halves of undecodable file names.
_UNPRINTABLE = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")
_STARTS_AS_NUMBER = re.compile(r"[-+<>]? ?\.?\d|-?$")


@dataclass(frozen=True)
class Finding:
    """One line of a verdict, in plain words, and what to try about it."""

    level: Level
    text: str
    advice: str = ""


@dataclass(frozen=True)
class Table:
    """Cells are text, numbers, truth values, or None for a figure that does not exist."""

    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[Any]]
    note: str = ""

    def is_numeric(self, column: int) -> bool:
        """Whether the column reads best aligned to the right."""
        cells = [cell_text(row[column]) for row in self.rows[:100] if column < len(row)]
        return column > 0 and all(len(c) < 32 and _STARTS_AS_NUMBER.match(c) for c in cells)


def worst_first(findings: Iterable[Finding]) -> list[Finding]:
    return sorted(dict.fromkeys(findings), key=lambda f: get_args(Level).index(f.level))


def printable(text: object) -> str:
    """Text in which nothing can steer a terminal or fail to encode."""
    return _UNPRINTABLE.sub(lambda match: ascii(match[0])[1:-1], str(text))


def listed(words: Sequence[str]) -> str:
    """Such as "a, b and c"."""
    return " and ".join(filter(None, (", ".join(words[:-1]), *words[-1:])))


def cell_text(cell: Any) -> str:
    if isinstance(cell, bool | np.bool_):
        return "yes" if cell else "no"
    if isinstance(cell, Integral):
        return f"{cell:,}"
    return number(cell) if cell is None or isinstance(cell, Real) else printable(cell)


def number(value: Any, digits: int = 4) -> str:
    """A figure to so many significant digits, or a dash if there is none."""
    if value is None or math.isnan(value):
        return "-"
    return f"{value:,.0f}" if 10 ** (digits - 1) <= abs(value) < 1e9 else f"{value:.{digits}g}"


def angle_unit(typical: float) -> tuple[float, str]:
    """The factor from radians to the unit that suits an angle of this size, and its name."""
    degrees = math.degrees(1.0)
    return (3600 * degrees, "arcsec") if 0 < abs(typical) * degrees < 0.02 else (degrees, "deg")


def time_unit(span: float) -> tuple[float, str]:
    """The factor from seconds to the unit that suits a span of this length, and its name."""
    return (1 / 3600, "h") if span >= 10_800 else (1 / 60, "min") if span >= 1200 else (1.0, "s")


def angle(radians: float | None) -> str:
    if radians is None or math.isnan(radians):
        return "-"
    factor, unit = angle_unit(radians)
    return f"{number(radians * factor, 3)} {unit}"


def duration(seconds: float | None) -> str:
    if seconds is None or math.isnan(seconds):
        return "-"
    factor, unit = time_unit(seconds)
    return f"{number(seconds * factor, 3)} {unit}"
