"""The plots of a replay."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from attitude_estimation import rotations
from attitude_estimation.estimator.results import MODEL_NAMES
from attitude_estimation.evaluation.inspection.diagnosis import NAMES
from attitude_estimation.evaluation.metrics.consistency import LAGS
from attitude_estimation.evaluation.metrics.series import Thinned
from attitude_estimation.evaluation.replay.believability import judged_sensors
from attitude_estimation.evaluation.replay.comparison import Comparison
from attitude_estimation.evaluation.replay.tables import bias_unit
from attitude_estimation.evaluation.report import Report, plots
from attitude_estimation.samples import Floats, Stamps

Event = tuple[int, str]  # a stamp, and what happened

_MAX_EVENTS = 24
_NIS_POINTS, _ERROR_POINTS = 60, 400


class Plotter:
    """Adds figures to a report, all on one time axis and with one colour an estimate."""

    def __init__(self, report: Report, comparison: Comparison, events: Sequence[Event]) -> None:
        self._report, self._comparison, self._events = report, comparison, events[:_MAX_EVENTS]
        self._scorers = {name: comparison.scorers[name] for name in comparison.scores}
        self._colors = dict(zip(self._scorers, plots.COLORS * 2, strict=False))
        self._factor, self._label = plots.time_unit(comparison.duration)

    def total_error(self) -> None:
        factor, unit = self._error_unit()
        caption = (
            "RMS angle from the truth (solid) beside the error that the covariance states (dashed)."
        )
        with self._report.figure(caption, x_label=self._label) as (axes,):
            for name, scorer in self._scorers.items():
                if errors := scorer.errors:
                    mean = errors.bins.mean
                    squares = mean[errors.TOTAL_SQUARE], np.sum(mean[errors.SIGMA] ** 2, axis=0)
                    actual, stated = (factor * np.sqrt(_coarse(s, _ERROR_POINTS)) for s in squares)
                    x = _coarse(self._x(errors.bins.times), _ERROR_POINTS)
                    self._line(axes, x, actual, name, alpha=0.8)
                    axes.plot(*_broken(x, stated), "--", color=self._colors[name])
            axes.set(yscale="log", ylabel=f"Error ({unit})")
            self._mark([axes])

    def errors_by_axis(self, name: str) -> None:
        errors, score = self._scorers[name].errors, self._comparison.scores[name].error
        if not errors or not score:
            return
        factor, unit = plots.angle_unit(score.rms)
        x, bins, color = self._x(errors.bins.times), errors.bins, self._colors[name]
        frame = "body" if errors.body_axes else "map"
        caption = f"{name}: errors about the {frame} axes, inside their 3-sigma bounds."
        with self._report.figure(caption, 3, x_label=self._label) as panels:
            for axis, axes in enumerate(panels):
                bound = 3 * factor * bins.high[errors.SIGMA][axis]
                extremes = factor * np.stack([bins.low[axis], bins.high[axis]], axis=1).ravel()
                if np.isfinite(bound).any():
                    plots.band(axes, x, -bound, bound, color=color, label="3 sigma")
                axes.plot(
                    *_broken(np.repeat(x, 2), extremes), color=color, linewidth=0.7, label=name
                )
                axes.set_ylabel(f"{'xyz'[axis]} ({unit})")
                plots.fit_limits(axes, extremes, bound, -bound)
            self._mark(panels)

    def attitude(self) -> None:
        caption = (
            "Attitude as roll, pitch and yaw (z-y-x), and the error that the covariance states."
        )
        centres: dict[Any, float] = {}  # so that an angle near 180 does not hop
        sigmas = [s.sigma for s in self._comparison.scores.values() if not math.isnan(s.sigma)]
        factor, unit = plots.angle_unit(min(sigmas, default=1.0))
        with self._report.figure(caption, 4 if sigmas else 3, x_label=self._label) as panels:
            for name, scorer in self._scorers.items():
                trace = scorer.traces["quaternion"]
                for axes, degrees in zip(panels, _roll_pitch_yaw(trace.values), strict=False):
                    style = {"color": self._colors[name], "label": name, "markersize": 1.5}
                    centre = centres.setdefault(axes, _centre(degrees))
                    degrees = (degrees - centre + 180) % 360 - 180 + centre
                    axes.plot(self._x(trace.times), degrees, ".", **style)
                if sigmas and np.isfinite(sigma := scorer.stated_sigma()).any():
                    self._line(
                        panels[3], self._x(scorer.traces["variance"].times), sigma * factor, name
                    )
                    panels[3].set(yscale="log", ylabel=f"Sigma ({unit})")
            for axes, label in zip(panels, ("Roll", "Pitch", "Yaw"), strict=False):
                axes.set_ylabel(f"{label} (deg)")
            self._mark(panels)

    def innovations(self, group: str) -> None:
        scores = {n: s for n, s in self._comparison.scores.items() if group in s.innovations}
        judged = any(group in judged_sensors(self._comparison, s) for s in scores.values())
        typical = min(s.innovations[group].median_angle for s in scores.values())
        factor, unit = plots.angle_unit(typical)
        caption = f"The {NAMES[group]}: angle between each sample and its prediction"
        caption += ", mean NIS, and autocorrelation. The grey bands are sound." if judged else "."
        with self._report.figure(caption, 3 if judged else 1, share_x=False) as panels:
            for name, score in scores.items():
                statistics, sensor = (
                    self._scorers[name].innovations[group],
                    score.innovations[group],
                )
                x, mean = self._x(statistics.bins.times), statistics.bins.mean
                self._line(
                    panels[0], x, mean[statistics.ANGLE] * factor, name, linewidth=0.7, alpha=0.8
                )
                if judged:
                    nis = _coarse(mean[statistics.NIS], _NIS_POINTS)
                    self._line(panels[1], _coarse(x, _NIS_POINTS), nis, name)
                    lags = np.arange(1, LAGS + 1)
                    panels[2].plot(lags, sensor.autocorrelation, ".-", color=self._colors[name])
            panels[0].set(yscale="log", ylabel=f"Miss ({unit})", xlabel=self._label)
            panels[0].set_ylim(bottom=max(panels[0].get_ylim()[0], 0.01 * typical * factor))
            if judged:
                grey = {"color": plots.GREY, "alpha": 0.15, "linewidth": 0}
                panels[1].sharex(panels[0])
                panels[1].axhspan(*sensor.nis_range, **grey)
                panels[1].set(ylabel="NIS / dof", xlabel=self._label, ylim=(0, None))
                panels[2].axhspan(-sensor.correlation_limit, sensor.correlation_limit, **grey)
                panels[2].set(ylabel="Correlation", xlabel="Lag (samples)", xticks=lags)
            self._mark(panels[:2])

    def bias(self) -> None:
        factor, unit = bias_unit(self._comparison)
        truth = self._comparison.true_bias
        caption = "Gyro bias, with 3-sigma bands for the filters that were replayed."
        with self._report.figure(caption, 3, x_label=self._label) as panels:
            for axis, axes in enumerate(panels):
                shown = []
                for name, scorer in self._scorers.items():
                    trace, sigma = scorer.traces["bias"], scorer.traces["bias_sigma"]
                    if not trace.rows or name == "gyroless":
                        continue
                    x, bias = self._x(trace.times), factor * trace.values[:, axis]
                    bound = 3 * factor * sigma.values[:, axis] if sigma.rows else 0.0
                    self._line(axes, x, bias, name)
                    plots.band(
                        axes, x, bias - bound, bias + bound, color=self._colors[name], alpha=0.1
                    )
                    shown += [bias - bound, bias + bound]
                if truth.rows:
                    shown.append(factor * truth.values[:, axis])
                    axes.plot(self._x(truth.times), shown[-1], "k--", label="truth")
                axes.set_ylabel(f"{'xyz'[axis]} ({unit})")
                plots.fit_limits(axes, *shown)
            self._mark(panels)

    def weights(self, name: str, trace: Thinned) -> None:
        caption = f"{name}: weight of each model in the bank."
        with self._report.figure(caption, x_label=self._label) as (axes,):
            for member, weights in zip(MODEL_NAMES, trace.values.T, strict=True):
                plots.line(axes, self._x(trace.times), weights, label=member, linewidth=1.5)
            span = 0, self._comparison.duration * self._factor
            axes.set(ylabel="Weight", ylim=(-0.03, 1.03), xlim=span)
            self._mark([axes])

    def noise(self, name: str) -> None:
        mean, sigma = (self._scorers[name].traces[trace] for trace in ("noise", "noise_sigma"))
        caption = f"{name}: the gyro's noise as the bank identifies it, with 3-sigma bounds."
        with self._report.figure(caption, 2, x_label=self._label) as panels:
            for k, label in enumerate(("ARW (rad/s^0.5)", "RRW (rad/s^1.5)")):
                x, level, bound = self._x(mean.times), mean.values[:, k], 3 * sigma.values[:, k]
                self._line(panels[k], x, level, name)
                plots.band(
                    panels[k],
                    x,
                    np.maximum(level - bound, 0),
                    level + bound,
                    color=self._colors[name],
                )
                panels[k].set_ylabel(label)
                plots.fit_limits(panels[k], np.maximum(level - bound, 0), level + bound)
            self._mark(panels)

    def _error_unit(self) -> tuple[float, str]:
        return plots.angle_unit(
            min(s.error.rms for s in self._comparison.scores.values() if s.error)
        )

    def _x(self, times: Stamps) -> Floats:
        return np.asarray((times - self._comparison.origin) * (1e-9 * self._factor))

    def _line(self, axes: Any, x: Floats, y: Floats, name: str, **style: Any) -> None:
        axes.plot(*_broken(x, y), color=self._colors[name], label=name, **style)

    def _mark(self, panels: Sequence[Any]) -> None:
        for time, text in self._events:
            x = self._x(np.asarray(time))
            for axes in panels:
                axes.axvline(x, color=plots.GREY, linewidth=0.7, linestyle=":")
            place = panels[0].get_xaxis_transform()
            panels[0].text(x, 1.0, f" {text[:24]}", transform=place, va="top", color=plots.GREY)


def _broken(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """With a break at each gap in time, so that no line claims data there."""
    steps = np.diff(x)
    usual = np.median(steps[steps > 0]) if np.any(steps > 0) else 0.0
    gaps = np.flatnonzero((steps > 10 * usual) | (steps < 0)) + 1
    return np.insert(x, gaps, np.nan), np.insert(y, gaps, np.nan)


def _coarse(values: Floats, points: int) -> Floats:
    """Means over about so many stretches."""
    starts = np.arange(0, len(values), max(len(values) // points, 1))
    counts = np.add.reduceat(np.isfinite(values), starts, dtype=float)
    return np.add.reduceat(np.nan_to_num(values), starts) / np.where(counts > 0, counts, np.nan)


def _centre(degrees: Floats) -> float:
    return 180.0 if np.mean(np.cos(np.radians(degrees))) < -0.5 else 0.0


def _roll_pitch_yaw(q: Floats) -> Floats:
    m = rotations.to_matrix(q / np.maximum(np.linalg.norm(q, axis=1, keepdims=True), 1e-300))
    pitch = -np.arcsin(np.clip(m[:, 2, 0], -1.0, 1.0))
    return np.degrees(
        [np.arctan2(m[:, 2, 1], m[:, 2, 2]), pitch, np.arctan2(m[:, 1, 0], m[:, 0, 0])]
    )
