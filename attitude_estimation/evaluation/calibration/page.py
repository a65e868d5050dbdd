"""The report of `calibrate`."""

import numpy as np

from attitude_estimation.evaluation.calibration import verdict
from attitude_estimation.evaluation.calibration.analysis import Analysis
from attitude_estimation.evaluation.calibration.plots import add_history
from attitude_estimation.evaluation.report import Finding, Report, duration, plots

_MOST_POINTS = 6000
_DOTS = {"marker": ".", "markersize": 2, "linestyle": "none"}


def build(analysis: Analysis, source: str, findings: list[Finding]) -> Report:
    readings = analysis.readings
    span = duration(np.ptp(readings.times) * 1e-9)
    subtitle = f"{source}: {len(readings):,} readings over {span}"
    report = Report("Magnetometer calibration", subtitle, findings)
    if any(answer.calibration for answer in analysis.answers):
        report.section("Parameters")
        for table in (verdict.parameter_table(analysis), *verdict.extra_tables(analysis)):
            report.table(table)
    _add_residuals(report, analysis)
    _add_cloud(report, analysis)
    if analysis.default.calibration is not None and analysis.default.history is not None:
        report.section("Parameters over time")
        others = {
            a.method: a.history for a in analysis.answers if a.history and a.method != "online"
        }
        add_history(report, analysis.default.history, int(readings.times[0]), others=others)
    if (offset := analysis.clock_offset) is not None:
        report.section("Clock offset")
        with report.figure("The best fit at each offset.", x_label="Offset (s)") as (axes,):
            plots.line(axes, offset.tried, offset.misfits * 1e9, marker=".")
            axes.axvline(offset.seconds, color=plots.COLORS[1], label="found")
            axes.set_ylabel("Residual RMS (nT)")
    report.settings(analysis.settings)
    return report


def _add_residuals(report: Report, analysis: Analysis) -> None:
    readings, fitted = analysis.readings, analysis.fitted
    factor, label = plots.time_unit(np.ptp(readings.times) * 1e-9)
    x = (readings.times - readings.times[0]) * 1e-9 * factor
    first = analysis.answers[0].calibration or analysis.default.calibration
    panels = [("Raw", readings.residuals(np.zeros(9)))]
    if first is not None:
        panels += [
            ("With the final b and D", readings.residuals(first.parameters)),
            ("Online: with the b and D known before each reading", analysis.predicted),
        ]
    gaps = np.flatnonzero(np.diff(x) > 0.02 * np.ptp(x)) + 1
    report.section("Residuals")
    caption = "The length of each reading, less that of the model field."
    with report.figure(caption, rows=len(panels), x_label=label) as grid:
        for axes, (title, residuals) in zip(grid, panels, strict=True):
            broken = (np.insert(values, gaps, np.nan) for values in (x, residuals * 1e9))
            plots.line(axes, *broken, linewidth=0.6)
            for step in analysis.health.steps:
                at = (step - readings.times[0]) * 1e-9 * factor
                axes.axvline(at, color=plots.COLORS[1], linestyle="--", label="step in the bias")
            if title != "Raw":
                limit = 2.5e9 * np.quantile(np.abs(residuals[fitted]), 0.9) + 1e-3
                axes.set_ylim(-1.5 * limit, 1.5 * limit)
            axes.set(title=title, ylabel="nT")


def _add_cloud(report: Report, analysis: Analysis) -> None:
    calibration, raw = analysis.default.calibration, analysis.readings.raw
    raw = raw[analysis.fitted] if analysis.fitted.any() else raw
    rows = np.random.default_rng(0).permutation(len(raw))[:_MOST_POINTS]
    clouds = {"raw": raw[rows]}
    if calibration is not None:
        clouds["calibrated"] = calibration.apply(raw[rows])
    report.section("Readings and coverage")
    caption = "The cloud of readings. Calibrated, it lies around the cross."
    with report.figure(caption, columns=3, share_x=False) as grid:
        for axes, (i, j) in zip(grid, ((0, 1), (0, 2), (1, 2)), strict=True):
            for (name, cloud), color in zip(clouds.items(), plots.COLORS[1::-1], strict=False):
                axes.plot(cloud[:, i] * 1e6, cloud[:, j] * 1e6, label=name, color=color, **_DOTS)
            axes.plot(0, 0, "k+")
            axes.set(xlabel=f"{'xyz'[i]} (uT)", ylabel=f"{'xyz'[j]} (uT)")
            axes.set_aspect("equal", adjustable="datalim")
    caption = (
        f"The directions of the {'calibrated' if calibration else 'raw'} field in the sensor's "
        f"axes, on an equal-area map. They touch {verdict.coverage(analysis):.0%} of its 72 cells."
    )
    with report.figure(caption, x_label="Angle about z, from x (deg)") as (axes,):
        longitude, height = verdict.directions(analysis)
        axes.plot(np.degrees(longitude[rows]), height[rows], **_DOTS)
        axes.set(xlim=(-180, 180), ylim=(-1, 1), ylabel="z / length")
        axes.set(xticks=np.arange(-180, 181, 30), yticks=np.round(np.linspace(-1, 1, 7), 2))
