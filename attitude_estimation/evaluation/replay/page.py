"""The order of things in a replay's report."""

from collections.abc import Sequence

import numpy as np

from attitude_estimation.estimator.results import MODEL_NAMES
from attitude_estimation.evaluation.calibration.plots import add_history
from attitude_estimation.evaluation.metrics.series import Thinned
from attitude_estimation.evaluation.replay import parameters, tables
from attitude_estimation.evaluation.replay.advice.search import Advice
from attitude_estimation.evaluation.replay.advice.wording import setting_text
from attitude_estimation.evaluation.replay.comparison import RECORDED, Comparison
from attitude_estimation.evaluation.replay.plots import Event, Plotter
from attitude_estimation.evaluation.replay.verdict import learner
from attitude_estimation.evaluation.report import Report, Table
from attitude_estimation.recordings import Recording


def build_report(
    title: str,
    comparison: Comparison,
    recording: Recording,
    advice: Advice | None,
    events: Sequence[Event],
) -> Report:
    report = Report(title)
    if advice:
        report.section("Settings to try", "These make the filter's predictions likeliest.")
        report.table(tables.suggestions(advice))
        report.text("Replay with --config suggested.yaml, which lies beside this page, or add:")
        report.code(" ".join(f"--set {k}={setting_text(v)}" for k, v in advice.changes.items()))
    if comparison.scores:
        plotter = Plotter(report, comparison, events)
        _attitude(report, plotter, comparison)
        _learnt(report, comparison)
        _sensors(report, plotter, comparison)
        _banks(report, plotter, comparison, recording)
    calibrator = comparison.preparer.calibrator
    if calibrator is not None and len(calibrator.history.times) > 1:
        report.section("Magnetometer calibration", "Calibrated field = (I + D) raw - b.")
        simulated = comparison.settings.simulation.magnetometer
        truth = np.array([*simulated.bias, *simulated.D])
        is_known = truth.any() and "true" in comparison.extents
        add_history(report, calibrator.history, comparison.origin, truth if is_known else None)

    report.section("Input")
    report.table(tables.streams(comparison, recording.sources))
    if recording.dropped:
        report.table(Table("Dropped", ("Reason", "Count"), list(recording.dropped.items())))
    report.settings(comparison.settings)
    return report


def _attitude(report: Report, plotter: Plotter, comparison: Comparison) -> None:
    report.section("Attitude")
    report.table(tables.overview(comparison))
    if any(score.error for score in comparison.scores.values()):
        plotter.total_error()
        for name in comparison.scores:
            plotter.errors_by_axis(name)
    plotter.attitude()


def _learnt(report: Report, comparison: Comparison) -> None:
    name = learner(comparison)
    estimator = comparison.estimators[name]
    learnt, history = estimator.parameters(), estimator.parameter_history()
    blocks = [block for block in learnt if block != "gyro.bias"]  # which has its own plot
    if blocks and len(history) > 1:
        report.section("Errors of the sensors and the body")
        report.table(parameters.table(name, learnt, comparison.anchor))
        parameters.draw(report, history, blocks, comparison.origin)


def _sensors(report: Report, plotter: Plotter, comparison: Comparison) -> None:
    groups = dict.fromkeys(g for score in comparison.scores.values() for g in score.innovations)
    if groups:
        report.section("Innovations", "How well each filter predicts the next sample.")
        report.table(tables.innovations(comparison))
        for group in groups:
            plotter.innovations(group)
    if (biases := tables.biases(comparison)).rows:
        report.section("Gyro bias")
        report.table(biases)
        plotter.bias()


def _banks(report: Report, plotter: Plotter, comparison: Comparison, recording: Recording) -> None:
    traces = {name: comparison.scorers[name].traces for name in comparison.filters}
    weights = {n: t["weights"] for n, t in traces.items() if t["weights"].values[-1].max() < 1}
    if RECORDED in comparison.scores and (recorded := _recorded_weights(recording)).rows:
        weights[RECORDED] = recorded
    noises = [name for name, trace in traces.items() if trace["noise_sigma"].values.any()]
    if weights or noises:
        report.section("Banks")
    for name, trace in weights.items():
        plotter.weights(name, trace)
    for name in noises:
        plotter.noise(name)


def _recorded_weights(recording: Recording) -> Thinned:
    """Those that our estimator node put on /diagnostics."""
    trace = Thinned()
    for time, _, values in recording.diagnostics():
        try:
            weights = [float(values[f"weight.{member}"]) for member in MODEL_NAMES]
        except (KeyError, ValueError):
            continue
        trace.add(np.array([time]), np.array([weights]))
    return trace
