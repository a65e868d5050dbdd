"""attitude-estimation calibrate"""

from pathlib import Path

import click

from attitude_estimation.cli import console, options
from attitude_estimation.errors import InputError, UndeterminedError
from attitude_estimation.settings.calibrator import METHODS

_GROUPS = ("mag", "ref", "pos", "geodetic", "dipole")
_ATTITUDE_GROUPS = {"star": ("star",), "truth": ("true",), "none": ()}


@click.command("calibrate")
@options.inputs
@click.option(
    "--method",
    "methods",
    multiple=True,
    type=click.Choice(METHODS),
    help="Repeat it to compare methods; the first is saved.  [default: online]",
)
@click.option(
    "--clock-offset",
    type=click.FloatRange(0, 86_400, min_open=True),
    metavar="MAX_S",
    help="Also find the offset between readings and position, within this many seconds.",
)
@options.config
@options.assignments
@options.out
@options.no_report
def command(
    inputs: tuple[Path, ...],
    methods: tuple[str, ...],
    clock_offset: float | None,
    config: str | None,
    assignments: tuple[str, ...],
    out: Path,
    no_report: bool,
) -> None:
    """Find a magnetometer's bias b and matrix D from a bag or a table.

    It needs no attitude, only the field's strength: from an orbit (--set orbit.tle=FILE), from
    positions in the log, or on the ground from --set calibrator.field_strength=TESLA.
    """
    from attitude_estimation.calibration import storage
    from attitude_estimation.evaluation.calibration import page, verdict
    from attitude_estimation.evaluation.calibration.analysis import analyse
    from attitude_estimation.evaluation.report import Finding, write_summary
    from attitude_estimation.recordings import open_recording, recorded_config

    settings = options.settings_from(config or recorded_config(inputs), assignments)
    groups = (*_GROUPS, *_ATTITUDE_GROUPS[settings.calibrator.attitude])
    with console.progress("Reading", total=1.0) as bar:
        recording = open_recording(inputs, settings, groups=groups, subject="mag")
        log = recording.read()
        try:
            analysis = analyse(
                log,
                settings,
                methods or (settings.calibrator.method,),
                clock_offset or 0.0,
                settings.input.mag.unit or "T",
                lambda doing, share: bar.update(completed=share, description=doing),
                recording.is_from_one_place,
            )
        except InputError as error:
            raise type(error)(f"{recording.name}: {error}") from None

    findings = [*verdict.findings(analysis), *(Finding("note", n) for n in recording.notices)]
    first = analysis.answers[0]
    if recording.was_frd and first.calibration is not None:
        bias = ", ".join(f"{part:.1f}" for part in first.calibration.bias * (1e6, -1e6, -1e6))
        text = f"On the autopilot's own axes (forward-right-down), b is {bias} uT."
        findings.append(Finding("note", text))
    figures = {"input": recording.name, **verdict.figures(analysis), "findings": findings}
    written = [write_summary(out, "calibrate", settings, figures)]
    if first.calibration is not None:
        written.append(out / "calibration.yaml")
        storage.save(written[-1], first.calibration, analysis.settings)
    if not no_report:
        written.append(page.build(analysis, recording.name, findings).write(out))

    if any(answer.calibration for answer in analysis.answers):
        for table in (verdict.parameter_table(analysis), *verdict.extra_tables(analysis)):
            console.table(table)
    console.findings(findings if first.calibration else findings[1:])
    console.wrote(*written)
    if first.calibration is None:
        raise UndeterminedError(
            f"{recording.name}: no calibration by {first.method}. {first.refusal}"
        )
