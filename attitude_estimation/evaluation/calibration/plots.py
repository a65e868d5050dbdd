"""b and D over time, for any report."""

from collections.abc import Mapping

import numpy as np

from attitude_estimation.calibration import History, model
from attitude_estimation.evaluation.report import Report, plots
from attitude_estimation.samples import Floats

_SCALE = np.repeat([1e6, 1.0], [3, 6])


def add_history(
    report: Report,
    history: History,
    start_ns: int,
    truth: Floats | None = None,
    others: Mapping[str, History] | None = None,
) -> None:
    """Draw each parameter with its 3-sigma bounds. `others` are further methods, by name."""
    if not len(history):
        return
    factor, label = plots.time_unit((history.times.max() - start_ns) * 1e-9)
    caption = (
        "Each parameter as it was known at the time, with its 3-sigma bounds. They are wide "
        "until the data determine it."
    )
    with report.figure(caption, rows=3, columns=3, x_label=label) as grid:
        for index, axes in enumerate(grid):
            shown = []
            methods = {"online" if others else "estimate": history, **(others or {})}
            for (name, one), color in zip(methods.items(), plots.COLORS, strict=False):
                x = (one.times - start_ns) * 1e-9 * factor
                value, bound = (
                    a[:, index] * _SCALE[index] for a in (one.parameters, 3 * one.sigma)
                )
                plots.band(axes, x, value - bound, value + bound, color=color, step="post")
                plots.line(axes, x, value, label=name, color=color, drawstyle="steps-post")
                known = np.flatnonzero(one.level == one.level[-1])
                known = known[
                    one.times[known]
                    >= np.median(one.times[known[[0, -1]]]) - np.ptp(one.times[known]) / 4
                ]
                usual = np.median(bound[known])
                shown += [value[known] - 2 * usual, value[known] + 2 * usual]
            if truth is not None:
                axes.axhline(truth[index] * _SCALE[index], color="black", ls=":", label="truth")
                shown.append(truth[index : index + 1] * _SCALE[index])
            plots.fit_limits(axes, *shown)
            axes.set_title(model.NAMES[index] + (" (uT)" if index < 3 else ""))
