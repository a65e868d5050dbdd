"""What is wrong with a live estimator's inputs, and the cure. Times are those of the stamps."""

import math
from collections import Counter, deque
from collections.abc import Iterator
from concurrent.futures import Executor
from itertools import islice

import numpy as np

from attitude_estimation.estimator.health import Health
from attitude_estimation.evaluation.monitoring.intake import Feed, Intake
from attitude_estimation.evaluation.monitoring.search import Search
from attitude_estimation.samples import NANOSECONDS
from attitude_estimation.sensors import SECTIONS
from attitude_estimation.settings import Settings

_SPAN = 5.0  # s over which counts are judged, and so for which an event is reported
_SILENCE = 2.0  # s at least
_MOSTLY = 0.75  # of a sensor's samples
_FEWEST = 5  # samples, to speak of a share
_SHAKING = 0.3  # m/s^2 RMS, far above an accelerometer's noise
_AT_ODDS = 3  # calls
_STEADY = ("gyro", "accel", "mag")  # others fall silent when they are blinded


class Monitor:
    """Call `problems` about once a second, and `notes` after it."""

    def __init__(self, intake: Intake, executor: Executor | None = None) -> None:
        self._intake, self._executor = intake, executor
        self._history: deque[tuple[float, Counter[str]]] = deque([(0.0, Counter())])
        self._recent: Counter[str] = Counter()  # what has been counted within the span
        self._elapsed, self._newest = 0.0, 0  # a clock that steps of the stamps leave alone
        self.forget_mistakes()

    @property
    def drops_stamps(self) -> bool:
        return bool(self._recent["late"] or self._recent["wild"])

    def forget_mistakes(self) -> None:
        """For new settings, under which the samples so far say nothing."""
        self._at_odds = 0
        self._search = Search(self._elapsed, self._executor)
        for feed in self._intake.feeds.values():
            feed.recent.clear()

    def problems(self, health: Health, settings: Settings) -> list[str]:
        """Sentences with a cause and a cure, the likeliest first. Empty if all is well."""
        self._count(health)
        ignored = () if settings.frame == "map" else ("accel",)
        feeds = [
            feed
            for group, feed in self._intake.feeds.items()
            if feed.count and group not in ignored and getattr(settings, SECTIONS[group]).enabled
        ]
        problems = [problem for feed in feeds for problem in self._of_sensor(feed, health)]
        problems += [f"Waiting for {health.waiting_for}."] if health.waiting_for else []
        problems += health.notices
        problems += [
            f"A sample of {SECTIONS[group]} has {feed.other_width} readings, but its settings "
            f"describe {feed.width}, so it is not used."
            for group, feed in self._intake.feeds.items()
            if feed.other_width
        ]
        problems += self._of_stamps(settings)
        if self._recent["restarts"]:
            problems.append(
                "The attitude was lost, and has been acquired afresh: after a gap, a saturated or "
                "corrupt gyro, or a sensor that contradicted it. If that recurs, set gyro.range "
                "and check units and axes."
            )
        findings = self._search.findings(feeds, settings, self._elapsed, self._disagree(health))
        return [f"{f.text} {f.advice}".strip() for f in findings] + problems

    def notes(self) -> list[str]:
        """What the drivers do that has been made good, and is no cause for a warning."""
        notes = {
            "gyro spread": "Samples that share a stamp are spread out.",
            "accelerations alone": "Rates and accelerations come in separate messages.",
            "zero rates": "The gyro reads exactly zero at times, which is taken for rest.",
        }
        return [note for name, note in notes.items() if self._recent[name] >= _FEWEST]

    def _disagree(self, health: Health) -> bool:
        """Whether the sensors have been at odds for a while, as after a wrong unit or axis."""
        rejects = any(self._mostly(group, "rejected") for group in health.sensors)
        is_odd = health.is_contradicted or rejects or bool(self._recent["restarts"])
        self._at_odds = self._at_odds + 1 if is_odd else max(self._at_odds - 1, 0)
        self._at_odds = min(self._at_odds, _AT_ODDS)
        return self._at_odds == _AT_ODDS

    def _mostly(self, group: str, fate: str) -> bool:
        count = self._recent[f"{group} count"]
        return count >= _FEWEST and self._recent[f"{group} {fate}"] > _MOSTLY * count

    def _count(self, health: Health) -> None:
        intake = self._intake
        stamps = [feed.recent[-1][0] for feed in intake.feeds.values() if feed.recent]
        newest = max(stamps, default=self._newest)
        step = (newest - self._newest) / NANOSECONDS
        self._elapsed += step if 0 < step < _SPAN / 2 else _SPAN / 2 if step > 0 else 1.0
        self._newest = newest

        counts = {**health.counts, "resets": health.resets, "zero rates": intake.zero_rates}
        counts["accelerations alone"] = intake.accelerations_alone
        for group, feed in intake.feeds.items():
            if feed.count:
                counts |= {f"{group} {n}": getattr(feed, n) for n in ("count", "marked", "spread")}
        for group, sensor in health.sensors.items():
            names = "rejected", "invalid", "saturated"
            counts |= {f"{group} {name}": getattr(sensor, name) for name in names}
        while len(self._history) > 1 and self._elapsed - self._history[1][0] >= _SPAN:
            self._history.popleft()
        self._recent = Counter(counts) - self._history[0][1]
        self._history.append((self._elapsed, Counter(counts)))

    def _of_sensor(self, feed: Feed, health: Health) -> Iterator[str]:
        group, name, recent = feed.group, SECTIONS[feed.group], self._recent
        if self._mostly(group, "marked"):
            yield (
                f"The {name}'s covariance is -1 or huge, which says that its samples are to be "
                f"ignored. If they are sound, set {name}.use_covariance to false."
            )
        elif self._mostly(group, "invalid") or (group == "gyro" and recent["gyro invalid"]):
            yield (
                f"Samples are being dropped ({group} invalid: {health.sensors[group].invalid}): "
                "they are no numbers, zero or out of range. Look at the driver."
            )
        elif group in _STEADY and (silence := self._silence(feed)):
            yield f"The {name} has been silent for {silence:.0f} s. Look at its driver and cable."
        if group == "gyro" and self._is_zero_in_motion():
            yield (
                "The gyro reads exactly zero while the accelerometer shows motion. "
                "Look at its driver, and turn off any dead band."
            )
        if recent[f"{group} saturated"]:
            yield (
                f"Samples are being dropped ({group} saturated: {health.sensors[group].saturated})."
                f" Choose a wider range on the {name}."
            )
        if self._mostly(group, "rejected"):
            cure = "Look for iron or currents near it, and check" if group == "mag" else "Check"
            yield f"Most of the {name}'s samples are rejected. {cure} its mounting, axes and sigma."

    def _is_zero_in_motion(self) -> bool:
        """Zeros pass for rest, and a multirotor's accelerometer would never contradict them."""
        rates, forces = self._recent["gyro count"], self._recent["accel count"]
        if min(rates, forces) < _FEWEST or self._recent["zero rates"] < rates:
            return False
        newest = islice(reversed(self._intake.feeds["accel"].recent), forces)
        values = [force for _, force in newest if math.isfinite(sum(force))]
        with np.errstate(all="ignore"):
            return bool(values and np.linalg.norm(np.std(values, axis=0)) > _SHAKING)

    def _silence(self, feed: Feed) -> float:
        """Seconds without a sample, if they are many for this sensor; else 0."""
        if len(feed.recent) < _FEWEST or self._recent[f"{feed.group} count"]:
            return 0.0
        last, earlier = feed.recent[-1][0], feed.recent[-_FEWEST][0]
        silence = abs(self._newest - last) / NANOSECONDS
        return silence if silence > max(_SILENCE, (last - earlier) / NANOSECONDS) else 0.0

    def _of_stamps(self, settings: Settings) -> Iterator[str]:
        recent = self._recent
        if recent["resets"] and settings.frame == "map":
            yield "The clock stepped back. Let it slew, or leave one source on each topic."
        if dropped := [f"{n}: {recent[n]}" for n in ("late", "wild", "failed_steps") if recent[n]]:
            yield f"Samples are being dropped ({', '.join(dropped)})."
        if recent["duplicates"] > max(recent["gyro count"] / 2, _FEWEST):
            yield "Many samples repeat a stamp, and are dropped. Stamp each with its own time."
