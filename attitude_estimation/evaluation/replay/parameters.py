"""What a filter has learnt of the error blocks: in words, as a table and as a plot."""

import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from attitude_estimation.evaluation.inspection.diagnosis import NAMES
from attitude_estimation.evaluation.report import Report, Table, number, plots
from attitude_estimation.sensors import SENSORS
from attitude_estimation.state.belief import Parameter

History = Sequence[tuple[int, Mapping[str, Parameter]]]

OWNERS = {sensor.section: NAMES[sensor.group] for sensor in SENSORS}
_UNOBSERVED = 0.7  # of the prior sigma: the data have not halved the variance
_DEGREES = math.degrees(1.0)
# SI unit -> those that a person reads, the finest first: how many make the SI one, and the name.
_SHOWN = {
    "rad": ((3600 * _DEGREES, "arcsec"), (_DEGREES, "deg")),
    "rad/s": ((3600 * _DEGREES, "deg/h"), (_DEGREES, "deg/s")),
    "rad/s/K": ((3600 * _DEGREES, "deg/h/K"),),
    "s": ((1e3, "ms"), (1.0, "s")),
    "T": ((1e9, "nT"),),
    "T/K": ((1e9, "nT/K"),),
    "T/(A m^2)": ((1e9, "nT/(A m^2)"),),
    "A m^2": ((1e3, "mA m^2"),),
    "": ((1e6, "ppm"), (100.0, "%")),
}
_MEANINGS = {"matrix": "matrix D", "thermal": "change of bias with heat"}


def shown_unit(unit: str, size: float) -> tuple[float, str]:
    """The factor from SI to the unit that suits a figure of this size, and its name."""
    choices = _SHOWN.get(unit, ((1.0, unit),))
    return next((choice for choice in choices if size * choice[0] < 1000), choices[-1])


def is_observed(block: Parameter) -> NDArray[np.bool_]:
    return np.asarray(block.sigma < _UNOBSERVED * block.prior_sigma)


def owner(name: str) -> str:
    """Such as "the gyro", of a block or a setting."""
    section = name.partition(".")[0]
    words = OWNERS.get(section, section)
    return words if words[-1].isdigit() else f"the {words}"


def in_words(name: str, block: Parameter) -> str:
    """Such as "star tracker 2 is turned by 98 ± 2 arcsec"."""
    factor, unit = _unit_of(block)
    estimate, sigma = block.estimate * factor, block.sigma * factor
    error = name.partition(".")[2]
    if error in ("mounting", "latency"):
        size = float(np.linalg.norm(estimate))
        spread = float(np.linalg.norm(sigma * estimate)) / size if size else float(sigma.max())
        figure = f"{_rounded(size, spread)} ± {_rounded(spread, spread)} {unit}"
        if error == "mounting":
            return f"{owner(name)} is turned by {figure}"
        return f"{owner(name)} is {figure} {'late' if estimate[0] >= 0 else 'early'}"
    values = ", ".join(_rounded(value, sigma.max()) for value in estimate)
    figure = f"({values}) ± {_rounded(sigma.max(), sigma.max())} {unit}"
    return f"{owner(name)}'s {_MEANINGS.get(error, error)} is {figure}"


def sentence(clauses: Iterable[str]) -> str:
    text = "; ".join(clauses)
    return f"{text[:1].upper()}{text[1:]}." if text else ""


def table(name: str, parameters: Mapping[str, Parameter], anchor: str) -> Table:
    rows = []
    for block_name, block in parameters.items():
        factor, unit = _unit_of(block)
        estimates, sigmas = block.estimate * factor, block.sigma * factor
        hidden = [
            label for label, seen in zip(block.labels, is_observed(block), strict=True) if not seen
        ]
        remark = "all" if len(hidden) == len(block.labels) else ", ".join(hidden)
        rows.append(
            (
                block_name,
                ", ".join(map(_rounded, estimates, sigmas)),
                ", ".join(map(_rounded, sigmas, sigmas)),
                number(block.prior_sigma.max() * factor, 2),
                unit,
                "only considered" if block.considered else remark,
            )
        )
    note = "Not observable: the motion left more than half of the prior's variance. "
    if anchor:
        note += f"The body's axes are those of {owner(anchor)}, as its mounting states them."
    else:
        note += "No sensor defines the body's axes: they rest on the mountings' priors."
    columns = "Block", "Estimate", "Sigma", "Prior sigma", "Unit", "Not observable"
    return Table(f"What {name} has learnt", columns, rows, note)


def draw(report: Report, history: History, names: Sequence[str], origin: int) -> None:
    """Each block over time. What the motion left unobservable is dotted."""
    factor, label = plots.time_unit((history[-1][0] - origin) * 1e-9)
    columns = min(len(names), 2)
    caption = "Each error as it was known at the time, with 1 sigma. Dotted: not observable."
    with report.figure(caption, -(-len(names) // columns), columns, label) as panels:
        for axes, name in zip(panels, names, strict=False):
            times, blocks = zip(
                *((t, known[name]) for t, known in history if name in known), strict=True
            )
            x, last = (np.array(times) - origin) * (1e-9 * factor), blocks[-1]
            scale, unit = _unit_of(last)
            estimates = scale * np.array([block.estimate for block in blocks]).T
            sigmas = scale * np.array([block.sigma for block in blocks]).T
            parts = last.labels, estimates, sigmas, is_observed(last), plots.COLORS * 9
            for part, value, sigma, seen, color in zip(*parts, strict=False):
                axes.plot(x, value, "-" if seen else ":", color=color, label=part)
                plots.band(axes, x, value - sigma, value + sigma, color=color, alpha=0.12)
            plots.fit_limits(axes, *(estimates - sigmas), *(estimates + sigmas))
            hidden = "" if is_observed(last).any() else ": not observable"
            axes.set(title=f"{name}{hidden}", ylabel=unit)
            is_many = len(last.labels) > 1
            axes.legend(ncol=6, fontsize=7, handlelength=1.5, columnspacing=1).set_visible(is_many)
        if len(panels) > len(names):
            panels[-1].set_visible(False)
            panels[-1 - columns].tick_params(labelbottom=True)


def _unit_of(block: Parameter) -> tuple[float, str]:
    return shown_unit(block.unit, float(np.max(np.abs(block.estimate) + block.sigma)))


def _rounded(value: float, sigma: float) -> str:
    """To the digit in which the sigma starts."""
    if not 0 < sigma < math.inf or not math.isfinite(value):
        return number(value)
    place = math.floor(math.log10(sigma / 1.5))
    if place < -6:
        return f"{value:.2g}"
    return f"{round(value, -place) + 0.0:.{max(-place, 0)}f}"
