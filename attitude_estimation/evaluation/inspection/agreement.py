"""How well two sensors of a log agree, as logged or with a suspected mistake undone."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cache

import numpy as np

from attitude_estimation import rotations
from attitude_estimation.samples import STAR_GROUPS, Floats, Log, Stamps, Stream
from attitude_estimation.settings import Settings

Axes = tuple[int, ...]  # (2, -1, 3): the true x is the logged y, and the true y is minus its x

XYZ: Axes = (1, 2, 3)
AS_LOGGED = "as logged"
READINGS: dict[str, Callable[[Floats], Floats]] = {
    AS_LOGGED: lambda q: q,
    "inverted": rotations.conjugate,
    "scalar-first": lambda q: np.roll(q, -1, axis=1),
}

_ATTITUDES = ("true", *STAR_GROUPS, "estimate")
_SAMPLES, _LEAST_SAMPLES = 400, 10  # in one comparison
_TURN = 0.25  # rad between compared samples: well above noise, yet nearly about one axis
_STRETCHES = 10
_FASTEST = 20.0  # rad/s: a gyro that usually reads more is in degrees


@cache
def axes_matrix(axes: Axes) -> Floats:
    return np.asarray(np.sign(axes)[:, None] * np.eye(3)[np.abs(axes) - 1])


class Agreement:
    """Each misfit is a mean square in rad^2, or NaN if the log cannot tell."""

    def __init__(self, log: Mapping[str, Stream], settings: Settings) -> None:
        mountings = {
            "gyro": settings.gyro.mounting,
            "mag": settings.magnetometer.mounting,
            "sun": settings.sun_sensor.mounting,
            "accel": settings.accelerometer.mounting,
            "star": settings.star_tracker.mounting,
            "star2": settings.star_tracker2.mounting,
            "star3": settings.star_tracker3.mounting,
            **dict.fromkeys(("true", "estimate", "ref"), rotations.IDENTITY),
        }
        self._mounting = {group: rotations.normalize(q) for group, q in mountings.items()}
        sound = {g: sound_samples(log[g], may_be_zero=g == "gyro") for g in mountings if g in log}
        self.log: Log = {g: stream for g, stream in sound.items() if len(stream) >= _LEAST_SAMPLES}
        self.attitudes = [group for group in _ATTITUDES if group in self.log]
        vectors = ("mag", "sun", "accel") if settings.frame == "map" else ("mag", "sun")
        self.vectors = [group for group in vectors if group in self.log]
        self._bias_limit = 3 * settings.gyro.bias_sigma + math.hypot(*settings.initial.bias)
        self.speed = 0.0  # that the gyro reads for a quarter of the time, or more
        if "gyro" in self.log:
            self._integrate(self.log["gyro"], settings.gyro.sampling == "instantaneous")

    def _integrate(self, gyro: Stream, instantaneous: bool) -> None:
        self._seconds = (gyro.times - gyro.times[0]) * 1e-9
        rates = 0.5 * (gyro.values[1:] + gyro.values[:-1]) if instantaneous else gyro.values[1:]
        turns = np.vstack([np.zeros(3), rates * np.diff(self._seconds)[:, None]])
        self._turned = np.cumsum(turns, axis=0).T
        speed = self.speed = float(np.percentile(np.linalg.norm(rates, axis=1), 75))
        self._span = _TURN / max(math.radians(speed) if speed > _FASTEST else speed, 1e-9)

    def reread(self, group: str, reading: str) -> None:
        """Undo a mistake for all later comparisons."""
        self.log[group] = Stream(self.log[group].times, READINGS[reading](self.log[group].values))

    def length_misfit(self) -> float:
        """Between the magnetometer's length and the model field's, as a share of that."""
        if "mag" not in self.log or "ref" not in self.log:
            return math.nan
        mag = self.log["mag"][self._rows("mag")]
        expected = np.linalg.norm(self.log["ref"].values[self._nearest("ref", mag.times)], axis=1)
        return _typical_square(np.linalg.norm(mag.values, axis=1) / expected - 1)

    def truth_misfit(self, group: str, reading: str) -> float:
        rows = self._rows(group)
        truth = self._attitude("true", self._nearest("true", self.log[group].times[rows]))
        return _typical_square(rotations.difference(truth, self._attitude(group, rows, reading)))

    def vector_misfit(
        self, group: str, attitude: str, axes: Axes = XYZ, reading: str = AS_LOGGED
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
        turned = rotations.rotate(self._attitude(attitude, rows, reading), seen)
        return _typical_square(turned - reference)

    def turn_misfit(
        self, group: str, axes: Axes = XYZ, scale: float = 1.0, reading: str = AS_LOGGED
    ) -> float:
        return self.turn_misfits(group, (axes,), scale, reading)[axes]

    def turn_misfits(
        self, group: str, orders: Sequence[Axes], scale: float = 1.0, reading: str = AS_LOGGED
    ) -> dict[Axes, float]:
        """Between how a sensor's directions move in the body, and how the gyro says they should.

        Each order and `scale` are applied to the gyro. A bias within its prior is no mistake.
        """
        if (turns := self._turn_misses(group, orders, scale, reading)) is None:
            return dict.fromkeys(orders, math.nan)
        misses, effect = turns[0].reshape(len(orders), -1), turns[1].reshape(-1, 3)
        bias = misses @ np.linalg.pinv(effect, rcond=1e-3).T
        size = np.linalg.norm(bias, axis=1, keepdims=True)
        bias *= np.minimum(1.0, self._bias_limit / np.maximum(size, 1e-30))
        left = (misses - bias @ effect.T).reshape(turns[0].shape)
        return dict(zip(orders, map(_typical_square, left), strict=True))

    def gyro_bias(self, group: str) -> float:
        """The largest bias on any axis that a sensor's turns show beyond chance, or else zero."""
        if (turns := self._turn_misses(group, (XYZ,), 1.0, AS_LOGGED)) is None:
            return 0.0
        misses, effect = turns[0].ravel(), turns[1].reshape(-1, 3)
        solver = np.linalg.pinv(effect, rcond=0.05)
        bias = solver @ misses
        # Neighbouring misses are alike, so the scatter is that of whole stretches.
        shares = np.array_split(solver * (misses - effect @ bias), _STRETCHES, axis=1)
        sigma = np.linalg.norm([share.sum(axis=1) for share in shares], axis=0)
        return float(np.max(np.abs(bias), where=np.abs(bias) > 5 * sigma, initial=0.0))

    def _turn_misses(
        self, group: str, orders: Sequence[Axes], scale: float, reading: str
    ) -> tuple[Floats, Floats] | None:
        """What the gyro leaves unexplained of each turn under each order, and a bias's effect."""
        if "gyro" not in self.log:
            return None
        seconds = (self.log[group].times - self.log["gyro"].times[0]) * 1e-9
        start = self._rows(group)
        span = min(self._span, np.ptp(seconds) / 20)
        ends = np.stack(
            [start, np.maximum(np.searchsorted(seconds, seconds[start] + span), start + 1)]
        )
        ends = ends[:, ends[1] < len(seconds)]
        ends = ends[:, (seconds[ends[0]] >= 0) & (seconds[ends[1]] <= self._seconds[-1])]
        if ends.shape[1] < _LEAST_SAMPLES:
            return None

        angles = np.stack([np.interp(seconds[ends], self._seconds, a) for a in self._turned], -1)
        logged = scale * (angles[1] - angles[0]) @ np.array([axes_matrix(a).T for a in orders])
        turn = rotations.from_rotation_vector(rotations.rotate(self._mounting["gyro"], logged))
        if group in self.vectors:
            before, after = (self._direction(group, rows)[:, None] for rows in ends)
        else:
            before, after = (rotations.to_matrix(self._attitude(group, r, reading)) for r in ends)
        effect = rotations.skew(before) * np.diff(seconds[ends], axis=0).reshape(-1, 1, 1, 1)
        return rotations.rotate(turn[:, :, None], after) - before, effect

    def _attitude(self, group: str, rows: Stamps, reading: str = AS_LOGGED) -> Floats:
        q = rotations.normalize(READINGS[reading](self.log[group].values[rows]))
        return rotations.multiply(q, rotations.conjugate(self._mounting[group]))

    def _direction(self, group: str, rows: Stamps, axes: Axes = XYZ) -> Floats:
        logged = rotations.normalize(self.log[group].values[rows])
        return rotations.rotate(self._mounting[group], logged @ axes_matrix(axes).T)

    def _rows(self, group: str) -> Stamps:
        count = len(self.log[group])
        return np.linspace(0, count - 1, min(count, _SAMPLES)).astype(np.int64)

    def _nearest(self, group: str, times: Stamps) -> Stamps:
        own = self.log[group].times
        return np.searchsorted(own[:-1] + np.diff(own) // 2, times)


def sound_samples(stream: Stream, may_be_zero: bool = False) -> Stream:
    """In order of time, without repeats and without what is no number."""
    size = np.abs(stream.values).sum(axis=1)
    stream = Stream(stream.times, stream.values)[(size < 1e12) & ((size > 1e-12) | may_be_zero)]
    return stream[np.unique(stream.times, return_index=True)[1]]


def _typical_square(misses: Floats) -> float:
    """A mean square that a few outliers do not move."""
    squares = np.sort(np.sum(misses.reshape(len(misses), -1) ** 2, axis=1))
    return float(np.mean(squares[: int(0.9 * len(squares))]))
