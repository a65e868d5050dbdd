"""From a recording to estimates, a verdict, summary.json and report.html."""

import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from attitude_estimation import recordings
from attitude_estimation.errors import InputError, UndeterminedError
from attitude_estimation.estimator import Estimates
from attitude_estimation.evaluation.inspection.diagnosis import cures, diagnose
from attitude_estimation.evaluation.inspection.page import settings_text
from attitude_estimation.evaluation.replay import parameters, tables, verdict
from attitude_estimation.evaluation.replay.comparison import SMOOTHED, Comparison, compare
from attitude_estimation.evaluation.replay.page import build_report
from attitude_estimation.evaluation.replay.plots import Event
from attitude_estimation.evaluation.report import Finding, Table, duration, write_summary
from attitude_estimation.evaluation.report.content import worst_first
from attitude_estimation.files import write_text
from attitude_estimation.memory import return_freed_memory
from attitude_estimation.samples import Log
from attitude_estimation.sensors.common.stated_blocks import check_owners
from attitude_estimation.settings import Settings, override

# Format -> its writer, and the end of the output's name.
FORMATS: dict[str, tuple[Any, str]] = {
    "csv": (recordings.CsvEstimates, ".csv"),
    "bag": (recordings.BagEstimates, ""),
    "tum": (recordings.TumEstimates, ".tum"),
    "aem": (recordings.AemEstimates, ".aem"),
}


@dataclass(frozen=True)
class Replay:
    """What a command shows at its end."""

    table: Table
    learnt: Table | None
    findings: list[Finding]
    files: list[Path]  # the report last


def replay(
    inputs: Sequence[Path],
    settings: Settings,
    out: Path,
    filters: Sequence[str],
    *,
    smoothing: bool = False,
    formats: Sequence[str] = ("csv",),
    report: bool = True,
    command: str = "replay",
    title: str = "",
    events: Sequence[Event] = (),
    extra: Mapping[str, Any] | None = None,
    progress: Callable[[float, str], None] = lambda share, task: None,
) -> Replay:
    """Run the filters on a recording, and score them beside any estimate that it holds."""
    recording = recordings.open_recording(inputs, settings)
    check_owners(settings, recording.sources)
    learnt_file, given = out / "parameters.yaml", settings.initial.parameters
    if given and Path(given).resolve() == learnt_file.resolve():
        raise InputError(f"{given} would be overwritten. Choose another --out.")
    outputs = _Outputs(out, [*filters, *[SMOOTHED] * smoothing], formats, settings, inputs)

    def blocks() -> Iterator[Log]:
        for block in recording.blocks():
            yield block
            progress(recording.progress, "Replaying")

    with outputs:
        comparison = compare(blocks(), settings, filters, smoothing, outputs.write)
    files = outputs.paths
    learner = verdict.learner(comparison)
    estimator = comparison.estimators[learner]
    learnt = estimator.parameters() if estimator.latest() else {}
    if learnt and estimator.save_parameters(learnt_file):
        files.append(learnt_file)

    advice = verdict.suggest(comparison, progress) if report else None
    if changes := cures(comparison.diagnosis.findings) | (advice.changes if advice else {}):
        files.append(out / "suggested.yaml")
        write_text(files[-1], settings_text(override(settings, changes)))
    findings = verdict.verdict(comparison, advice)
    findings = worst_first([*findings, *(Finding("note", text) for text in recording.notices)])
    failure = _failure(comparison, filters, recording.name, findings)
    if failure and not comparison.diagnosis.findings:
        raise failure

    figures = {
        "input": {
            "files": list(inputs),
            "duration": comparison.duration,
            "samples": {group: extent.samples for group, extent in comparison.extents.items()},
            "sources": recording.sources,
            "dropped": recording.dropped,
        },
        "verdict": findings,
        "best_filter": next(iter(verdict.ranking(comparison)), None),
        "scored_from": max(comparison.scored_from - comparison.origin, 0) * 1e-9,
        "estimates": comparison.scores,
        "parameters": learnt,
        "body_defined_by": comparison.anchor,
        "suggested": advice or ({"changes": changes} if changes else None),
        **_calibration(comparison),
        **(extra or {}),
    }
    files.append(write_summary(out, command, settings, figures))
    if report:
        progress(1.0, "Drawing the report")
        return_freed_memory()  # which a long recording's blocks have left
        heading = title or "Replay of " + ", ".join(Path(path).resolve().name for path in inputs)
        page = build_report(heading, comparison, recording, advice, events)
        page.subtitle = ", ".join([f"{duration(comparison.duration)} of data", *comparison.scores])
        page.findings = findings
        files.append(page.write(out))
    if failure:
        raise type(failure)(f"{failure}\nSee {files[-1]}.")
    is_news = set(learnt) - {"gyro.bias"}
    table = parameters.table(learner, learnt, comparison.anchor) if is_news else None
    return Replay(tables.overview(comparison), table, findings, files)


def is_on_the_ground(inputs: Sequence[Path], settings: Settings) -> bool:
    """Whether a recording feels gravity, and has nothing that ties it to the stars."""
    first = next(iter(recordings.open_recording(inputs, settings).blocks()), {})
    if "accel" not in first or {"pos", "star", "sun"} & set(first) or settings.orbit.tle:
        return False
    force = np.linalg.norm(first["accel"].values, axis=1)
    return bool(np.mean((force > 0.5) & (force < 30)) > 0.4)  # in m/s^2, or in g


def wider_bias_prior(inputs: Sequence[Path], settings: Settings) -> Finding | None:
    """On the ground, if gravity shows more bias than the settings allow: the prior to use."""
    first = next(iter(recordings.open_recording(inputs, settings).blocks()), {})
    findings = diagnose({g: first[g] for g in ("gyro", "accel") if g in first}, settings)
    return next((f for f in findings if "gyro.bias_sigma" in cures([f])), None)


def _failure(
    comparison: Comparison, filters: Sequence[str], name: str, findings: list[Finding]
) -> InputError | None:
    """The error to end with, if there is no estimate at all."""
    if comparison.scores:
        return None
    health = comparison.scorers[filters[0]].health if filters else None
    held = ", ".join(f"{group} ({e.samples:,})" for group, e in comparison.extents.items())
    lines = [f"{name}: no attitude can be estimated from its samples: {held or 'none'}."]
    if health and not comparison.diagnosis.findings:
        unusable = [f"{s.invalid:,} {g}" for g, s in health.sensors.items() if s.invalid]
        lines.append(f"The estimator needs {health.waiting_for}.")
        if unusable:
            lines.append(f"Samples that are not valid: {', '.join(unusable)}.")
        if "mag" in comparison.extents and "ref" not in comparison.opening:
            lines.append("Set orbit.tle or orbit.altitude, or log pos_x... or lat and lon.")
        if "accel" in comparison.extents and comparison.settings.frame != "map":
            lines.append("On the ground, use --config ground_imu.")
    lines += [f"{f.text} {f.advice}".strip() for f in findings if f.level in ("problem", "note")]
    is_sound = set(comparison.extents) <= {"gyro", "true", "true_rate", "true_bias"}
    return (UndeterminedError if is_sound and comparison.extents else InputError)("\n".join(lines))


def _calibration(comparison: Comparison) -> dict[str, Any]:
    if comparison.preparer.calibrator is None:
        return {}
    found = comparison.preparer.calibrator.calibration
    return {"calibration": {"bias": found.bias, "D": found.D, "sigma": found.sigma}}


class _Outputs(ExitStack):
    """The estimates' files. Each is opened at its first row, and appears only when it is whole."""

    def __init__(
        self,
        folder: Path,
        names: Sequence[str],
        formats: Sequence[str],
        settings: Settings,
        inputs: Sequence[Path],
    ) -> None:
        super().__init__()
        self.paths: list[Path] = []
        self._settings = settings
        self._writers: dict[Path, Any] = {}
        stems = {name: name if name == SMOOTHED else f"estimate_{name}" for name in names}
        self._planned = {
            name: {folder / f"{stem}{FORMATS[kind][1]}": FORMATS[kind][0] for kind in formats}
            for name, stem in stems.items()
        }
        for path, source in itertools.product(itertools.chain(*self._planned.values()), inputs):
            if Path(source).resolve().is_relative_to(path.resolve()):
                raise InputError(f"{source} would be overwritten. Choose another --out.")

    def write(self, name: str, block: Estimates) -> None:
        for path, writer in self._planned[name].items() if len(block) else ():
            if path not in self._writers:
                self._writers[path] = self.enter_context(writer(path, self._settings))
                self.paths.append(path)
            self._writers[path].write(block)
