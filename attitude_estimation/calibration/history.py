"""The calibration over time, in bounded memory."""

import numpy as np

from attitude_estimation.calibration.result import Calibration

_ROW = np.dtype(
    [
        ("time", np.int64),
        ("parameters", float, 9),
        ("sigma", float, 9),
        ("level", int),
        ("misfit", float),
    ]
)
_CAPACITY = 1024


class History:
    """The calibration in force from each of `times` on. When full, it drops every second row."""

    def __init__(self) -> None:
        self._rows = np.zeros(_CAPACITY, _ROW)
        self._count = 0
        self._stride = 1
        self._skipped = 0

    def note(self, time: int, calibration: Calibration) -> None:
        """Add a row. The newest is always there, whether it will be kept or not."""
        if self._skipped:
            self._count -= 1
        elif self._count == _CAPACITY:
            self._count, self._stride = _CAPACITY // 2, 2 * self._stride
            self._rows[: self._count] = self._rows[::2]
        self._skipped = (self._skipped + 1) % self._stride
        row = (
            time,
            calibration.parameters,
            calibration.sigma,
            calibration.level,
            calibration.misfit,
        )
        self._rows[self._count] = row
        self._count += 1

    def __len__(self) -> int:
        return self._count

    @property
    def times(self) -> np.ndarray:
        """Stamps in nanoseconds."""
        return self._rows["time"][: self._count]

    @property
    def parameters(self) -> np.ndarray:
        """b and D, (n, 9)."""
        return self._rows["parameters"][: self._count]

    @property
    def sigma(self) -> np.ndarray:
        """Their standard deviations, (n, 9)."""
        return self._rows["sigma"][: self._count]

    @property
    def level(self) -> np.ndarray:
        """What was determined, as the values of `Level`."""
        return self._rows["level"][: self._count]

    @property
    def misfit(self) -> np.ndarray:
        """The RMS residual."""
        return self._rows["misfit"][: self._count]
