"""An analysis in words, tables and figures for programs."""

from typing import Any

import numpy as np

from attitude_estimation.calibration import Calibration, Level, model
from attitude_estimation.evaluation.calibration.analysis import Analysis, Answer, rms
from attitude_estimation.evaluation.report import Finding, Table, angle, duration, number
from attitude_estimation.rotations import to_rotation_vector

DISPLAY_SCALE = np.repeat([1e9, 1.0], [3, 6])
DISPLAY_NAMES = [f"{name} (nT)" if name.startswith("b") else name for name in model.NAMES]
_SLOW_SHARE = 0.5  # of the misfit's variance
_SECTORS = (12, 6)  # of longitude, and of the sine of latitude: 72 of equal area


def nanotesla(tesla: float) -> str:
    return f"{number(tesla * 1e9)} nT"


def raw_rms(analysis: Analysis) -> float:
    """The residual without calibration, over the same readings as the one with it."""
    residuals = analysis.readings.residuals(np.zeros(9))
    return rms(residuals[analysis.fitted] if analysis.fitted.any() else residuals)


def directions(analysis: Analysis) -> tuple[np.ndarray, np.ndarray]:
    """Longitude and sine of latitude of the field in the sensor's axes, as far as that is known."""
    calibration, readings = analysis.default.calibration, analysis.readings
    field = (
        readings.raw if calibration is None else calibration.apply(readings.raw[analysis.fitted])
    )
    return np.arctan2(field[:, 1], field[:, 0]), field[:, 2] / np.linalg.norm(field, axis=1)


def coverage(analysis: Analysis) -> float:
    """The share of all directions in which the sensor saw the field."""
    limits = ((-np.pi, np.pi), (-1.0, 1.0))
    return float(np.mean(np.histogram2d(*directions(analysis), _SECTORS, limits)[0] > 0))


def findings(analysis: Analysis) -> list[Finding]:
    found = [_about_answer(answer, analysis) for answer in analysis.answers]
    if analysis.default.calibration is not None:
        found += _about_scale(analysis.default.calibration)
        found += _about_misfit(analysis, analysis.default.calibration)
    found += _about_steps(analysis) + _about_extras(analysis)
    found += [Finding("note", note) for note in analysis.notes]
    left_out = {**analysis.skipped, "outliers": analysis.health.outliers}
    if counts := [f"{count:,} {reason}" for reason, count in left_out.items() if count]:
        found.append(Finding("note", f"Readings left out: {', '.join(counts)}."))
    return found


def _about_answer(answer: Answer, analysis: Analysis) -> Finding:
    calibration, default = answer.calibration, analysis.default
    name = f"{answer.method}: " if len(analysis.answers) > 1 or answer is not default else ""
    if calibration is None:
        return Finding("problem", name + answer.refusal)
    before, after = nanotesla(raw_rms(analysis)), nanotesla(answer.residual_rms)
    change = f"The residual goes from {before} to {after} RMS"
    if analysis.settings.calibrator.forgetting_time and answer is default:
        change += (
            ", each reading calibrated by the earlier ones alone; b and D are the last in force"
        )
    if calibration.level < Level.FULL:
        rest = "is taken as zero"
        if calibration.parameters[calibration.level.size :].any():
            rest = "is the likeliest under calibrator.scale_sigma"
        return Finding(
            "warning",
            f"{name}Partial calibration: the data determine {calibration.level.description}. The "
            f"rest of D {rest}, and the sigmas allow for that. {change}.",
            analysis.health.advice,
        )
    if default.calibration is not None and answer is not default:
        sigma = np.hypot(calibration.sigma, default.calibration.sigma)
        distance = np.max(np.abs(calibration.parameters - default.calibration.parameters) / sigma)
        if distance > 3:
            return Finding(
                "warning",
                f"{name}{change}, but the answer lies {number(distance, 2)} sigma from the default "
                "method's, so its bounds are too tight.",
                "Use the default method.",
            )
        if np.median(default.calibration.sigma / calibration.sigma) > 3:
            text = f"{name}{change}. Its sigmas take the misfit for white noise, which it is not."
            return Finding("warning", text, "The default method's sigmas allow for that.")
    return Finding("good", f"{name}The data determine all nine parameters. {change}.")


def _about_scale(calibration: Calibration) -> list[Finding]:
    """What a partial calibration shows of D all the same."""
    shown = [
        f"{name} is {value:.2g} ± {sigma:.1g}"
        for name, value, sigma in zip(
            model.NAMES[3:], calibration.parameters[3:], calibration.sigma[3:], strict=True
        )
        if abs(value) > 2 * sigma
    ]
    if calibration.level > Level.BIAS or not shown:
        return []
    return [Finding("note", f"The sensor has scale errors, not b alone: {', '.join(shown)}.")]


def _about_misfit(analysis: Analysis, calibration: Calibration) -> list[Finding]:
    settings, misfit = analysis.settings, analysis.default.residual_rms
    if not misfit > 2 * settings.magnetometer.sigma:
        return []
    tracking = settings.calibrator.forgetting_time > 0
    residuals = (
        analysis.predicted if tracking else analysis.readings.residuals(calibration.parameters)
    )
    white = rms(np.diff(residuals[analysis.fitted])) / np.sqrt(2)
    found = [
        Finding(
            "note",
            f"The readings scatter by about {nanotesla(white)} from one to the next, where "
            f"magnetometer.sigma says {nanotesla(settings.magnetometer.sigma)}. The sigmas here "
            "rest on the misfit seen.",
            f"For the estimator, try --set magnetometer.sigma={white:.1e}.",
        )
    ] * bool(white > 2 * settings.magnetometer.sigma)
    if 1 - (white / misfit) ** 2 > _SLOW_SHARE and not tracking:
        advice = "If the sensor drifts, try --set calibrator.forgetting_time=150."
        if analysis.clock_offset is None and np.ptp(analysis.readings.strength) > 0:
            advice += " If the clock may be off, try --clock-offset 900."
        text = f"Most of the {nanotesla(misfit)} that b and D leave is not noise, but lasts."
        if calibration.level < Level.FULL and not settings.calibrator.provisional:
            advice = f"It may be the rest of D: try --set calibrator.provisional=true. {advice}"
        is_large = misfit > 0.03 * np.median(analysis.readings.strength)
        found.append(Finding("warning" if is_large else "note", text, advice))
    return found


def _about_steps(analysis: Analysis) -> list[Finding]:
    health, start = analysis.health, analysis.readings.times[0]
    if not health.steps:
        return []
    times = ", ".join(duration((step - start) * 1e-9) for step in health.steps[-10:])
    outcome = "The answer holds after the last step."
    if health.relearning:
        outcome = (
            "The readings after the last step do not determine b, so the answer is from before it."
        )
    return [
        Finding(
            "warning",
            f"The bias stepped at {times} from the start. {outcome}",
            "For one fit to all readings, use --set calibrator.detect_steps=false.",
        )
    ]


def _about_extras(analysis: Analysis) -> list[Finding]:
    found = []
    if (offset := analysis.clock_offset) is not None:
        found.append(
            Finding(
                "note",
                f"Clock offset: a reading fits the position logged {offset.seconds:+.1f} s from "
                f"its stamp (sigma {number(offset.sigma, 2)} s). calibration.yaml leaves that out.",
                "If the magnetometer's clock is the wrong one: "
                f"--set input.mag.time_offset={offset.seconds:.1f}.",
            )
        )
    if (mounting := analysis.mounting) is not None:
        turn = float(np.linalg.norm(to_rotation_vector(mounting.quaternion)))
        found.append(
            Finding(
                "note",
                f"The sensor is turned {angle(turn)} from the body's axes (sigma "
                f"{angle(float(mounting.sigma.max()))}), by {mounting.count:,} readings.",
            )
        )
    if (coupling := analysis.coupling) is not None:
        text = "The torque rods add no field that stands out from the noise."
        if coupling.is_significant:
            largest = nanotesla(float(np.abs(coupling.matrix).max()))
            text = f"The torque rods add up to {largest} per A m^2, which was taken out."
        found.append(Finding("note", text))
    return found


def parameter_table(analysis: Analysis) -> Table:
    given = [(a, a.calibration) for a in analysis.answers if a.calibration is not None]
    rows: list[list[Any]] = [[name] for name in (*DISPLAY_NAMES, "residual RMS (nT)")]
    for answer, calibration in given:
        values, sigmas = calibration.parameters * DISPLAY_SCALE, calibration.sigma * DISPLAY_SCALE
        for index, row in enumerate(rows[:9]):
            value = values[index]
            if index >= calibration.level.size:
                value = f"({number(value, 2)})" if value else "not estimated"
            row += [value, number(sigmas[index], 2)]
        rows[9] += [answer.residual_rms * 1e9, ""]
    columns = ["", *(title for answer, _ in given for title in (answer.method, "sigma"))]
    is_partial = any(c.parameters[c.level.size :].any() for _, c in given)
    note = "A figure in brackets rests partly on the prior." * is_partial
    return Table("calibrated = (I + D) raw - b", columns, rows, note)


def extra_tables(analysis: Analysis) -> list[Table]:
    tables = []
    if (mounting := analysis.mounting) is not None:
        turn = np.degrees([to_rotation_vector(mounting.quaternion), mounting.sigma]).T
        rows = [[axis, *values] for axis, values in zip("xyz", turn, strict=True)]
        note = f"As magnetometer.mounting: {np.round(mounting.quaternion, 7).tolist()}"
        tables.append(Table("Mounting", ["about", "rotation (deg)", "sigma (deg)"], rows, note))
    if (coupling := analysis.coupling) is not None and coupling.is_significant:
        cells = 1e9 * np.stack([coupling.matrix, coupling.sigma], axis=2).reshape(3, 6)
        rows = [[axis, *values] for axis, values in zip("xyz", cells, strict=True)]
        columns = ["sensor axis", *(t for axis in "xyz" for t in (f"rod {axis}", "sigma"))]
        tables.append(Table("Torque rods' field (nT per A m^2)", columns, rows))
    return tables


def _answer_figures(answer: Answer) -> dict[str, Any] | None:
    if (calibration := answer.calibration) is None:
        return None
    return {
        "method": answer.method,
        "bias": calibration.bias,
        "D": calibration.D,
        "sigma": calibration.sigma,
        "residual_rms": answer.residual_rms,
        "covariance": calibration.covariance,
        "level": calibration.level.label,
        "partial": calibration.level < Level.FULL,
    }


def figures(analysis: Analysis) -> dict[str, Any]:
    """The content of summary.json, in SI units."""
    offset, start = analysis.clock_offset, analysis.readings.times[0]
    return {
        "calibration": _answer_figures(analysis.answers[0]),
        "methods": {answer.method: _answer_figures(answer) for answer in analysis.answers},
        "raw_residual_rms": raw_rms(analysis),
        "coverage": coverage(analysis),
        "readings": {
            "usable": len(analysis.readings),
            "fitted": int(np.count_nonzero(analysis.fitted)),
            "outliers": analysis.health.outliers,
            "skipped": sum(analysis.skipped.values()),
        },
        "steps": [(step - start) * 1e-9 for step in analysis.health.steps],
        "clock_offset": offset and {"seconds": offset.seconds, "sigma": offset.sigma},
        "mounting": analysis.mounting,
        "dipole_coupling": analysis.coupling,
        "findings": findings(analysis),
    }
