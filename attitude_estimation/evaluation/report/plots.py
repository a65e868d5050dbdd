"""Plots in one style, whose size does not grow with the data."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from attitude_estimation.evaluation.report import content
from attitude_estimation.evaluation.report.content import angle_unit
from attitude_estimation.samples import Floats

__all__ = ["COLORS", "GREY", "angle_unit", "band", "fit_limits", "line", "time_unit"]

# The palette of Okabe and Ito, which stays distinct for colour-blind readers.
COLORS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#7a5195", "#333333")
GREY = "#6b7480"

_WIDTH_INCHES = 10.0
_DOTS_PER_INCH = 150
_COLUMNS = 1500  # of pixels: a series needs no more than its extremes in each
_STYLE = {
    "axes.edgecolor": "#aab2bd",
    "axes.formatter.limits": (-4, 6),
    "axes.formatter.useoffset": False,
    "axes.grid": True,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "axes.xmargin": 0.01,
    "font.size": 9,
    "grid.color": "#e8ebef",
    "axes.axisbelow": True,
    "legend.frameon": False,
    "lines.linewidth": 1.1,
    "text.parse_math": False,  # a dollar sign in a topic's name is a dollar sign
    "text.usetex": False,
    "xtick.color": GREY,
    "ytick.color": GREY,
}


def time_unit(span: float) -> tuple[float, str]:
    """The factor from seconds to the unit of a time axis, and the label of that axis."""
    factor, unit = content.time_unit(span)
    return factor, f"Time ({unit})"


def line(axes: Any, x: ArrayLike, y: ArrayLike, **style: Any) -> None:
    """Draw a series. A long one is thinned to its extremes, so that no peak is lost."""
    x, y = np.asarray(x, dtype=float), np.asarray(y, dtype=float)
    if len(x) > 2 * _COLUMNS:
        starts = _column_starts(len(x))
        x = np.repeat(x[starts], 2)
        y = np.stack([np.fmin.reduceat(y, starts), np.fmax.reduceat(y, starts)], axis=1).ravel()
    axes.plot(x, y, **style)


def band(axes: Any, x: ArrayLike, low: ArrayLike, high: ArrayLike, **style: Any) -> None:
    """Shade the range between two series."""
    x, low, high = np.broadcast_arrays(*(np.asarray(a, dtype=float) for a in (x, low, high)))
    if len(x) > 2 * _COLUMNS:
        starts = _column_starts(len(x))
        x, low, high = x[starts], np.fmin.reduceat(low, starts), np.fmax.reduceat(high, starts)
    axes.fill_between(x, low, high, **{"color": COLORS[0], "alpha": 0.16, "linewidth": 0, **style})


def fit_limits(axes: Any, *series: ArrayLike) -> None:
    """Set the vertical range to hold the bulk of each series, but not a first transient."""
    finite = [values[np.isfinite(values)] for values in map(_after_transient, series)]
    ranges = np.array([np.percentile(values, (2, 98)) for values in finite if values.size])
    if ranges.size and (spread := np.ptp(ranges)) > 1e-9 * np.abs(ranges).max():
        axes.set_ylim(ranges.min() - 0.25 * spread, ranges.max() + 0.25 * spread)


def _after_transient(series: ArrayLike) -> Floats:
    values = np.atleast_1d(np.asarray(series, dtype=float))
    return values[len(values) // 10 :].ravel()


def _column_starts(count: int) -> Any:
    return np.linspace(0, count, _COLUMNS, endpoint=False).astype(int)


@contextmanager
def canvas(rows: int, columns: int, x_label: str, share_x: bool) -> Iterator[Any]:
    """A figure with a grid of axes. It leaves pyplot and the user's own style alone."""
    import matplotlib
    from matplotlib.figure import Figure
    from matplotlib.rcsetup import cycler

    style: Any = {**_STYLE, "axes.prop_cycle": cycler(color=list(COLORS))}
    with matplotlib.rc_context(style), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Data has no positive values")
        height = min(1.7 + 1.55 * rows, 14.0)
        figure = Figure((_WIDTH_INCHES, height), _DOTS_PER_INCH, layout="constrained")
        grid = figure.subplots(rows, columns, sharex="col" if share_x else False, squeeze=False)
        for axes in grid[-1]:
            axes.set_xlabel(x_label)
        yield figure


def _plain_log_ticks(axes: Any) -> None:
    """Matplotlib labels these in its markup, which is switched off here."""
    from matplotlib import ticker

    class Plain(ticker.LogFormatterSciNotation):
        def __call__(self, x: float, pos: int | None = None) -> str:
            return f"{x:g}" if super().__call__(x, pos) else ""

    for axis in (axes.xaxis, axes.yaxis):
        if isinstance(axis.get_major_formatter(), ticker.LogFormatterMathtext):
            axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
        if isinstance(axis.get_minor_formatter(), ticker.LogFormatterMathtext):
            axis.set_minor_formatter(Plain(labelOnlyBase=False))


def to_png(figure: Any) -> bytes:
    """The figure, with one legend above it, as an image of at most 256 colours."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from PIL import Image

    handles: dict[str, Any] = {}
    for axes in figure.axes:
        _plain_log_ticks(axes)
        if axes.get_legend() is None:
            for handle, label in zip(*axes.get_legend_handles_labels(), strict=True):
                handles.setdefault(content.printable(label)[:60], handle)
    if handles:
        columns = min(len(handles), max(1, 130 // (max(map(len, handles)) + 8)))
        legend = figure.legend(handles.values(), handles, loc="upper center", ncol=columns)
        share = (0.1 + 0.2 * -(-len(handles) // columns)) / figure.get_figheight()
        figure.get_layout_engine().set(rect=(0, 0, 1, 1 - min(share, 0.4)))
        for sample in legend.get_lines():
            sample.set(linewidth=2, markersize=max(sample.get_markersize(), 6))
    surface = FigureCanvasAgg(figure)
    surface.draw()
    image = Image.fromarray(np.asarray(surface.buffer_rgba())).convert("RGB")
    # Else its pixels would wait for the garbage collector, since every text refers to them.
    for artist in figure.findobj(lambda artist: hasattr(artist, "_renderer")):
        artist._renderer = None
    del surface.renderer
    file = io.BytesIO()
    image.quantize(256, Image.Quantize.MAXCOVERAGE).save(file, "png")
    return file.getvalue()
