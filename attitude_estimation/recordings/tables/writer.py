"""Text tables at full precision."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from attitude_estimation.recordings.groups import GROUPS, column_names
from attitude_estimation.recordings.output import Output
from attitude_estimation.samples import Floats, Stamps, Stream

_ROWS = 4096  # formatted at a time


class TableWriter(Output):
    """Rows that start with a time."""

    def __init__(self, path: Path, header: Sequence[str], separator: str = ",") -> None:
        super().__init__(path)
        self._separator = separator
        self._file = self._open.enter_context(self._draft.open("wb"))
        self._file.write(f"{separator.join(header)}\n".encode())

    def write_rows(self, times: Stamps, *columns: Floats) -> None:
        from attitude_estimation.recordings.tables.digits import format_rows  # loads Numba

        with self._writing():
            for start in range(0, len(times), _ROWS):
                rows = slice(start, start + _ROWS)
                values = np.column_stack([part[rows] for part in columns])
                self._file.write(format_rows(times[rows], values, self._separator))


def write_table(path: Path, log: Mapping[str, Stream]) -> None:
    """A log as CSV, with a row for each time. Covariances and arrival times have no columns."""
    streams = {g: log[g][np.argsort(log[g].times, kind="stable")] for g in GROUPS if g in log}
    times = np.unique(np.concatenate([np.empty(0, np.int64), *(s.times for s in streams.values())]))
    header = ["time", *(name for group, s in streams.items() for name in _names(group, s))]
    with TableWriter(path, header) as writer:
        for start in range(0, len(times), 16 * _ROWS):
            rows = times[start : start + 16 * _ROWS]
            writer.write_rows(rows, *(_cells(g, stream, rows) for g, stream in streams.items()))


def _names(group: str, stream: Stream) -> list[str]:
    return column_names(group) or [f"{group}_{n + 1}" for n in range(stream.values.shape[1])]


def _cells(group: str, stream: Stream, times: Stamps) -> Floats:
    part = stream[slice(*np.searchsorted(stream.times, [times[0], times[-1] + 1]))]
    cells = np.full((len(times), stream.values.shape[1]), np.nan)
    cells[np.searchsorted(times, part.times)] = part.values
    if group == "geodetic":
        cells[:, :2] = np.degrees(cells[:, :2])
    return cells
