"""An inspection as tables, as a page and as a settings file."""

from datetime import datetime, timedelta
from pathlib import Path

from attitude_estimation.evaluation.inspection.noise import GyroNoise
from attitude_estimation.evaluation.inspection.survey import NOISE_KEYS, Inspection
from attitude_estimation.evaluation.report import Report, Table, duration, number
from attitude_estimation.recordings.groups import GROUPS, options
from attitude_estimation.settings import Settings, dump_settings, flatten, override, specs

# Dimension -> the unit in which a person reads it, and how many of those make the SI unit.
_SHOWN = {
    "rate": ("deg/s", 57.29578),
    "field": ("uT", 1e6),
    "acceleration": ("m/s^2", 1.0),
    "length": ("km", 1e-3),
    "speed": ("km/s", 1e-3),
    "dipole": ("A m^2", 1.0),
    "torque": ("N m", 1.0),
}


def streams_table(result: Inspection) -> Table:
    rows = []
    for group, stream in result.streams.items():
        unit, factor = _SHOWN.get(GROUPS[group].dimension, ("", 1.0))
        size = (
            f"{number(result.sizes[group] * factor, 3)} {unit}" if group in result.sizes else None
        )
        rows.append(
            [
                group,
                result.recording.sources[group],
                getattr(options(result.settings, group), "unit", "") or None,
                stream.samples,
                stream.invalid,
                1 / stream.step if stream.step else None,
                duration(stream.span),
                stream.gaps,
                size,
            ]
        )
    columns = (
        "Stream",
        "From",
        "Unit set",
        "Samples",
        "Invalid",
        "Hz",
        "Span",
        "Gaps",
        "Typical size",
    )
    first = min(stream.first for stream in result.streams.values())
    start = (
        f"{datetime(1970, 1, 1) + timedelta(seconds=first)} UTC" if first > 1e8 else f"{first:g} s"
    )
    return Table("Streams", columns, rows, f"The first sample is at {start}.")


def noise_table(result: Inspection) -> Table:
    levels = {"gyro.arw": result.gyro.arw, "gyro.rrw": result.gyro.rrw} if result.gyro else {}
    levels |= {NOISE_KEYS[group]: level for group, level in result.noise.items()}
    rows = [
        [key, f"{'< ' * level.is_bound}{level.value:.3g}", specs(Settings)[key].unit]
        for key, level in levels.items()
    ]
    note = "A < marks a bound: motion or the length of the recording hides the figure."
    note *= any(level.is_bound for level in levels.values())
    if result.gyro:
        note += f" The gyro's are from its steadiest {duration(result.gyro.span)}."
    return Table("Noise", ("Setting", "Measured", "Unit"), rows, note.strip())


def unused(result: Inspection) -> list[str]:
    """The topics or columns that were not read."""
    used = {name for source in result.recording.sources.values() for name in source.split(", ")}
    names = (name for name, kind, _ in result.recording.contents if kind != "time")
    return [name for name in dict.fromkeys(names) if name not in used]


def settings_text(settings: Settings) -> str:
    """With the files that it names as absolute paths, so that it can be saved anywhere."""
    values = flatten(settings)
    paths = {key: Path(values[key]) for key, spec in specs(Settings).items() if spec.path}
    absolute = {key: str(path.resolve()) for key, path in paths.items() if path.is_file()}
    return dump_settings(override(settings, absolute))


def build_report(result: Inspection) -> Report:
    report = Report(f"Inspection of {result.recording.name}", findings=result.findings)
    report.section("Streams", "Sizes and noise are those of the suggested settings.")
    report.table(streams_table(result))
    report.table(Table("Topics or columns", ("Name", "Type", "Count"), result.recording.contents))
    if result.gyro or result.noise:
        report.section("Noise")
        report.table(noise_table(result))
    if result.gyro:
        _draw_allan(report, result.gyro)
    report.section(
        "Suggested settings", "Pass suggested.yaml to replay or calibrate with --config."
    )
    report.code(settings_text(result.settings))
    return report


def _draw_allan(report: Report, noise: GyroNoise) -> None:
    caption = (
        "Allan deviation of the gyro, less the true rate if that is logged. White noise falls "
        "with a slope of -1/2 and a wandering bias rises with +1/2; a hump is motion."
    )
    with report.figure(caption, x_label="Averaging time (s)") as (axes,):
        for name, deviation in zip("xyz", noise.deviation.T, strict=True):
            axes.loglog(noise.tau, deviation, marker=".", label=name)
        limits = axes.get_ylim()
        axes.loglog(noise.tau, noise.arw.value / noise.tau**0.5, "k--", label="gyro.arw")
        if not noise.rrw.is_bound:
            axes.loglog(noise.tau, noise.rrw.value * (noise.tau / 3) ** 0.5, "k:", label="gyro.rrw")
        axes.set(ylabel="Deviation (rad/s)", ylim=limits)
