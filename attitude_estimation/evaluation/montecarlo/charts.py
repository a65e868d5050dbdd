"""The plots of a Monte Carlo report."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from attitude_estimation.evaluation.montecarlo.statistics import Check, Score
from attitude_estimation.evaluation.report import Report, plots
from attitude_estimation.samples import Floats

_STEPS = 600


@dataclass(frozen=True)
class Clock:
    """The unit in which a report gives times."""

    seconds: float = 1.0
    unit: str = "s"

    @property
    def label(self) -> str:
        return f"Time ({self.unit})"


def pen(index: int, count: int) -> dict[str, Any]:
    """Earlier lines are wider, so that filters which agree can all be seen."""
    width = 1.0 + min(1.2, 3.0 / count) * (count - 1 - index)
    return {"color": plots.COLORS[index % len(plots.COLORS)], "linewidth": width}


def distribution(axes: Any, times: Floats, span: float, clock: Clock, **style: Any) -> None:
    """The share of runs that have converged, over time."""
    grid = np.linspace(0.0, span, _STEPS)
    share = 100 * np.searchsorted(np.sort(times), grid, side="right") / len(times)
    axes.step(grid / clock.seconds, share, where="post", **style)
    axes.set_ylim(-3, 103)


def convergence(report: Report, scores: Mapping[str, Score], clock: Clock, threshold: str) -> None:
    """Both distribution functions, up to a little after the last run has converged."""
    span = next(iter(scores.values())).span
    last = max(score.under_for_good.max() for score in scores.values())
    span = min(span, max(1.5 * last, span / 100))
    caption = f"Share of the runs whose error has fallen under {threshold}."
    with report.figure(caption, columns=2, x_label=clock.label) as (first, for_good):
        for index, (name, score) in enumerate(scores.items()):
            style = {"label": name, **pen(index, len(scores))}
            distribution(first, score.first_under, span, clock, **style)
            distribution(for_good, score.under_for_good, span, clock, **style)
        first.set(title="For the first time", ylabel="Runs (%)")
        for_good.set(title="For good")


def errors(report: Report, scores: Mapping[str, Score], clock: Clock) -> None:
    factor, unit = plots.angle_unit(min(score.overall_rms for score in scores.values()))
    caption = "RMS of the error's angle over the runs. Dashed: what the covariance claims."
    with report.figure(caption, x_label=clock.label) as (axes,):
        for index, (name, score) in enumerate(scores.items()):
            times, actual, stated = score.history()
            style = pen(index, len(scores))
            axes.plot(times / clock.seconds, actual * factor, label=name, **style)
            axes.plot(times / clock.seconds, stated * factor, color=style["color"], linestyle="--")
        axes.set(yscale="log", ylabel=f"Error ({unit})")


def consistency(report: Report, name: str, score: Score, clock: Clock) -> None:
    panels = [("NEES", score.nees()), ("NMEE", score.nmee())]
    for sensor in score.sensors:
        panels += [(f"NIS of {sensor}", score.nis(sensor)), (f"TAC of {sensor}", score.tac(sensor))]
    caption = f"{name}: means over the runs, within their 95% bounds."
    with report.figure(caption, len(panels) // 2, 2, clock.label) as grid:
        for axes, (title, check) in zip(grid, panels, strict=True):
            _draw_check(axes, check, clock, score.settled_from)
            axes.set_title(title)


def _draw_check(axes: Any, check: Check, clock: Clock, settled_from: float) -> None:
    times = check.times / clock.seconds
    plots.band(axes, times, check.low, check.high, color=plots.GREY, alpha=0.25, label="95% bounds")
    axes.plot(times, check.values, linewidth=0.7)
    settled = check.since(settled_from)
    if settled.times.size and np.isfinite(settled.values).all():
        low = min(settled.low.min(), settled.values.min())
        high = max(settled.high.max(), settled.values.max())
        axes.set_ylim(low - 0.4 * (high - low), high + 0.4 * (high - low))
