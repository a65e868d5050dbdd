"""Challa, Moore and Rogers (2016): attitude from a magnetometer and a gyro alone, on TRMM."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

from attitude_estimation.evaluation.montecarlo import Campaign, Outcome, charts, trial
from attitude_estimation.evaluation.montecarlo.outcome import (
    SOUND_NEES,
    clock_for,
    figures_of,
    percent,
)
from attitude_estimation.evaluation.montecarlo.statistics import Score, share_by
from attitude_estimation.evaluation.report import Finding, Report, Table, plots
from attitude_estimation.evaluation.studies.units import DEG_PER_HOUR

SCENARIO = "trmm_magnetometer_only"
THRESHOLD = math.radians(0.1)
AS_IN_THE_PAPER = {
    "acquisition.enabled": False,
    "gate.enabled": False,
    "ekf.covariance_reset": False,
}
_RUNS = 1000
_ORBITS = (0.5, 1.0, 2.5, 7.0)
_AGREEMENT = 0.1  # in the share of runs


class Case(NamedTuple):
    filter: str
    bias: float  # deg/h, sigma of the true bias
    prior: float  # deg/h, sigma that the filter is told
    acquires: bool = False
    variant: str = ""

    @property
    def name(self) -> str:
        start = "acquiring" if self.acquires else "from the identity"
        return ", ".join(filter(None, [self.filter, start, self.biases, self.variant]))

    @property
    def biases(self) -> str:
        return f"bias {self.bias:g}, prior {self.prior:g} deg/h"


_BIASES = ((0.1, 1.0), (0.1, 10.0), (0.1, 20.0), (5.0, 6.0), (5.0, 20.0))
_VARIANTS: dict[str, dict[str, Any]] = {
    "any fixed attitude": {"simulation.motion": "inertial", "simulation.random_attitude": True},
    "inclined 51.6 deg": {"orbit.inclination": math.radians(51.6)},
    "inclined 98 deg": {"orbit.inclination": math.radians(98.0)},
}
_FIGURES = {"ukf": "11", "ekf": "12", "usque": "13"}
_PAPER_CASES = [
    Case(name, *pair) for name in _FIGURES for pair in _BIASES if (name, pair[1]) != ("ekf", 6.0)
]
_OWN_CASES = [
    Case(name, *conditions)  # type: ignore[arg-type]
    for conditions in [
        *((*pair, True) for pair in (*_BIASES, (100.0, 400.0))),
        *((5.0, 20.0, True, variant) for variant in _VARIANTS),
    ]
    for name in ("ekf", "ukf")
]
# Orbits, and the share of runs that had first been under 0.1 deg by then, from the paper's text.
_STATED = {
    Case("ukf", 0.1, 1.0): ((0.5, 0.75), (1.0, 0.9), (2.5, 1.0)),
    Case("ukf", 0.1, 20.0): ((7.0, 0.6),),
    Case("ukf", 5.0, 6.0): ((4.5, 0.96),),
    Case("ukf", 5.0, 20.0): ((7.0, 0.6),),
    **{case: ((3.0, 1.0),) for case in _PAPER_CASES if case.filter == "ekf"},
    Case("usque", 0.1, 1.0): ((2.5, 0.931), (7.0, 0.98)),
    Case("usque", 5.0, 6.0): ((4.5, 0.87),),
}
Scores = dict[Case, Score]


def reproduce(campaign: Campaign) -> Outcome:
    scores = run_cases(campaign, [*_PAPER_CASES, *_OWN_CASES])
    clock = clock_for(campaign.settings(SCENARIO))
    stated = [
        (case, orbits, share, share_by(scores[case].first_under, orbits * clock.seconds))
        for case, points in _STATED.items()
        for orbits, share in points
    ]
    runs = scores[_PAPER_CASES[0]].runs
    beside = Table(
        "Share of runs that have been under 0.1 deg, as the paper counts",
        ["Figure", "Filter", "Gyro", "Orbits", "Paper", "Here", "Here, for good"],
        [
            [
                _FIGURES[case.filter],
                case.filter,
                case.biases,
                orbits,
                percent(paper),
                percent(ours),
                percent(share_by(scores[case].under_for_good, orbits * clock.seconds)),
            ]
            for case, orbits, paper, ours in stated
        ],
        f"{runs:,} runs a case, from the identity, without acquisition or gate. Figure 8 is the "
        "first case of Figure 11. The paper's EKF "
        "integrates its covariance numerically and ours is discrete. The paper gives no date for "
        "its field; ours is the scenario's epoch.",
    )
    return Outcome(
        "Challa: attitude from a magnetometer alone",
        [*_judge_paper(stated), *_judge_acquisition(scores, clock.seconds)],
        [
            beside,
            _table("The paper's filters", _PAPER_CASES, scores, clock.seconds),
            _table("With acquisition, the default", _OWN_CASES, scores, clock.seconds),
        ],
        {
            "runs": runs,
            "orbit_period": clock.seconds,
            "beside_the_paper": [
                {**case._asdict(), "orbits": orbits, "paper": paper, "here": ours}
                for case, orbits, paper, ours in stated
            ],
            "cases": [{**case._asdict(), **figures_of(score)} for case, score in scores.items()],
        },
        lambda report: _draw(report, scores, clock),
    )


def run_cases(campaign: Campaign, cases: list[Case]) -> Scores:
    """Cases with the same truth share their data."""
    scores: Scores = {}
    for bias, variant in dict.fromkeys((case.bias, case.variant) for case in cases):
        truth = {"simulation.gyro.bias_sigma": bias * DEG_PER_HOUR, **_VARIANTS.get(variant, {})}
        scenario = campaign.settings(SCENARIO, truth)
        group = [case for case in cases if (case.bias, case.variant) == (bias, variant)]
        filters = {
            case.name: campaign.settings(
                SCENARIO,
                {"filter": case.filter, "gyro.bias_sigma": case.prior * DEG_PER_HOUR}
                | ({} if case.acquires else AS_IN_THE_PAPER),
            )
            for case in group
        }
        found = trial.compare(
            campaign,
            variant or f"bias {bias:g} deg/h",
            scenario,
            filters,
            runs=_RUNS,
            threshold=THRESHOLD,
            settled_from=min(clock_for(scenario).seconds, scenario.simulation.duration / 2),
        )
        scores |= {case: found[case.name] for case in group}
    return scores


def _table(title: str, cases: list[Case], scores: Scores, period: float) -> Table:
    return Table(
        f"{title}: under 0.1 deg for good",
        [
            "Filter",
            "Case",
            *(f"{orbits:g} orbit{'s' * (orbits > 1)}" for orbits in _ORBITS),
            "NEES",
        ],
        [
            [
                case.filter,
                ", ".join(filter(None, [case.biases, case.variant])),
                *(percent(share_by(scores[case].under_for_good, n * period)) for n in _ORBITS),
                f"{scores[case].overall_nees:.3g}",
            ]
            for case in cases
        ],
        "NEES is the mean from one orbit on; 3 is right.",
    )


def _judge_paper(stated: list[tuple[Case, float, float, float]]) -> Iterator[Finding]:
    for name, figure in _FIGURES.items():
        own = [point for point in stated if point[0].filter == name]
        case, orbits, paper, ours = max(own, key=lambda point: abs(point[2] - point[3]))
        where = f"{percent(ours)} against {percent(paper)} by {orbits:g} orbits ({case.biases})"
        if abs(paper - ours) <= _AGREEMENT:
            text = f"{name} behaves as in Figure {figure}. The largest difference is {where}."
            yield Finding("good", text)
        else:
            yield Finding("note", f"Figure {figure} does not hold throughout for {name}: {where}.")


def _judge_acquisition(scores: Scores, period: float) -> Iterator[Finding]:
    own = [scores[case] for case in _OWN_CASES]
    half, whole = (min(share_by(s.under_for_good, n * period) for s in own) for n in (0.5, 1.0))
    nees = [score.overall_nees for score in own]
    sound = whole >= 0.97 and SOUND_NEES[0] <= min(nees) <= max(nees) <= SOUND_NEES[1]
    yield Finding(
        "good" if sound else "warning",
        f"With acquisition, even the worst case is under 0.1 deg for good in {percent(half)} of "
        f"runs by half an orbit, and {percent(whole)} by one. The mean NEES lies between "
        f"{min(nees):.2f} and {max(nees):.2f}.",
    )


def _draw(report: Report, scores: Scores, clock: charts.Clock) -> None:
    report.section("Convergence", "Dots are the figures that the paper's text gives.")
    for name, figure in _FIGURES.items():
        cases = [case for case in _PAPER_CASES if case.filter == name]
        _draw_cases(report, f"Figure {figure}: {name} from the identity.", cases, scores, clock)
    cases = [case for case in _OWN_CASES if case.filter == "ukf" and not case.variant]
    _draw_cases(report, "ukf with acquisition. Mind the scale of time.", cases, scores, clock)


def _draw_cases(
    report: Report, caption: str, cases: list[Case], scores: Scores, clock: charts.Clock
) -> None:
    with report.figure(caption, columns=2, x_label=clock.label) as (first, for_good):
        for index, case in enumerate(cases):
            pair = case.bias, case.prior
            color = plots.COLORS[_BIASES.index(pair) if pair in _BIASES else len(_BIASES)]
            score = scores[case]
            style = {**charts.pen(index, len(cases)), "label": case.biases, "color": color}
            span = clock.seconds if case.acquires else score.span
            charts.distribution(first, score.first_under, span, clock, **style)
            charts.distribution(for_good, score.under_for_good, span, clock, **style)
            for orbits, share in _STATED.get(case, ()):
                first.plot(orbits, 100 * share, "o", color=color)
        first.set(title="Under 0.1 deg for the first time", ylabel="Runs (%)")
        for_good.set(title="Under 0.1 deg for good")
