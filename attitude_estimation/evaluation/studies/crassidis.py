"""Crassidis, Lai and Harman: Table 1 and Figure 1, with the default method beside them."""

from collections.abc import Sequence
from contextlib import suppress
from itertools import pairwise
from typing import Any

import numpy as np

from attitude_estimation.calibration import Calibrator, batch, model, sequential
from attitude_estimation.calibration.result import is_plausible
from attitude_estimation.evaluation.montecarlo import Campaign, Figures, Outcome, Tally
from attitude_estimation.evaluation.report import Finding, Report, Table, number, plots
from attitude_estimation.samples import Floats, Log, Stream
from attitude_estimation.settings import Settings, override
from attitude_estimation.simulation import simulate

Score = dict[str, Any]

_SHOWN = np.repeat([1e7, 1.0], [3, 6])  # the paper's milligauss
_ROWS = [f"{name} (mG)" if name.startswith("b") else name for name in model.NAMES]
_METHODS = ("twostep", "centered", "ekf", "ukf", "ukf12", "online")
_SPOILT = "online, 5% outliers"
_FIGURE = ("ekf", "ukf", "online")
_POINTS = 120
_WHOLE = [slice(None)]
_ORBIT = {"orbit.ascending_node": np.radians(45), "orbit.anomaly": np.radians(270)}
_OUTLIER_SHARE, _OUTLIER_SIZE = 0.05, 2e-5  # T on each axis

# Table 1: the mean of 30 runs and the largest deviation from it.
_PAPER = {
    "twostep": (
        (49.9620, 29.8174, 60.0331, 0.0500, 0.0993, 0.0500, 0.0499, 0.0499, 0.0501),
        (0.4320, 0.4258, 0.3165, 0.0001, 0.0014, 0.0001, 0.0010, 0.0001, 0.0007),
    ),
    "centered": (
        (49.9700, 29.5937, 60.0456, 0.0500, 0.0988, 0.0500, 0.0499, 0.0499, 0.0501),
        (0.5525, 5.5779, 0.3165, 0.0001, 0.0123, 0.0001, 0.0011, 0.0001, 0.0007),
    ),
    "ekf": (
        (49.4029, 19.5297, 50.3248, 0.0492, 0.0736, 0.0481, 0.0313, 0.0440, 0.0287),
        (2.2625, 2.2044, 1.2340, 0.0008, 0.0075, 0.0004, 0.0051, 0.0006, 0.0030),
    ),
    "ukf": (
        (49.7289, 29.4657, 59.4561, 0.0499, 0.0949, 0.0499, 0.0486, 0.0495, 0.0487),
        (0.4328, 0.3598, 0.2331, 0.0001, 0.0013, 0.0001, 0.0010, 0.0002, 0.0006),
    ),
}


def reproduce(campaign: Campaign) -> Outcome:
    settings = campaign.settings("trmm_calibration", _ORBIT)
    tally = campaign.tally("The paper's case", _trial, settings, runs=30, batch=1)
    elsewhere = campaign.tally("Other orbits", _trial_elsewhere, settings, runs=10, batch=1)
    sensor = settings.simulation.magnetometer
    truth = np.concatenate([sensor.bias, sensor.D])
    scores = {name: _score(tally, name, truth) for name in (*_METHODS, _SPOILT)}
    others = {name: _score(elsewhere, name, truth) for name in _METHODS if name in elsewhere.each}
    gap = max(_gap(tally), _gap(elsewhere))
    growth = scores[_SPOILT]["error"] / scores["online"]["error"] - 1
    return Outcome(
        f"Crassidis, Lai and Harman: magnetometer calibration, {tally.runs} runs",
        _findings(scores, others, gap, growth),
        [
            *_table_1(scores, truth),
            _score_table("The paper's case", scores),
            _score_table(f"{elsewhere.runs} runs, each with a random node and start", others),
        ],
        {
            "runs": tally.runs,
            "truth": truth,
            "methods": scores,
            "other_orbits": others,
            "online_from_twostep_sigmas": gap,
            "error_growth_with_outliers": growth,
        },
        lambda report: _draw(report, tally, truth),
    )


def _trial(seed: int, settings: Settings) -> Figures:
    log = simulate(settings, seed)
    readings = log["mag"]
    ends = np.linspace(0, len(readings), min(_POINTS, len(readings)) + 1).astype(int)
    histories = _courses(log, settings, [slice(*pair) for pair in pairwise(ends)], _METHODS)

    random, spoilt = np.random.default_rng(seed), readings.values.copy()
    wild = random.random(len(spoilt)) < _OUTLIER_SHARE
    spoilt[wild] += random.normal(0.0, _OUTLIER_SIZE, (np.count_nonzero(wild), 3))
    histories[_SPOILT] = _online({**log, "mag": Stream(readings.times, spoilt)}, _WHOLE, settings)
    sums = {"hours": (readings.times[ends[1:] - 1] - readings.times[0]) / 3.6e12}
    for name in _FIGURE:
        history = histories[name][:, :, 2]
        sums[name] = np.column_stack([np.nan_to_num(history), np.isfinite(history[:, 0])])
    return Figures({name: history[-1] for name, history in histories.items()}, sums)


def _trial_elsewhere(seed: int, settings: Settings) -> Figures:
    node, anomaly = np.random.default_rng(seed).uniform(0, 2 * np.pi, 2)
    settings = override(settings, {"orbit.ascending_node": node, "orbit.anomaly": anomaly})
    methods = [name for name in _METHODS if name != "ukf12"]
    histories = _courses(simulate(settings, seed), settings, _WHOLE, methods)
    return Figures({name: history[-1] for name, history in histories.items()})


def _courses(
    log: Log, settings: Settings, pieces: list[slice], methods: Sequence[str]
) -> dict[str, Floats]:
    """Each method's parameters and sigmas after each piece of the readings, (pieces, 2, 9)."""
    raw, sigma = log["mag"].values, settings.magnetometer.sigma
    field = log["ref"].values[np.searchsorted(log["ref"].times, log["mag"].times, "right") - 1]
    strength = np.linalg.norm(field, axis=1)
    histories = {
        "online": _online(log, pieces, settings),
        "twostep": _with_sigma(*batch.twostep(raw, strength, sigma))[None],
        "centered": _with_sigma(*batch.centered(raw, strength, sigma))[None],
    }
    for name in set(methods) & set(sequential.FILTERS):
        estimator = sequential.start(name, settings.calibrator.filter_prior)
        histories[name] = np.full((len(pieces), 2, 9), np.nan)
        with suppress(np.linalg.LinAlgError):
            for index, piece in enumerate(pieces):
                for reading, length in zip(raw[piece], strength[piece], strict=True):
                    estimator.update(reading, length, sigma)
                histories[name][index] = _with_sigma(*estimator.estimate())
    return histories


def _with_sigma(theta: Floats, covariance: Floats) -> Floats:
    if not (is_plausible(theta) and np.all(np.diag(covariance) > 0)):
        return np.full((2, 9), np.nan)
    return np.array([theta, np.sqrt(np.diag(covariance))])


def _online(log: Log, pieces: list[slice], settings: Settings) -> Floats:
    calibrator, history = Calibrator(settings), []
    for piece in pieces:
        calibrator.process({"mag": log["mag"][piece], "ref": log["ref"]})
        if piece is pieces[-1]:
            calibrator.finish()
        history.append((calibrator.calibration.parameters, calibrator.calibration.sigma))
    return np.array(history)


def _gap(tally: Tally) -> float:
    online, twostep = tally.each["online"], tally.each["twostep"]
    return float(np.max(np.abs(online - twostep)[:, 0] / twostep[:, 1]))


def _score(tally: Tally, name: str, truth: Floats) -> Score:
    """Runs that diverged count against the bounds, and are left out of the rest."""
    sound = np.isfinite(tally.each[name]).all(axis=(1, 2))
    rows = sound if sound.any() else ~sound
    estimates, sigmas = tally.each[name][rows].swapaxes(0, 1)
    errors = np.abs(estimates - truth)
    return {
        "mean": estimates.mean(axis=0),
        "largest_deviation": np.abs(estimates - estimates.mean(axis=0)).max(axis=0),
        "sigma": sigmas.mean(axis=0),
        "error": float(np.sqrt(np.mean((errors / tally.each["twostep"][rows, 1]) ** 2))),
        "bias_error": float(np.sqrt(np.mean(errors[:, :3] ** 2))),
        "inside_3_sigma": np.count_nonzero(errors <= 3 * sigmas) / (9 * tally.runs),
        "diverged": int(np.count_nonzero(~sound)),
    }


def _findings(
    scores: dict[str, Score], others: dict[str, Score], gap: float, growth: float
) -> list[Finding]:
    def finding(holds: bool, text: str) -> Finding:
        return Finding("good" if holds else "warning", text)

    def ranking(of: dict[str, Score]) -> str:
        twostep, ukf, ekf = (
            number(of[n]["bias_error"] * 1e7, 2) for n in ("twostep", "ukf", "ekf")
        )
        return f"b is off by {twostep} mG RMS with TWOSTEP, {ukf} with the UKF, {ekf} with the EKF"

    inside = {name: score["inside_3_sigma"] for name, score in scores.items()}
    return [
        finding(gap <= 0.1, f"The default method is within {number(gap, 2)} sigma of TWOSTEP."),
        finding(
            inside["online"] >= 0.95,
            f"The truth is within its 3-sigma bounds in {inside['online']:.1%} of cases.",
        ),
        finding(growth < 0.5, f"With 5% of gross outliers its error changes by {growth:+.1%}."),
        finding(
            scores["ukf"]["error"] < scores["ekf"]["error"] / 2 and inside["ekf"] < 0.95,
            f"The paper's ranking: {ranking(scores)}. The EKF's bounds hold the truth in "
            f"{inside['ekf']:.0%} of cases, and the UKF's in {inside['ukf']:.0%}.",
        ),
        Finding("note", f"The filters depend on the orbit. On others, {ranking(others)}."),
    ]


def _table_1(scores: dict[str, Score], truth: Floats) -> list[Table]:
    def cells(mean: Floats, deviation: Floats) -> list[str]:
        return [f"{m:.4f} ± {d:.4f}" for m, d in zip(mean, deviation, strict=True)]

    ours = [
        cells(scores[name]["mean"] * _SHOWN, scores[name]["largest_deviation"] * _SHOWN)
        for name in _METHODS
    ]
    theirs = [cells(*np.array(column)) for column in _PAPER.values()]
    return [
        Table(
            "Table 1, here",
            ["", "truth", *_METHODS],
            list(zip(_ROWS, truth * _SHOWN, *ours, strict=True)),
            "The mean over the runs, and the largest deviation from it.",
        ),
        Table(
            "Table 1, in the paper",
            ["", *_PAPER],
            list(zip(_ROWS, *theirs, strict=True)),
            "The paper gives no date, node or starting point. Of 32 tried, ours is the one where "
            "the spreads of TWOSTEP and centered come closest to these.",
        ),
    ]


def _score_table(title: str, scores: dict[str, Score]) -> Table:
    rows = [
        [
            name,
            number(s["error"], 3),
            number(s["bias_error"] * 1e7, 3),
            f"{s['inside_3_sigma']:.1%}",
            s["diverged"],
        ]
        for name, s in scores.items()
    ]
    columns = ["Method", "RMS error (TWOSTEP's sigmas)", "of b (mG)", "Within 3 sigma", "Diverged"]
    return Table(title, columns, rows)


def _draw(report: Report, tally: Tally, truth: Floats) -> None:
    hours = tally.sums["hours"] / tally.runs
    report.section("Figure 1")
    caption = "The third element of b and its 3-sigma bound, each the mean over the runs."
    with report.figure(caption, rows=2, x_label="Time (h)") as (estimates, bounds):
        for name in _FIGURE:
            totals, runs = tally.sums[name][:, :2], tally.sums[name][:, 2]
            bias, sigma = totals.T * _SHOWN[2] / np.where(runs > 0, runs, np.nan)
            plots.line(estimates, hours, bias, label=name)
            plots.line(bounds, hours, 3 * sigma)
        estimates.axhline(truth[2] * _SHOWN[2], color="black", linestyle=":", label="truth")
        estimates.set_ylabel("b_z (mG)")
        bounds.set(ylabel="3 sigma (mG)", yscale="log")
