"""Every fault that the estimator should survive, done to a sound log."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from attitude_estimation import rotations
from attitude_estimation.samples import NANOSECONDS, Log, Stream, join_streams
from attitude_estimation.settings import Settings

_SENSORS = ("gyro", "star", "mag", "sun")
_NOT_NUMBERS = (np.nan, np.inf, -np.inf, 1e300)
_IMPOSSIBLE_COVARIANCES = (
    np.diag([1e-9, -1e-9, 1e-9]),
    np.array([[1.0, 2.0, 0.0], [2.0, 1.0, 0.0], [0.0, 0.0, 1.0]]) * 1e-9,
    np.diag([1e-9, 0.0, 1e-9]),
    np.diag([np.inf, 1e-9, 1e-9]),
    np.full((3, 3), np.nan),
)


@dataclass
class Scene:
    """A log, and the span of one fault. Its `arrival` keeps the true time, whatever the stamps."""

    log: Log
    settings: Settings
    rng: np.random.Generator
    start: int  # ns
    stop: int

    def pick(self, choices: Sequence[Any]) -> Any:
        return choices[int(self.rng.integers(len(choices)))]

    def sensor(self, among: Sequence[str] = _SENSORS) -> str:
        return str(self.pick([group for group in among if group in self.log]))

    def rows(self, group: str, share: float = 1.0) -> NDArray[np.intp]:
        """Some of the samples that are delivered while the fault lasts."""
        delivery = self.log[group].delivery
        during = np.flatnonzero((delivery >= self.start) & (delivery < self.stop))
        return during[self.rng.random(len(during)) < share]

    def drop(self, group: str) -> None:
        self.log[group] = self.log[group][
            np.delete(np.arange(len(self.log[group])), self.rows(group))
        ]

    def seconds(self, low: float, high: float, size: int | None = None) -> Any:
        """Nanoseconds, even in the logarithm."""
        draw = np.exp(self.rng.uniform(np.log(low), np.log(high), size))
        return np.int64(draw * NANOSECONDS)

    @property
    def inputs(self) -> list[str]:
        return [group for group in self.log if not group.startswith("true")]


def own_copy(log: Log) -> Log:
    """A log that faults may write to, with every array present."""
    return {
        group: Stream(
            s.times.copy(),
            s.values.copy(),
            np.zeros((len(s), 3, 3)) if s.covariance is None else s.covariance.copy(),
            s.delivery.copy(),
        )
        for group, s in log.items()
    }


def missed_turn(scene: Scene) -> None:
    """The body turns by 90 deg at once, unseen by the gyro. It is the past that is made false."""
    scene.stop = scene.start
    turn = rotations.from_rotation_vector(np.pi / 2 * rotations.normalize(scene.rng.normal(size=3)))
    truth = scene.log["true"]
    for group in set(scene.log) & {"star", "mag", "sun"}:
        stream = scene.log[group]
        before = stream.times < scene.start
        if group == "star":
            stream.values[before] = rotations.multiply(turn, stream.values[before])
        else:
            q = truth.values[np.searchsorted(truth.times, stream.times[before])]
            in_body = rotations.multiply(rotations.conjugate(rotations.multiply(turn, q)), q)
            stream.values[before] = rotations.rotate(in_body, stream.values[before])


def falsify_fixes(scene: Scene, share: float | None = None) -> None:
    """Each is off by 0.001 to 1 rad on each axis."""
    rows = scene.rows("star", share or scene.pick((0.03, 0.3, 1.0)))
    errors = scene.rng.normal(size=(len(rows), 3)) * 10 ** scene.rng.uniform(-3, 0, (len(rows), 1))
    fixes = scene.log["star"].values
    fixes[rows] = rotations.multiply(fixes[rows], rotations.from_rotation_vector(errors))


def _spikes(scene: Scene) -> None:
    group = scene.sensor(("gyro", "mag", "sun"))
    rows, values = scene.rows(group, 0.1), scene.log[group].values
    values[rows] += scene.rng.normal(0.0, np.abs(values).mean(), (len(rows), 3))


def _stuck(scene: Scene) -> None:
    group = scene.sensor()
    rows, values = scene.rows(group), scene.log[group].values
    values[rows] = values[rows[:1]]


def _saturated(scene: Scene) -> None:
    group = scene.sensor(("gyro", "mag"))
    limit = (scene.settings.gyro if group == "gyro" else scene.settings.magnetometer).range
    scene.log[group].values[scene.rows(group), scene.rng.integers(3)] = scene.pick((-limit, limit))


def _wrong_unit(scene: Scene) -> None:
    scene.log["mag"].values[scene.rows("mag")] *= scene.pick((1e4, 1e6, 1e9))


def _not_a_number(scene: Scene) -> None:
    group = scene.pick(scene.inputs)
    rows = scene.rows(group, scene.pick((0.05, 1.0)))
    columns = scene.rng.integers(3, size=len(rows))
    scene.log[group].values[rows, columns] = scene.rng.choice(_NOT_NUMBERS, len(rows))


def _zeros(scene: Scene) -> None:
    group = scene.sensor(("star", "mag", "sun"))
    scene.log[group].values[scene.rows(group, scene.pick((0.2, 1.0)))] = 0.0


def _impossible_covariance(scene: Scene) -> None:
    group = scene.sensor()
    stated: Any = scene.log[group].covariance
    stated[scene.rows(group, scene.pick((0.2, 1.0)))] = scene.pick(_IMPOSSIBLE_COVARIANCES)


def _dead_gyro(scene: Scene) -> None:
    scene.drop("gyro")


def _outage(scene: Scene) -> None:
    scene.drop(scene.sensor(("star", "mag", "sun", "ref")))


def _gap(scene: Scene) -> None:
    for group in scene.inputs:
        scene.drop(group)


def _delay(scene: Scene, groups: Sequence[str], low: float, high: float) -> None:
    window = scene.settings.timing.window or 1.0
    for group in groups:
        rows = scene.rows(group)
        scene.log[group].delivery[rows] += scene.seconds(low * window, high * window, len(rows))
    scene.stop += round(high * window * NANOSECONDS)


def _out_of_order(scene: Scene) -> None:
    _delay(scene, scene.inputs, 0.01, 0.9)


def _too_late(scene: Scene) -> None:
    _delay(scene, [scene.sensor()], 1.1, 4.0)


def _repeats(scene: Scene) -> None:
    group = scene.sensor()
    scene.log[group] = join_streams([scene.log[group], scene.log[group][scene.rows(group, 0.5)]])


def _jump_forward(scene: Scene) -> None:
    scene.stop, jump = scene.start, scene.seconds(5, 3600)
    for stream in scene.log.values():
        stream.times[stream.times >= scene.start] += jump


def _wild_stamp(scene: Scene) -> None:
    scene.stop = scene.start + NANOSECONDS
    group = scene.sensor()
    scene.log[group].times[scene.rows(group)[:1]] += scene.pick((-1, 1)) * scene.seconds(30, 1e9)


def _zero_stamps(scene: Scene) -> None:
    group = scene.sensor()
    scene.log[group].times[scene.rows(group)] = 0


def _clocks_apart(scene: Scene) -> None:
    group = scene.sensor()
    scene.log[group].times[scene.rows(group)] += scene.pick((-1, 1)) * scene.seconds(5, 1e6)


def _jump_back(scene: Scene) -> None:
    """The log plays up to the fault's stop, and loops back to its start."""
    for group in scene.inputs:
        stream = scene.log[group]
        first, again = stream[stream.delivery < scene.stop], stream[stream.delivery >= scene.start]
        first.delivery[:] -= scene.stop - scene.start
        scene.log[group] = join_streams([first, again])
    scene.stop = scene.start


# In the order in which they must be applied: values, then delivery, then stamps.
FAULTS: dict[str, Callable[[Scene], None]] = {
    "turn that the gyro missed": missed_turn,
    "false fixes": falsify_fixes,
    "spikes": _spikes,
    "stuck sensor": _stuck,
    "saturated sensor": _saturated,
    "field in the wrong unit": _wrong_unit,
    "zero quaternion or vector": _zeros,
    "NaN, infinity or 1e300": _not_a_number,
    "impossible covariance": _impossible_covariance,
    "dead gyro": _dead_gyro,
    "outage of one sensor": _outage,
    "gap in all data": _gap,
    "out of order": _out_of_order,
    "later than the window": _too_late,
    "repeated samples": _repeats,
    "clock jumps forward": _jump_forward,
    "one wild stamp": _wild_stamp,
    "zero stamps": _zero_stamps,
    "one sensor's clock apart": _clocks_apart,
    "clock jumps back": _jump_back,
}
