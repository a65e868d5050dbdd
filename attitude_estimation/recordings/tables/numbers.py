"""Numbers as people and spreadsheets write them."""

import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from attitude_estimation.samples import Floats

_MISSING = {
    "",
    "-",
    "--",
    "---",
    ".",
    "?",
    "na",
    "n/a",
    "#n/a",
    "nan",
    "-nan",
    "null",
    "none",
    "nat",
}
_MINUS_SIGNS = str.maketrans(dict.fromkeys("\u2212\u2013\u2014", "-") | {"\u2019": "'"})
_NUMBER = re.compile(
    r"(?P<sign>[-+]?) ?(?P<digits>[.,]?[0-9](?:[0-9.,' ]{0,60}[0-9.,])?)"
    r"(?:[eEdD](?P<power>[-+]?[0-9]{1,3}))?(?P<minus>-?) ?(?P<unit>[^0-9\s.,+:/-].{0,19})?"
)
_GROUPED = re.compile(r"[1-9][0-9]{0,2}(?:([.,' ])[0-9]{3})(?:\1[0-9]{3})*")
PLAIN = re.compile(r"[-+]?([0-9]+([.,][0-9]*)?|[.,][0-9]+)([eE][-+]?[0-9]+)?")
_MARKS = {"point": ".", "comma": ",", "auto": ""}


class Exact(str):
    """A number from a workbook, to which no question of decimal marks applies."""


class BadCell(ValueError):
    """A cell that cannot be read, and its index among those given."""

    def __init__(self, index: int, cause: str) -> None:
        super().__init__(cause)
        self.index = index


def tidy(cell: str) -> str:
    """Without padding, typographic signs, and what makes a spreadsheet treat a cell as text."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell.replace("\u00ba", "°")).translate(_MINUS_SIGNS)
        cell = cell.strip("\u200b\u200e\u200f\ufeff")
    return cell.strip().lstrip("=").strip("'\" ")


def is_missing(cell: str) -> bool:
    return tidy(cell).lower() in _MISSING


def _match(cell: str) -> re.Match[str] | None:
    text = tidy(cell)
    return _NUMBER.fullmatch(f"-{text[1:-1]}" if text[:1] + text[-1:] == "()" else text)


def is_number(cell: str) -> bool:
    return _match(cell) is not None


def numbers_within(cell: str) -> list[str]:
    """The numbers of a cell that holds several, such as [1, 2, 3] or 1 \\ 2 \\ 3; else none."""
    text = tidy(cell[:400])
    bare = text.strip("()[]{}<> ")
    if bare == text and _GROUPED.fullmatch(re.sub(r"^[-+]|[.,]\d{1,2}$|\.\d+$", "", text)):
        return []
    for gap in (r"\s*[\\;|]\s*", r",\s+", r"\s+", ","):
        parts = re.split(gap, bare)
        if len(parts) > 2 and all(PLAIN.fullmatch(part) or is_missing(part) for part in parts):
            return parts
    return []


class Numbers:
    """Reads the cells of one table, which has one decimal mark."""

    def __init__(self, decimal: str, separator: str) -> None:
        self._mark = _MARKS[decimal]
        self._separator = separator

    def learn(self, cells: Sequence[str]) -> None:
        """Look for a cell that only one decimal mark explains, such as 0,5 or 1,234.5."""
        for cell in () if self._mark else cells:
            if not isinstance(cell, Exact) and ("." in cell or "," in cell):
                match = _match(cell)
                digits = match["digits"] if match else ""
                marks = [character for character in digits if character in ".,"]
                if match and marks and (match["power"] or not _GROUPED.fullmatch(digits)):
                    self._mark = marks[-1]
                    return
                if marks[1:]:  # 1,234,567
                    self._mark = "." if marks[0] == "," else ","
                    return

    def column(self, cells: Sequence[str]) -> tuple[Floats, dict[str, list[int]]]:
        """The values, NaN where missing, and the cells that carry each unit."""
        if self._mark == "." or (not self._mark and self._separator != ";"):
            try:
                return np.array([cell or "nan" for cell in cells], float), {}
            except ValueError:
                pass
        values = np.full(len(cells), np.nan)
        units: dict[str, list[int]] = {}
        for index, cell in enumerate(cells):
            if cell and (parts := self.split(index, cell)):
                values[index] = float(parts[0])
                if parts[1]:
                    units.setdefault(parts[1], []).append(index)
        return values, units

    def split(self, index: int, cell: str) -> tuple[str, str] | None:
        """The number as Python writes it, and its unit. None if the cell is missing."""
        if isinstance(cell, Exact):
            return cell, ""
        match = _match(cell)
        if not match:
            if tidy(cell).lower().lstrip("+-") in ("inf", "infinity"):
                return "inf", ""
            if is_missing(cell):
                return None
            raise BadCell(
                index, f"{cell[:60]!r} is not a number. If it marks a gap, set input.missing"
            )
        digits = match["digits"]
        if not self._mark and ("," in digits or (self._separator == ";" and "." in digits)):
            raise BadCell(
                index, f"in {cell!r} the mark may be decimal or for thousands: set input.decimal"
            )
        whole, _, fraction = digits.partition(self._mark or ".")
        if _GROUPED.fullmatch(whole):
            whole = re.sub(r"\D", "", whole)
        if not f"{whole}{fraction}".isdigit():
            mark = "comma" if self._mark == "," else "point"
            raise BadCell(
                index, f"{cell!r} is not a number with a decimal {mark}, as the others are"
            )
        sign = match["minus"] or match["sign"]
        return f"{sign}{whole or 0}.{fraction}0e{match['power'] or 0}", match["unit"] or ""
