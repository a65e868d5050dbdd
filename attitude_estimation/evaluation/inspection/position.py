"""What is wrong with a log's position: its frame, its clock, or its distance for the field model.

Neither check needs the attitude. The frame shows in whether the positions obey gravity, and the
clock in the field's strength along the orbit.
"""

import math
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

import numpy as np

from attitude_estimation import environment
from attitude_estimation.environment import frames, geomagnetism, references
from attitude_estimation.environment.earth import GM
from attitude_estimation.environment.ephemeris import field_in_orbit
from attitude_estimation.environment.timescales import to_unix
from attitude_estimation.errors import InputError
from attitude_estimation.recordings.scales import lead_on_utc
from attitude_estimation.samples import NANOSECONDS, Floats, Stamps, Stream
from attitude_estimation.settings import Settings

Mistake = tuple[str, dict[str, Any]]  # a sentence, and the settings that cure it

_FEWEST_SAMPLES, _MOST_SAMPLES = 150, 1500
_SPACING = 120.0  # s between the positions of a triple, so that their noise hardly counts
_OBEYS_GRAVITY = 0.03  # of it; the Earth's oblateness is 0.003, and Coriolis' term 0.1
_FAR_BETTER = 4.0
_OFFSETS = np.arange(-900.0, 901.0, 60.0)  # s
_SURE = 5.0  # standard deviations
_LEAST_OFFSET = 3.0  # s; less is within what an element set or a field model is good for
_CLEARLY_BETTER = 1.2  # in RMS
_MODEL_ERROR = 1e-7  # T, of IGRF in low orbit
_MODEL_ERROR_TIME = 300.0  # s


def position_mistakes(log: Mapping[str, Stream], settings: Settings) -> list[Mistake]:
    """The first mistake that the opening of a log shows clearly, since it may hide the next."""
    if settings.frame != "eci":
        return []
    try:
        found = (
            _wrong_frame(log, settings)
            or _beyond_field_model(log, settings)
            or _wrong_clock(log, settings)
        )
    except InputError:  # a place that cannot be used at all is named where the field is computed
        return []
    return [found] if found else []


def _wrong_frame(log: Mapping[str, Stream], settings: Settings) -> Mistake | None:
    places = references.logged_positions({"pos": log["pos"]}, settings) if "pos" in log else None
    if not places:
        return None
    unix, first = np.unique(to_unix(places.times, environment.epoch_stamp(settings)), True)
    stated, as_read = settings.input.pos.frame, places.values[first]
    other = "eci" if stated == "ecef" else "ecef"
    logged = frames.turn(frames.from_eci(stated, unix), as_read)
    reread = _gravity_misfit(unix, frames.turn_back(frames.from_eci(other, unix), logged))
    if not (reread < _OBEYS_GRAVITY and _gravity_misfit(unix, as_read) > _FAR_BETTER * reread):
        return None
    kinds = ("inertial", "Earth-fixed") if other == "eci" else ("Earth-fixed", "inertial")
    text = "The position is {}, but is read as {}: only so does it follow an orbit."
    return text.format(*kinds), {"input.pos.frame": other}


def _gravity_misfit(unix: Stamps, position: Floats) -> float:
    """How far the typical acceleration is from gravity, as a share of it."""
    seconds = (unix - unix[0]) / NANOSECONDS
    if len(seconds) < 3:
        return math.inf
    stride = int(np.clip(_SPACING / np.median(np.diff(seconds)), 1, (len(seconds) - 1) // 2))
    rows = _thinned(len(seconds) - 2 * stride) + stride * np.arange(3)[:, None]
    (before, after), r = np.diff(seconds[rows], axis=0)[..., None], position[rows]
    acceleration = 2 * ((r[2] - r[1]) / after - (r[1] - r[0]) / before) / (before + after)
    g = -GM * r / np.linalg.norm(r, axis=2, keepdims=True) ** 3
    # Numerov's mean of gravity over the triple, for uneven steps.
    early = (before**2 + before * after - after**2) / (6 * before * (before + after))
    late = (after**2 + before * after - before**2) / (6 * after * (before + after))
    gravity = early * g[0] + (1 - early - late) * g[1] + late * g[2]
    misses = np.linalg.norm(acceleration - gravity, axis=1) / np.linalg.norm(g[1], axis=1)
    return float(np.median(misses))


def _beyond_field_model(log: Mapping[str, Stream], settings: Settings) -> Mistake | None:
    if not log.get("mag"):
        return None
    times = log["mag"].times[_thinned(len(log["mag"]))]
    found = references.positions_at(times, log, settings)
    text = geomagnetism.range_warning(found[1]) if found else ""
    return (text, {}) if text else None


def _wrong_clock(log: Mapping[str, Stream], settings: Settings) -> Mistake | None:
    if not log.get("mag"):
        return None
    mag = log["mag"][np.flatnonzero(np.isfinite(log["mag"].values.sum(axis=1)))]
    mag = mag[np.argsort(mag.times)[_thinned(len(mag))]]
    group = next((g for g in ("pos", "geodetic") if log.get(g)), "")
    if not len(mag) or not (group or environment.has_orbit(settings)):
        return None
    is_inertial = group == "pos" and settings.input.pos.frame != "ecef"
    model, epoch = geomagnetism.FieldModel(settings.field), environment.epoch_stamp(settings)
    places = {"pos": found} if (found := references.logged_positions(log, settings)) else {}

    @cache
    def strength(offset: float) -> Floats:
        """Of the model field at each reading, if `offset` is added to the position's stamps."""
        earlier, strengths = mag.times - round(offset * NANOSECONDS), np.full(len(mag), np.nan)
        if served := references.positions_at(earlier, places, settings):
            known, position = served
            unix = to_unix((mag.times if is_inertial else earlier)[known], epoch)
            strengths[known] = _field_strength(model, unix, position)
        return strengths

    offset, sigma = _fit_offset(mag, strength)
    if not abs(offset) > max(_SURE * sigma, _LEAST_OFFSET):
        return None
    scales = {name: lead_on_utc(name, mag.times, settings) / NANOSECONDS for name in ("gps", "tai")}
    scale = min(scales, key=lambda name: abs(abs(offset) - scales[name]))
    text = (
        f"The {'position' if group else 'orbit'} is {abs(offset):.1f} s "
        f"{'ahead of' if offset > 0 else 'behind'} the magnetometer, to within {sigma:.1f} s, "
        "as the field's strength shows."
    )
    is_scale = abs(abs(offset) - scales[scale]) < max(3 * sigma, 1.0) < scales["gps"] / 2
    if is_scale:
        offset = math.copysign(scales[scale], offset)
        text += f" {scale.upper()} time and UTC differ by {scales[scale]:.0f} s."
    if group:
        key = f"input.{group}.time_offset"
        return text, {key: round(getattr(settings.input, group).time_offset + offset, 1)}
    if is_scale and offset > 0 and settings.input.time.scale in ("", "utc"):
        return text, {"input.time.scale": scale}
    return f"{text} Check the recording's clock, and the age of the orbit's elements.", {}


def _field_strength(model: geomagnetism.FieldModel, unix: Stamps, position: Floats) -> Floats:
    """Along an orbit, in the order of time. Within a second it follows a line to 0.1 nT."""
    second, is_knot = unix // NANOSECONDS, np.ones(len(unix), dtype=bool)
    is_knot[1:-1] = second[:-2] != second[2:]
    strength = np.linalg.norm(field_in_orbit(model, unix[is_knot], position[is_knot]), axis=1)
    return np.interp(unix - unix[0], unix[is_knot] - unix[0], strength) if len(unix) else strength


def _fit_offset(mag: Stream, strength: Callable[[float], Floats]) -> tuple[float, float]:
    """The offset at which some calibration fits the readings to the strength, and its sigma.

    Whatever b and D are, the squared strength is a quadratic in the readings: a linear fit.
    """
    raw, seconds = mag.values, (mag.times - mag.times[0]) / NANOSECONDS
    centred = raw - np.median(raw, axis=0)
    padded = np.column_stack([centred / (np.median(np.abs(centred)) or 1.0), np.ones(len(raw))])
    left, right = np.triu_indices(4)
    terms = padded[:, left] * padded[:, right]

    def unexplained(field: Floats, others: Floats, rows: Any) -> Floats:
        design = terms[rows] / field[rows, None]
        return others[rows] - design @ np.linalg.lstsq(design, others[rows], rcond=None)[0]

    def sound(field: Floats) -> Any:
        """The readings that have a field, without spikes."""
        rows = np.flatnonzero(np.isfinite(field) & (np.abs(padded).max(axis=1) < 20))
        for _ in range(2 if len(rows) > _FEWEST_SAMPLES else 0):
            misses = np.abs(unexplained(field, field, rows))
            rows = rows[misses <= 8 * np.median(misses)]
        return rows

    def misfit(offset: float) -> float:
        rows = sound(field := strength(offset))
        is_enough = len(rows) > max(_FEWEST_SAMPLES, len(raw) / 2)
        return float(np.std(unexplained(field, field / 2, rows))) if is_enough else math.inf

    misfits = [misfit(offset) for offset in _OFFSETS]
    offset = float(_OFFSETS[np.argmin(misfits)])
    for _ in range(8):
        if not (math.isfinite(misfit(offset)) and abs(offset) < _OFFSETS[-1]):
            break
        field = strength(offset)
        slope = strength(offset + 0.5) - strength(offset - 0.5)
        rows = sound(field + 0 * slope)
        misses, slope = unexplained(field, np.column_stack([field / 2, slope]), rows).T
        if not (weight := slope @ slope):
            break
        step = -(slope @ misses) / weight
        offset += float(step)
        if abs(step) < 0.01:
            lasting = np.mean(misses[1:] * misses[:-1])
            if misfit(0.0) < _CLEARLY_BETTER * misfit(offset):
                break  # a bias that drifts with the orbit's heat fits an offset a little
            return offset, _sigma(seconds[rows], slope / weight, lasting, misses.var())
    return 0.0, math.inf


def _sigma(seconds: Floats, weights: Floats, lasting: float, white: float) -> float:
    """Of a weighted sum of errors of two variances. A short fit hides the lasting one."""
    correlation = np.exp(-np.abs(seconds[:, None] - seconds) / _MODEL_ERROR_TIME)
    lasting = max(lasting, _MODEL_ERROR**2)
    return math.sqrt(lasting * (weights @ correlation @ weights) + white * (weights @ weights))


def _thinned(count: int) -> Any:
    return np.arange(0, count, max(1, -(-count // _MOST_SAMPLES)))
