"""Lam and Crassidis (2007): gyro errors in fast slews, and banks of filters against them."""

from dataclasses import asdict
from typing import Any

import numpy as np

from attitude_estimation.estimator.results import MODEL_NAMES
from attitude_estimation.evaluation.montecarlo import Campaign, Outcome
from attitude_estimation.evaluation.montecarlo.outcome import SOUND_NEES, percent
from attitude_estimation.evaluation.report import Finding, Report, Table, plots
from attitude_estimation.evaluation.studies.lam_runs import (
    SCENARIO,
    Accuracy,
    Changes,
    farrenkopf,
    measure,
)
from attitude_estimation.evaluation.studies.units import ARCSEC

_RUNS = 30
_NEAR_LIMIT = 0.05
_NEAR_NOISE = 0.15


def _gyro_errors(scale: float, misalignment: float) -> dict[str, Any]:
    return {
        "simulation.gyro.scale": (0.0, 0.0, 0.0),
        "simulation.gyro.scale_sigma": scale,
        "simulation.gyro.misalignment_sigma": misalignment,
        "gyro.calibrate": "bias",
    }


# Each truth is named after the simplest model that fits it.
GYROS = dict(
    zip(
        MODEL_NAMES,
        (_gyro_errors(0.0, 0.0), _gyro_errors(1e-3, 0.0), _gyro_errors(1e-3, 1e-3)),
        strict=True,
    )
)
_GYRO_NAMES = ("bias only", "scale errors", "scale errors and misalignment")
# A gate would keep restarting a filter that lacks states, and the paper has none.
_UNGATED = {"gate.enabled": False}
FILTERS: dict[str, Changes] = {
    "ekf, 6 states": {"filter": "ekf", **_UNGATED},
    "ekf, 9 states": {"filter": "ekf", "gyro.calibrate": "scale", **_UNGATED},
    "ekf, 15 states": {"filter": "ekf", "gyro.calibrate": "full"},
    "ukf, 15 states": {"filter": "ukf", "gyro.calibrate": "full"},
    "lmm": {"filter": "lmm"},
    "mmae": {"filter": "mmae"},
}
_PAPER = {"ekf, 15 states": (5.9, 4.9, 6.2), "lmm": (4.9, 4.3, 4.9), "mmae": (4.4, 4.3, 4.0)}
_FACTORS = (0.1, 0.2, 0.3, 0.5, 1.0, 2.0, 3.0, 10.0)  # of the true noise, as the filter is told it
# Of the stated ARW. 0.385 and 2.6 lie midway between two hypotheses of the default bank.
_TRUE_ARWS = (0.25, 0.385, 1.0, 2.6, 4.0)
# The noise does not depend on the gyro's rate of sampling, so these parts take fewer samples.
SLOW_GYRO = {**GYROS["6 states"], "simulation.step": 0.1}
Results = dict[Any, Accuracy]


def reproduce(campaign: Campaign) -> Outcome:
    settings = campaign.settings(SCENARIO)
    limit, arw = farrenkopf(settings), settings.gyro.arw
    plain = {name: {"filter": name} for name in ("ekf", "ukf", "mmae")}
    ideal = measure(campaign, "Bias only", GYROS["6 states"], plain, _RUNS)
    scaled = measure(campaign, "Scale errors", GYROS["9 states"], {"mmae": plain["mmae"]}, _RUNS)
    slews = measure(campaign, "Misalignment", GYROS["15 states"], FILTERS, _RUNS)
    banks = [results["mmae"] for results in (ideal, scaled, slews)]
    told = _sensitivity(campaign)
    found = {factor: identify_noise(campaign, factor) for factor in _TRUE_ARWS}

    def draw(report: Report) -> None:
        _draw_weights(report, banks)
        _draw_sensitivity(report, told)
        _draw_noise(report, found, arw)

    return Outcome(
        "Lam: gyro errors in fast slews",
        [*_judge_slews(slews, banks, limit), _judge_sensitivity(told), _judge_noise(found, arw)],
        [
            _accuracy_table("A gyro with a bias only", ideal, limit, {}),
            _accuracy_table("With 1,000 ppm of scale and misalignment", slews, limit, _PAPER),
            Table(
                "Final weights of mmae, mean over the runs",
                ["The gyro has", *MODEL_NAMES],
                [
                    [name, *map(percent, bank.weights[-1])]
                    for name, bank in zip(_GYRO_NAMES, banks, strict=True)
                ],
            ),
            _sensitivity_table(told),
            _noise_table(found, arw),
        ],
        {
            "runs": len(slews["mmae"].final_noise),
            "limit": limit,
            "paper_arcsec": _PAPER,
            "bias_only": _figures(ideal),
            "scale_errors": _figures(scaled),
            "scale_errors_and_misalignment": _figures(slews),
            "sensitivity": _figures(told),
            "noise_identification": _figures(found),
        },
        draw,
    )


def identify_noise(campaign: Campaign, factor: float, bank: str = "noise") -> Accuracy:
    """The noise bank, on a gyro whose ARW is this multiple of the stated one."""
    arw = campaign.settings(SCENARIO).gyro.arw * factor
    truth = {**SLOW_GYRO, "simulation.gyro.arw": arw, "simulation.duration": 3600.0}
    filters = {bank: {"filter": "mmae", "mmae.bank": bank}}
    return measure(campaign, f"ARW times {factor:g}", truth, filters, _RUNS)[bank]


def _sensitivity(campaign: Campaign) -> Results:
    gyro = campaign.settings(SCENARIO).gyro
    truth = {**SLOW_GYRO, "simulation.gyro.arw": gyro.arw, "simulation.gyro.rrw": gyro.rrw}
    filters = {
        f"{noise} {factor:g}": {
            "filter": "ekf",
            f"gyro.{noise}": getattr(gyro, noise) * factor,
            **_UNGATED,
        }
        for noise in ("arw", "rrw")
        for factor in _FACTORS
    }
    return measure(campaign, "Sensitivity", truth, filters, _RUNS)


def _growth(told: Results, noise: str, figure: str = "rms") -> list[float]:
    """The change in percent from the rightly tuned filter, for each factor."""
    right = getattr(told[f"{noise} 1"], figure)
    return [100 * (getattr(told[f"{noise} {f:g}"], figure) / right - 1) for f in _FACTORS]


def _figures(results: Results) -> dict[str, Any]:
    kept = ("error", "sigma", "nees")
    return {
        str(name): {key: value for key, value in asdict(result).items() if key in kept}
        | {"weights": result.weights[-1], "noise": result.final_noise.mean(axis=0)[0]}
        for name, result in results.items()
    }


def _accuracy_table(title: str, results: Results, limit: float, paper: dict[str, Any]) -> Table:
    return Table(
        f"{title}: arcsec about x, y and z just after a fix",
        ["Filter", "Here", "Over the limit", "Mean NEES", *["Paper"] * bool(paper)],
        [
            [
                name,
                ", ".join(f"{value:.2f}" for value in result.error / ARCSEC),
                f"{result.rms / limit - 1:+.1%}",
                f"{result.nees:.3g}",
                *[", ".join(map(str, paper.get(name, "-")))] * bool(paper),
            ]
            for name, result in results.items()
        ],
        f"Farrenkopf's limit is {limit / ARCSEC:.2f} arcsec. The paper does not give its slews; "
        f"ours are those of the scenario {SCENARIO}.",
    )


def _sensitivity_table(told: Results) -> Table:
    columns = _growth(told, "arw"), _growth(told, "arw", "sigma"), _growth(told, "rrw")
    stated = {0.3: "100% for ARW", _FACTORS[-1]: "at most 0.1% for RRW"}
    return Table(
        "Figure 5: a filter that is told the wrong noise",
        ["Told over true", "ARW: error", "ARW: its sigma", "RRW: error", "Paper"],
        [
            [factor, *(f"{change:+.2f}%" for change in changes), stated.get(factor)]
            for factor, *changes in zip(_FACTORS, *columns, strict=True)
        ],
        "Changes from the rightly tuned 6-state EKF, just after a fix, with the gyro at 10 Hz.",
    )


def _noise_table(found: Results, stated: float) -> Table:
    rows = []
    for factor, result in found.items():
        (arw, rrw, _), (arw_sigma, rrw_sigma, _) = np.moveaxis(result.final_noise, 0, -1)
        ratio = arw / (factor * stated)
        extremes = f"{ratio.min():.3f} to {ratio.max():.3f}"
        doubt = f"{np.mean(rrw_sigma / rrw):.0%}"
        covered = percent(np.mean(np.abs(arw - factor * stated) <= 3 * arw_sigma))
        rows.append([factor, extremes, covered, f"{result.nees:.2f}", doubt])
    return Table(
        "Figure 6: the noise bank, after an hour",
        ["True ARW over stated", "Found over true", "Within 3 sigma", "Mean NEES", "RRW's sigma"],
        rows,
        "The paper shows its estimates converging, and gives no figures. Its RRW is too small to "
        "show within an hour, and the bank's sigma says so.",
    )


def _judge_slews(slews: Results, banks: list[Accuracy], limit: float) -> list[Finding]:
    excess = max(slews[name].rms for name in ("ekf, 15 states", "ukf, 15 states", "mmae")) / limit
    least = min(bank.weights[-1, k] for k, bank in enumerate(banks))
    single, fixed, learnt = (slews[name].rms / ARCSEC for name in _PAPER)
    holds = learnt < fixed < single
    return [
        Finding(
            "good" if excess - 1 <= _NEAR_LIMIT else "warning",
            f"The 15-state ekf and ukf, and mmae, are within {abs(excess - 1):.1%} of the limit of "
            f"{limit / ARCSEC:.2f} arcsec. The paper's best is 4.0 to 4.4.",
        ),
        Finding(
            "good" if least > 0.9 else "warning",
            f"mmae gives {percent(least)} or more of its weight to the simplest model that fits.",
        ),
        Finding(
            "note",
            f"The paper's ranking, mmae before lmm before the 15-state EKF, "
            f"{'holds' if holds else 'does not hold'}: here they reach {learnt:.2f}, {fixed:.2f} "
            f"and {single:.2f} arcsec. No mixture can beat a filter that is at the limit.",
        ),
    ]


def _judge_sensitivity(told: Results) -> Finding:
    arw, rrw = _growth(told, "arw"), _growth(told, "rrw")
    return Finding(
        "note",
        f"Told 0.3 times the ARW, the error grows by {arw[_FACTORS.index(0.3)]:.0f}% (the paper: "
        f"100%), and told 3 times by {arw[_FACTORS.index(3.0)]:.0f}%. A wrong RRW changes it by at "
        f"most {max(map(abs, rrw)):.3f}% (the paper: 0.1%).",
    )


def _judge_noise(found: Results, stated: float) -> Finding:
    miss = max(np.abs(r.final_noise[:, 0, 0] / (f * stated) - 1).max() for f, r in found.items())
    nees = [result.nees for result in found.values()]
    sound = miss <= _NEAR_NOISE and SOUND_NEES[0] <= min(nees) <= max(nees) <= SOUND_NEES[1]
    return Finding(
        "good" if sound else "warning",
        f"The noise bank finds the ARW to within {miss:.1%} in every run, with a mean NEES of "
        f"{min(nees):.2f} to {max(nees):.2f}.",
    )


def _draw_weights(report: Report, banks: list[Accuracy]) -> None:
    report.section("Weights")
    caption = "Figure 23: the weights of mmae, mean over the runs, for three gyros."
    with report.figure(caption, columns=3, x_label="Time (s)") as grid:
        for axes, name, bank in zip(grid, _GYRO_NAMES, banks, strict=True):
            axes.plot(bank.times, bank.weights, label=MODEL_NAMES)
            axes.set(title=name.capitalize(), ylim=(-0.03, 1.03))


def _draw_sensitivity(report: Report, told: Results) -> None:
    report.section("Noise")
    caption = "Figure 5: growth of the error when the filter is told the wrong noise."
    with report.figure(caption, x_label="Told over true") as (axes,):
        for noise in ("arw", "rrw"):
            axes.semilogx(_FACTORS, _growth(told, noise), ".-", label=noise.upper())
        axes.plot(0.3, 100, "o", color=plots.GREY, label="paper, ARW")
        axes.set_ylabel("Growth (%)")


def _draw_noise(report: Report, found: Results, stated: float) -> None:
    caption = "Figure 6: the identified ARW with its 3-sigma bounds, mean over the runs."
    with report.figure(caption, x_label="Time (s)") as (axes,):
        for color, (factor, result) in zip(plots.COLORS, found.items(), strict=False):
            mean, sigma = result.arw.T / stated
            axes.plot(result.times, mean, color=color, label=f"true: {factor:g}")
            plots.band(axes, result.times, mean - 3 * sigma, mean + 3 * sigma, color=color)
            axes.axhline(factor, color=color, linestyle=":")
        axes.set(yscale="log", ylim=(0.125, 8), ylabel="ARW over the stated one")
