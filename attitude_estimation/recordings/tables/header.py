"""The names of a table's columns, and how to look one up."""

import re
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from itertools import zip_longest

from attitude_estimation.errors import InputError
from attitude_estimation.recordings import units
from attitude_estimation.recordings.groups import GROUPS, options
from attitude_estimation.recordings.tables import names
from attitude_estimation.recordings.tables.names import Column
from attitude_estimation.settings import Settings


class Header:
    """One row, taken as the names of the columns. Errors are clauses without a place."""

    def __init__(
        self, cells: Sequence[str], packed: Mapping[int, int], is_written: bool = True
    ) -> None:
        """`packed`: the columns whose cells hold several numbers, and how many."""
        self.width, self.is_written = len(cells), is_written
        self.columns = [names.column(index, cell) for index, cell in enumerate(cells)]
        for index, count in packed.items():
            self.columns += names.parts_of(self.columns[index], count) if index < len(cells) else []
        self.labels = [column.label for column in self.columns if column.label]
        self.by_key: dict[str, list[Column]] = {}
        for column in self.columns:
            self.by_key.setdefault(column.key, []).append(column)
        self.by_key.pop("", None)

    @classmethod
    def numbered(cls, width: int, packed: Mapping[int, int]) -> "Header":
        """For a table that has none."""
        return cls([f"column {index + 1}" for index in range(width)], packed, is_written=False)

    @classmethod
    def joined(
        cls, upper: Sequence[str], lower: Sequence[str], packed: Mapping[int, int]
    ) -> "Header":
        """Of two rows, where a name in the upper spans the columns as far as the next."""
        pairs = [(a.strip(), b.strip()) for a, b in zip_longest(upper, lower, fillvalue="")]
        cells, span = [], ""
        for above, below in _over_whole_vectors(pairs):
            span = above or (span if below and names.key(below) not in names.known_keys() else "")
            match = names.BRACKETS.fullmatch(span[:200])
            cells.append(f"{match[1]} {below} ({match[2]})" if match else f"{span} {below}")
        return cls(cells, packed)

    @cached_property
    def vectors(self) -> dict[tuple[str, ...], list[Column]]:
        return names.vectors(self.columns)

    def score(self, settings: Settings) -> tuple[int, int]:
        """How much this looks like the header: the names that mean something, and the known."""
        told = [name for group in GROUPS for name in options(settings, group).columns]
        keys = {names.column(0, name).key for name in (*told, settings.input.time.column)}
        known = self.by_key.keys() & (keys | names.known_keys())
        known -= set(sorted(known.intersection(names.TIME_NAMES))[1:])  # prose has many such words
        return len(known | {c.key for own in self.vectors.values() for c in own}), len(known)

    def named(self, name: str) -> Column | None:
        """The column that a user means: as spelt, else without regard to case, unit and blanks,
        else by its number."""
        wanted = names.column(0, name)
        exact = [column for column in self.columns if column.label == wanted.label]
        whole = [column for column in self.columns if names.key(column.label) == names.key(name)]
        alike = [c for c in self.by_key.get(wanted.key, []) if _may_agree(c.unit, wanted.unit)]
        return _only(exact or whole or alike) or self._numbered(name.strip())

    def keyed(self, *keys: str) -> Column | None:
        """The column of the first of these keys that there is."""
        return _only(next(filter(None, map(self.by_key.get, keys)), []))

    def all_keyed(self, labels: Iterable[str]) -> list[Column]:
        """The columns of these names, or none if one is missing."""
        keys = list(map(names.key, labels))
        is_whole = all(key in self.by_key for key in keys)
        return [column for key in keys if is_whole and (column := self.keyed(key))]

    def _numbered(self, name: str) -> Column | None:
        number = int(name) if re.fullmatch("[0-9]{1,5}", name) else 0
        if not self.is_written and re.fullmatch("[A-Z]{1,2}", name):  # as in a spreadsheet
            number = sum((ord(letter) - 64) * 26**place for place, letter in enumerate(name[::-1]))
        return self.columns[number - 1] if 0 < number <= self.width else None


def _over_whole_vectors(pairs: list[tuple[str, str]]) -> list[tuple[str, str]]:
    """A name may stand over any of its axes, as it does when it is centred."""
    runs: list[dict[str, tuple[str, str]]] = []
    for above, below in pairs:
        axis = names.column(0, below).component[1]
        run = runs[-1] if runs else {"": ("", "")}
        is_renamed = above and any(own not in ("", above) for own, _ in run.values())
        if not axis or "" in run or axis in run or is_renamed:
            runs.append({})
        runs[-1][axis] = above, below
    return [(max(run.values())[0], below) for run in runs for _, below in run.values()]


def _may_agree(unit: str, other: str) -> bool:
    dimensions = [set(units.dimensions(name)) for name in (unit, other)]
    return not all(dimensions) or bool(dimensions[0] & dimensions[1])


def _only(columns: list[Column]) -> Column | None:
    if len(columns) > 1:
        first, second = columns[:2]
        raise InputError(
            f"columns {first.index + 1} and {second.index + 1} are '{first.label}' and "
            f"'{second.label}'. Rename one, or choose by number with the input settings."
        )
    return columns[0] if columns else None
