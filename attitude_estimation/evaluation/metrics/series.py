"""Summaries of a stream of any length, in fixed memory and whatever the size of its blocks."""

import math

import numpy as np

from attitude_estimation.samples import Floats, Stamps

CAPACITY = 2048


class Thinned:
    """Every n-th row and the last one, with n doubled whenever the rows no longer fit."""

    def __init__(self) -> None:
        self.rows = 0
        self._stride = 1
        self._times: Stamps = np.zeros(0, np.int64)
        self._values: Floats = np.zeros((0, 0))
        self._last: tuple[Stamps, Floats] = (self._times, self._values)

    def add(self, times: Stamps, values: Floats) -> None:
        if not len(times):
            return
        values = values.reshape(len(times), -1)
        if not self.rows:
            self._values = values[:0]
        while self.rows + len(times) > CAPACITY * self._stride:
            self._stride *= 2
            self._times, self._values = self._times[::2], self._values[::2]
        kept = slice(-self.rows % self._stride, None, self._stride)
        self._times = np.concatenate([self._times, times[kept]])
        self._values = np.concatenate([self._values, values[kept]])
        self.rows += len(times)
        extra = slice(-1, None) if (self.rows - 1) % self._stride else slice(0)
        self._last = times[extra].copy(), values[extra].copy()

    @property
    def times(self) -> Stamps:
        return np.concatenate([self._times, self._last[0]])

    @property
    def values(self) -> Floats:
        return np.concatenate([self._values, self._last[1]])


class Bins:
    """The mean and extremes of each column over runs of consecutive rows. NaN is left out."""

    def __init__(self, columns: int) -> None:
        self.rows = 0
        self._width = 1
        self._times = np.zeros(CAPACITY, np.int64)
        self._count, self._total = np.zeros((2, columns, CAPACITY))
        self._low, self._high = np.full((2, columns, CAPACITY), np.nan)

    def add(self, times: Stamps, columns: Floats) -> None:
        """Take a value of each column for each time: `columns` has the shape (columns, times)."""
        if not len(times):
            return
        while self.rows + len(times) > CAPACITY * self._width:
            self._merge_pairs()
        first, filled = divmod(self.rows, self._width)
        starts = np.maximum(np.arange(-filled, len(times), self._width), 0)
        bins = slice(first, first + len(starts))
        self._times[first + bool(filled) : bins.stop] = times[starts[bool(filled) :]]
        known = ~np.isnan(columns)
        self._count[:, bins] += np.add.reduceat(known, starts, axis=1, dtype=np.int64)
        self._total[:, bins] += np.add.reduceat(np.where(known, columns, 0.0), starts, axis=1)
        for extreme, pick in ((self._low, np.fmin), (self._high, np.fmax)):
            extreme[:, bins] = pick(extreme[:, bins], pick.reduceat(columns, starts, axis=1))
        self.rows += len(times)

    def _merge_pairs(self) -> None:
        half = CAPACITY // 2
        self._width *= 2
        self._times[:half] = self._times[::2].copy()
        for array, merge, empty in (
            (self._count, np.add, 0.0),
            (self._total, np.add, 0.0),
            (self._low, np.fmin, np.nan),
            (self._high, np.fmax, np.nan),
        ):
            array[:, :half] = merge(array[:, ::2], array[:, 1::2])
            array[:, half:] = empty

    def __len__(self) -> int:
        return -(-self.rows // self._width)

    @property
    def times(self) -> Stamps:
        """When each bin starts."""
        return self._times[: len(self)]

    @property
    def low(self) -> Floats:
        return self._low[:, : len(self)]

    @property
    def high(self) -> Floats:
        return self._high[:, : len(self)]

    @property
    def mean(self) -> Floats:
        return _ratio(self._total[:, : len(self)], self._count[:, : len(self)])

    def mean_from(self, first_bin: int) -> Floats:
        """The mean of each column over all rows from a bin on."""
        return _ratio(self._total[:, first_bin:].sum(1), self._count[:, first_bin:].sum(1))


class Quantiles:
    """Quantiles of positive numbers, to 0.3%, from a histogram of their logarithms."""

    _LEAST, _DECADES, _PER_DECADE = 1e-12, 24, 400

    def __init__(self) -> None:
        self._counts = np.zeros(self._DECADES * self._PER_DECADE, np.int64)

    def add(self, values: Floats) -> None:
        decades = np.log10(np.maximum(values[~np.isnan(values)], self._LEAST) / self._LEAST)
        cells = np.minimum(decades * self._PER_DECADE, len(self._counts) - 1).astype(int)
        self._counts += np.bincount(cells, minlength=len(self._counts))

    def at(self, share: float) -> float:
        below = np.cumsum(self._counts)
        if not below[-1]:
            return math.nan
        cell = np.searchsorted(below, share * below[-1])
        return float(self._LEAST * 10 ** ((cell + 0.5) / self._PER_DECADE))


def _ratio(total: Floats, count: Floats) -> Floats:
    return np.divide(total, count, out=np.full_like(total, np.nan), where=count > 0)
