"""The tables of a replay, for the page and the terminal."""

import math

import numpy as np

from attitude_estimation.evaluation.inspection.diagnosis import NAMES
from attitude_estimation.evaluation.replay.accuracy import frame_offset
from attitude_estimation.evaluation.replay.advice.search import Advice
from attitude_estimation.evaluation.replay.advice.wording import setting_text
from attitude_estimation.evaluation.replay.believability import judged_sensors
from attitude_estimation.evaluation.replay.comparison import Comparison
from attitude_estimation.evaluation.report import Table, angle, duration, number


def overview(comparison: Comparison) -> Table:
    """One row an estimate: against the truth if there is one."""
    scores = comparison.scores
    since = duration((comparison.scored_from - comparison.origin) * 1e-9)
    if any(score.error for score in scores.values()):
        axes = "body" if comparison.settings.frame == "eci" else "map"
        rows = [
            (
                name,
                angle(error.rms),
                *map(angle, error.rms_by_axis[: 3 - comparison.free_heading]),
                _convergence(error.convergence_time),
                number(error.nees, 3),
                _percent(error.within_3_sigma),
            )
            for name, score in scores.items()
            if (error := score.error)
        ]
        sizes = ("RMS tilt", "x", "y") if comparison.free_heading else ("RMS error", "x", "y", "z")
        columns = "Estimate", *sizes, "Converged", "NEES", "In 3 sigma"
        note = f"From {since} on, about the {axes} axes. NEES is 3 if the covariance is right."
        for name, score in scores.items():
            if score.error and (offset := frame_offset(score.error.offset)):
                blank = ["-"] * len(sizes)
                label = f"{name}, less the turn"
                rows.append((label, angle(offset.rms), *blank, number(offset.nees, 3), "-"))
        return Table("Errors against the truth", columns, rows, note)

    sensors = dict.fromkeys(group for score in scores.values() for group in score.innovations)
    rows = [
        (
            name,
            "> 90 deg" if score.sigma > math.pi / 2 else angle(score.sigma),
            "-" if math.isnan(score.sigma) else _convergence(score.convergence_time),
            angle(score.smoother_distance),
            *(angle(s.median_angle if (s := score.innovations.get(g)) else None) for g in sensors),
        )
        for name, score in scores.items()
    ]
    misses = [f"Miss, {NAMES[group]}" for group in sensors]
    note = "A miss is the median angle between a sample and its prediction."
    return Table(
        "Estimates", ["Estimate", "Stated error", "Settled", "From smoother", *misses], rows, note
    )


def innovations(comparison: Comparison) -> Table:
    rows = []
    for name, score in comparison.scores.items():
        judged = judged_sensors(comparison, score)
        for group, sensor in score.innovations.items():
            tests = (
                (sensor.nis_ratio, sensor.autocorrelation[0]) if group in judged else (None, None)
            )
            counts = sensor.samples, sensor.rejected
            misses = angle(sensor.median_angle), angle(sensor.angle_95)
            rows.append((name, NAMES[group], *counts, *misses, *(number(t, 3) for t in tests)))
    columns = (
        "Filter",
        "Sensor",
        "Samples",
        "Rejected",
        "Median miss",
        "95% miss",
        "NIS / dof",
        "Correlation",
    )
    note = "A sound filter has a NIS of 1 a degree of freedom, and no correlation at lag 1."
    if comparison.uses_gravity:
        note += " Neither applies to gravity and the local field, which are fused as averages."
    return Table("", columns, rows, note)


def biases(comparison: Comparison) -> Table:
    def cells(bias: np.ndarray, sigma: np.ndarray | None) -> list[str]:
        spreads = [""] * 3 if sigma is None else [f" ± {number(s * factor, 2)}" for s in sigma]
        return [number(b * factor) + spread for b, spread in zip(bias, spreads, strict=True)]

    factor, unit = bias_unit(comparison)
    rows = [
        (name, *cells(score.bias, score.bias_sigma))
        for name, score in comparison.scores.items()
        if score.bias is not None and "gyro" in comparison.extents and name != "gyroless"
    ]
    if rows and comparison.true_bias.rows:
        rows.append(("truth", *cells(comparison.true_bias.values[-1], None)))
    return Table(f"Gyro bias at the end ({unit}, 1 sigma)", ("Estimate", "x", "y", "z"), rows)


def bias_unit(comparison: Comparison) -> tuple[float, str]:
    known = [
        np.abs(score.bias).max() for score in comparison.scores.values() if score.bias is not None
    ]
    degrees = math.degrees(1.0)
    return (
        (degrees, "deg/s")
        if max(known, default=0.0) * degrees > 0.03
        else (3600 * degrees, "deg/h")
    )


def suggestions(advice: Advice) -> Table:
    rows = [
        (key, setting_text(advice.stated[key]), setting_text(v))
        for key, v in advice.changes.items()
    ]
    misses = ", ".join(f"{NAMES[g]} {angle(a)}" for g, a in advice.median_angles.items())
    note = (
        f"With these, on the first {advice.samples:,} measurements, the filter has a NIS of "
        f"{advice.nis_ratio:.2f} a degree of freedom. Median miss: {misses}."
    )
    return Table("", ("Setting", "Now", "Try"), rows, note)


def streams(comparison: Comparison, sources: dict[str, str]) -> Table:
    rows = []
    for group, extent in comparison.extents.items():
        span = (extent.last - extent.first) * 1e-9
        rate = (extent.samples - 1) / span if span else None
        rows.append((group, sources.get(group, ""), extent.samples, duration(span), rate))
    return Table("", ("Group", "Read from", "Samples", "Span", "Mean rate (Hz)"), rows)


def _convergence(seconds: float) -> str:
    return "never" if math.isnan(seconds) else duration(seconds)


def _percent(share: float) -> str:
    return "-" if math.isnan(share) else f"{share:.1%}"
