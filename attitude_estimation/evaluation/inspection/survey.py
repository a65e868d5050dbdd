"""What a recording holds, what is wrong with it, and the settings that suit it."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from attitude_estimation import environment
from attitude_estimation.calibration.units import is_normalised
from attitude_estimation.errors import InputError
from attitude_estimation.evaluation.inspection.diagnosis import (
    NAMES,
    Diagnosis,
    cures,
    examine,
    wrong_positions,
)
from attitude_estimation.evaluation.inspection.noise import (
    GyroNoise,
    Level,
    fresh_rows,
    gyro_noise,
    white_noise,
)
from attitude_estimation.evaluation.inspection.streams import Survey, survey
from attitude_estimation.evaluation.inspection.turns import fit_turns
from attitude_estimation.evaluation.report import Finding, duration, number
from attitude_estimation.recordings import Recording, open_recording
from attitude_estimation.recordings.groups import SENSORS
from attitude_estimation.samples import STAR_GROUPS, Log, Stream
from attitude_estimation.settings import (
    Settings,
    flatten,
    load_settings,
    override,
    specs,
)

NOISE_KEYS = {
    "mag": "magnetometer.sigma",
    "accel": "accelerometer.sigma",
    "sun": "sun_sensor.sigma",
    **{group: f"star_tracker{group[4:]}.sigma" for group in STAR_GROUPS},
}
_OPENING = 200_000  # samples in which mistakes are sought
_ROUNDS = 4  # one mistake can hide another
_LARGE_OFFSET = 0.3  # of the field
_FASTEST = 70.0  # rad/s: the range of the fastest usual gyros
_DIFFERENT = 1.5  # a measured noise this many times the stated one is worth a change


@dataclass
class Inspection:
    """`settings` are the given ones with every piece of advice taken, and all else follows them."""

    recording: Recording
    settings: Settings
    findings: list[Finding] = field(default_factory=list)
    streams: dict[str, Survey] = field(default_factory=dict)
    sizes: dict[str, float] = field(default_factory=dict)  # median length of each vector, SI
    gyro: GyroNoise | None = None
    noise: dict[str, Level] = field(default_factory=dict)

    def take(self, findings: Sequence[Finding]) -> bool:
        """Keep the findings and follow their advice. Returns whether a setting changed."""
        before = self.settings
        for finding in findings:
            if finding not in self.findings:
                self.findings.append(finding)
                self.settings = override(self.settings, cures([finding]))
        return self.settings != before


def inspect(
    inputs: Sequence[Path], settings: Settings, progress: Callable[[float], None] = lambda _: None
) -> Inspection:
    result = Inspection(open_recording(inputs, settings), settings)
    diagnosis = Diagnosis()
    for _ in range(_ROUNDS):
        read_as = result.settings.input
        opening = _opening(result.recording)
        is_moved = result.take(list(_misplaced(opening, result)))
        if not (is_moved or result.take(list(wrong_positions(opening, result.settings)))):
            _choose_ground(opening, result)
            earlier = {check: True for check, decided in diagnosis.decided.items() if decided}
            diagnosis = _mistakes(_referenced(opening, result), result.settings)
            diagnosis.decided |= earlier
            result.take(diagnosis.findings)
        if result.settings.input == read_as:
            break
        result.recording = open_recording(inputs, result.settings)

    def blocks() -> Iterator[Log]:
        for block in result.recording.blocks():
            yield block
            progress(result.recording.progress)

    result.streams, log = survey(blocks())
    result.sizes = {
        g: _size(s) for g, s in log.items() if s.values.shape[1] == 3 and g != "geodetic"
    }
    result.gyro = gyro_noise(log["gyro"], log.get("true_rate")) if "gyro" in log else None
    result.noise = {g: level for g in NOISE_KEYS if g in log and (level := white_noise(log[g]))}
    result.take([*_field_findings(_referenced(opening, result), result.settings)])
    result.take([*_noise_findings(result), *_stream_findings(result), *_held_readings(log)])
    result.findings += [Finding("note", text) for text in result.recording.notices]
    is_sound = not any(finding.level in ("problem", "warning") for finding in result.findings)
    result.findings += [f for f in diagnosis.scope() if is_sound or f.level != "good"]
    return result


def _size(stream: Stream) -> float:
    return float(np.median(np.linalg.norm(stream.values, axis=1)))


def _opening(recording: Recording) -> Log:
    blocks, count = [], 0
    for block in recording.blocks():
        blocks.append(block)
        count += sum(map(len, block.values()))
        if count > _OPENING:
            break
    return survey(blocks)[1]


def _referenced(log: Log, result: Inspection) -> Log:
    """The log with the model field. Without an altitude, say, there is still much to show."""
    try:
        return environment.add_references(log, result.settings)
    except InputError as error:
        if (finding := Finding("problem", str(error))) not in result.findings:
            result.findings.append(finding)
        return log


def _mistakes(log: Log, settings: Settings) -> Diagnosis:
    found = examine(log, settings)
    fit = fit_turns(log["gyro"], log["mag"]) if {"gyro", "mag"} <= set(log) else None
    if fit and fit.offset > _LARGE_OFFSET:  # the axes are right, though no direction agrees
        found.findings = [f for f in found.findings if not re.search(r"(mag|gyro)\.axes", f.advice)]
    if fit:
        found.note("gyro", "unit", True)
    return found


def _misplaced(log: Log, result: Inspection) -> Iterator[Finding]:
    """Mistakes that would mislead the comparison of sensors."""
    if "pos" in log and 6_300 < _size(log["pos"]) < 500_000:
        text = f"The position looks to be in km: it is {number(_size(log['pos']))} from the centre."
        yield Finding("problem", text, "Set input.pos.unit=km.")
    rates = log.get("gyro", log.get("accel"))
    if rates is None or "mag" not in log:
        return
    fits = {
        unit: fit
        for unit, factor in (("rad/s", 1.0), ("deg/s", math.radians(1)))
        if (fit := fit_turns(Stream(rates.times, rates.values * factor), log["mag"]))
    }
    unit = min(fits, key=lambda name: fits[name].left, default="")
    names = result.recording.sources.get("accel", "").split(", ")
    if (
        unit
        and "gyro" not in log
        and len(names) == 3
        and all(re.fullmatch(r"\w+", n) for n in names)
    ):
        yield Finding(
            "problem",
            f"{', '.join(names)} look to be gyro rates in {unit}: the field turns as they say.",
            f"Set input.gyro.columns=[{','.join(names)}] and input.gyro.unit={unit}.",
        )
    elif unit == "deg/s" and "gyro" in log:
        text = "The gyro looks to be in deg/s: the magnetometer turns 57 times less."
        yield Finding("problem", text, "Set input.gyro.unit=deg/s.")


def _choose_ground(log: Log, result: Inspection) -> None:
    settings = result.settings
    is_aloft = settings.orbit.tle or not {"pos", "star", "sun"}.isdisjoint(log)
    if settings.frame == "map" or is_aloft or "accel" not in log:
        return
    if 0.5 < _size(log["accel"]) < 30:  # in m/s^2, or in g
        own = {k: v for k, v in flatten(settings).items() if v != specs(Settings)[k].default}
        result.settings = load_settings("ground_imu", own)
        text = "The accelerometer feels gravity, so the settings start from those of ground_imu."
        result.findings.append(Finding("note", text))


def _field_findings(log: Log, settings: Settings) -> Iterator[Finding]:
    if "mag" not in log:
        return
    mag, fit = log["mag"], fit_turns(log["gyro"], log["mag"]) if "gyro" in log else None
    if is_normalised(mag.values):
        text = "Every magnetometer reading was scaled to one length, which hides its offset."
        yield Finding("warning", text, "Log the raw readings, unless they were calibrated first.")
    cause = ""
    if "ref" in log and len(log["ref"]):
        ref = log["ref"]
        rows = np.maximum(np.searchsorted(ref.times, mag.times, "right") - 1, 0)
        misses = np.linalg.norm(mag.values, axis=1) - np.linalg.norm(ref.values[rows], axis=1)
        miss = float(np.median(np.abs(misses)))
        noise = white_noise(Stream(mag.times, misses[:, None]))
        if miss > max(3 * settings.magnetometer.sigma, 3 * noise.value if noise else 0, 3e-7):
            cause = f"its strength is typically {number(miss * 1e9, 3)} nT off the model's"
    elif settings.frame == "eci" and {"pos", "geodetic"}.isdisjoint(log):
        text = "The magnetometer has no model field to be compared with."
        yield Finding("warning", text, "Give orbit.tle, or log the position or the model field.")
    if not cause and fit and fit.offset > _LARGE_OFFSET:
        cause = f"its offset is about {fit.offset:.1f} times the field"
    if cause and not settings.magnetometer.is_corrected:
        advice = "Set magnetometer.calibration=online." if "ref" in log else "Run calibrate."
        yield Finding("warning", f"The magnetometer is not calibrated: {cause}.", advice)
    if fit and fit.offset > _LARGE_OFFSET and settings.magnetometer.calibration == "online":
        yield Finding(
            "note",
            "With so large an offset, the online calibration may not settle within a short log.",
            "Run calibrate first, and give its calibration.yaml as magnetometer.calibration.",
        )
    # A field that turns with the orbit, or that is not calibrated, passes for a small bias.
    if fit and fit.gyro_bias > max(3 * settings.gyro.bias_sigma, 0.02):
        text = f"The gyro's bias is roughly {math.degrees(fit.gyro_bias):.2g} deg/s."
        yield Finding("warning", text, f"Set gyro.bias_sigma={fit.gyro_bias:.1g}.")


def _noise_findings(result: Inspection) -> Iterator[Finding]:
    stated: dict[str, Any] = flatten(result.settings)
    levels = {NOISE_KEYS[group]: (NAMES[group], level) for group, level in result.noise.items()}
    if result.gyro:
        levels |= {"gyro.arw": ("gyro", result.gyro.arw), "gyro.rrw": ("gyro", result.gyro.rrw)}
    for key, (name, level) in levels.items():
        now = math.sqrt(np.mean(np.square(stated[key])))
        # The other settings also cover errors that samples alone do not show.
        may_fall = result.settings.frame == "eci" and key.startswith(("gyro.arw", "star"))
        if level.is_bound or (level.value < _DIFFERENT * now and not may_fall):
            continue
        if level.value > _DIFFERENT * now or now > _DIFFERENT * level.value:
            is_low = level.value > now
            ratio = number(max(level.value, now) / min(level.value, now), 2) if now else "many"
            text = (
                f"{key} is {ratio} times too {'low' if is_low else 'high'}: the {name} shows "
                f"{level.value:.2g} {specs(Settings)[key].unit}."
            )
            value = f"{level.value:.2g}"
            if key.startswith("star") and max(level.by_axis) > 2 * min(level.by_axis) > 0:
                value = f"[{','.join(f'{sigma:.2g}' for sigma in level.by_axis)}]"
            yield Finding("warning" if is_low else "note", text, f"Set {key}={value}.")


def _held_readings(log: Log) -> Iterator[Finding]:
    for group in (g for g in SENSORS if g in log):
        if (hold := 1 / fresh_rows(log[group].values).mean()) > 1:
            text = f"Each reading of the {NAMES[group]} is held for {hold:.2g} rows."
            yield Finding("note", f"{text} Its noise is that of the new readings.")


def _stream_findings(result: Inspection) -> Iterator[Finding]:
    for group, stream in result.streams.items():
        if group in SENSORS and stream.invalid > 0.9 * stream.samples:
            text = f"The {NAMES[group]} has only {stream.samples - stream.invalid:,} valid samples."
            yield Finding("problem", text, "Check that the right topic or columns are read.")
        if group == "gyro" and result.sizes.get(group, 0.0) > _FASTEST:
            text = f"The gyro reads {result.sizes[group]:.0f} rad/s, which no usual gyro can."
            yield Finding("problem", text, "Check input.gyro.unit.")
        if group in SENSORS and stream.gaps:
            text = (
                f"The {NAMES[group]} has {stream.gaps:,} gap{'s' * (stream.gaps > 1)}. The longest "
                f"lasts {duration(stream.longest_gap)}, from {duration(stream.gap_at)} in."
            )
            is_serious = group == "gyro" and stream.longest_gap > 10 * stream.step
            yield Finding("warning" if is_serious else "note", text)
