"""Everything that a recording says about its magnetometer."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from attitude_estimation import rotations
from attitude_estimation.calibration import (
    Calibration,
    Calibrator,
    CalibratorHealth,
    History,
    Level,
    batch,
    clock,
    model,
    outliers,
    sequential,
    units,
)
from attitude_estimation.calibration.calibrator import is_valid
from attitude_estimation.calibration.coupling import Coupling, fit_coupling
from attitude_estimation.calibration.fitting import Prior
from attitude_estimation.calibration.mounting import Mounting, attitudes_at, fit_mounting
from attitude_estimation.calibration.outliers import GATE, Mask
from attitude_estimation.calibration.pairing import Pairing
from attitude_estimation.calibration.result import is_plausible, uncalibrated
from attitude_estimation.errors import InputError, UndeterminedError
from attitude_estimation.estimator.preparation import Preparer
from attitude_estimation.samples import Floats, Log, Stamps, Stream
from attitude_estimation.settings import Settings, override

Progress = Callable[[str, float], None]  # what is being done, and the share of it that is done

_BLOCK = 5000
_GROUND_FIELD = 45e-6  # T
_PROBED_OFFSET = 900.0  # s
_HISTORY_POINTS = 300


@dataclass(frozen=True)
class Readings:
    """The usable readings, without the torque rods' field, and the model's strength at each."""

    times: Stamps
    raw: Floats
    strength: Floats

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, rows: Mask | slice) -> "Readings":
        return Readings(self.times[rows], self.raw[rows], self.strength[rows])

    def residuals(self, theta: Floats) -> Floats:
        return model.residuals(theta, self.raw, self.strength)


@dataclass(frozen=True)
class Answer:
    """What one method gives: a calibration, or else the reason why not."""

    method: str
    calibration: Calibration | None
    residual_rms: float = np.nan
    refusal: str = ""
    history: History | None = None


@dataclass
class Analysis:
    """`fitted` marks the readings that the answers rest on: no outliers, and no step among them."""

    settings: Settings  # with the coupling and the mounting that were found
    readings: Readings
    skipped: dict[str, int]
    fitted: Mask
    predicted: Floats  # each reading's residual under the calibration from before it
    default: Answer
    health: CalibratorHealth
    clock_offset: clock.ClockOffset | None = None
    coupling: Coupling | None = None
    mounting: Mounting | None = None
    answers: list[Answer] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2))) if len(values) else np.nan


def analyse(
    log: Log,
    settings: Settings,
    methods: Sequence[str] = ("online",),
    clock_reach: float = 0.0,
    declared_unit: str = "T",
    progress: Progress = lambda *_: None,
    from_one_place: bool = False,
) -> Analysis:
    """Calibrate by each method. The default one always runs: it judges what the data determine."""
    if not len(log.get("mag", ())):
        raise InputError("There are no magnetometer readings (columns mag_x, mag_y, mag_z).")
    if not settings.calibrator.field_strength:
        log = Preparer(override(settings, {"magnetometer.calibration": "none"})).run(log)
    notes: list[str] = []
    if from_one_place and not (settings.calibrator.field_strength or len(log.get("ref", ()))):
        settings = _with_own_strength(log["mag"], settings, declared_unit, notes)
    readings, skipped = _usable(log, settings)

    offset = None
    if clock_reach:
        progress("Searching for the clock offset", 0.0)
        _check_unit(readings, declared_unit)
        offset, shifted = _align(readings, settings, clock_reach)
        skipped["without a position at the clock offset"] = len(readings) - len(shifted)
        readings = shifted
    coupling = None
    if len(log.get("dipole", ())) and not any(settings.magnetometer.dipole_coupling):
        progress("Fitting the torque rods' field", 0.0)
        coupling, readings = _without_rods(readings, log["dipole"], notes)
        if coupling is not None and coupling.is_significant:
            settings = override(settings, {"magnetometer.dipole_coupling": coupling.matrix})

    calibrator, predicted = _run_default(readings, settings, progress)
    fitted, default = _conclude(calibrator, readings, predicted, settings)
    if default.calibration is None:
        _check_unit(readings, declared_unit)
    analysis = Analysis(
        settings,
        readings,
        skipped,
        fitted,
        predicted,
        default,
        calibrator.health(),
        offset,
        coupling,
    )
    analysis.notes = notes
    if not clock_reach:
        _probe_clock(analysis)
    analysis.answers = [_answer(method, analysis, progress) for method in dict.fromkeys(methods)]
    _add_mounting(analysis, log)
    return analysis


def _with_own_strength(mag: Stream, settings: Settings, unit: str, notes: list[str]) -> Settings:
    """In one place the field is constant, so the readings' own sphere can stand in for it."""
    mag = mag[is_valid(mag, settings.magnetometer.range)]
    if not len(mag):
        return settings
    _check_unit(Readings(mag.times, mag.values, np.full(len(mag), _GROUND_FIELD)), unit)
    radius = units.cloud_radius(mag.values)
    if not 0.3 < radius / _GROUND_FIELD < 3:
        raise UndeterminedError(
            "The readings lie on no sphere of the Earth's field. Turn the sensor about two axes, "
            "or give calibrator.field_strength in tesla."
        )
    notes.append(
        f"The field is taken to be {radius * 1e6:.1f} uT, the radius of the readings, so the scale "
        "that all axes share is not checked. calibrator.field_strength gives the true one."
    )
    return override(settings, {"calibrator.field_strength": radius})


def _usable(log: Log, settings: Settings) -> tuple[Readings, dict[str, int]]:
    paired = Pairing(settings).add(log, flush=True)
    assert paired is not None
    valid, known = (
        is_valid(paired.readings, settings.magnetometer.range),
        np.isfinite(paired.strength),
    )
    if not valid.any():
        raise UndeterminedError("Every magnetometer reading is zero, saturated or not a number.")
    if units.is_normalised(paired.readings.values[valid]):
        raise UndeterminedError(
            "Every reading was scaled to one length, which hides b and D. Log the raw readings."
        )
    if not (valid & known).any():
        raise InputError(
            "The field's strength at the readings is unknown. Give the orbit (orbit.tle), or a "
            "position or ref_x, ref_y, ref_z in the log. On the ground, give "
            "calibrator.field_strength in tesla, or frame=map with site.latitude and "
            "site.longitude."
        )
    skipped = {
        "zero, saturated or not a number": int(np.count_nonzero(~valid)),
        "without a model field": int(np.count_nonzero(valid & ~known)),
    }
    return Readings(paired.readings.times, paired.raw, paired.strength)[valid & known], skipped


def _check_unit(readings: Readings, declared: str) -> None:
    if hint := units.hint(readings.raw, readings.strength, declared):
        raise InputError(f"{hint} The setting input.mag.unit states the unit.")


def _without_spikes(readings: Readings) -> Readings:
    return readings[~outliers.spikes(readings.times, readings.raw, readings.strength)]


def _align(
    readings: Readings, settings: Settings, reach: float
) -> tuple[clock.ClockOffset, Readings]:
    known, first = np.unique(readings.times, return_index=True)
    strength, clean, start = (
        readings.strength[first],
        _without_spikes(readings),
        uncalibrated(settings),
    )
    prior = Prior(start.level, start.parameters, start.covariance)
    offset = clock.find_offset(clean.times, clean.raw, known, strength, prior, reach)
    shifted = clock.strength_at(readings.times, offset.seconds, known, strength)
    return offset, Readings(readings.times, readings.raw, shifted)[np.isfinite(shifted)]


def _probe_clock(analysis: Analysis) -> None:
    """When the fit is poor, say whether a clock offset would mend it."""
    readings, default = analysis.readings, analysis.default
    if default.residual_rms < 0.1 * np.median(readings.strength) and analysis.health.advice == "":
        return
    try:
        offset = _align(readings, analysis.settings, _PROBED_OFFSET)[0]
    except UndeterminedError:
        return
    if offset.misfits.min() < 0.5 * np.interp(0.0, offset.tried, offset.misfits):
        analysis.notes.append(
            f"The readings fit far better with the position logged {offset.seconds:+.0f} s from "
            f"their stamps. A clock may be off: try --clock-offset {_PROBED_OFFSET:.0f}."
        )


def _without_rods(
    readings: Readings, commands: Stream, notes: list[str]
) -> tuple[Coupling | None, Readings]:
    commands = commands[np.isfinite(commands.values.sum(axis=1))]
    commands = commands[np.argsort(commands.times, kind="stable")]
    held = np.concatenate([np.zeros((1, 3)), commands.values])
    dipole = held[np.searchsorted(commands.times, readings.times)]
    coupling = fit_coupling(readings.raw, readings.strength, dipole)
    if coupling is None and np.ptp(dipole, axis=0).any():
        notes.append(
            "The torque rods were used, but the data do not determine their field at the sensor, "
            "so it was left in the readings. Drive each rod both ways, in varied attitudes."
        )
    if coupling is None or not coupling.is_significant:
        return coupling, readings
    raw = readings.raw - dipole @ coupling.matrix.T
    return coupling, Readings(readings.times, raw, readings.strength)


def _run_default(
    readings: Readings, settings: Settings, progress: Progress
) -> tuple[Calibrator, Floats]:
    fresh = {
        "magnetometer.calibration": "online",
        "magnetometer.dipole_coupling": [0.0] * 9,
        "magnetometer.range": 0.0,
        "calibrator.method": "online",
        "calibrator.file": "",
        "calibrator.saved.level": "nothing",
    }
    calibrator, lengths = Calibrator(override(settings, fresh)), []
    for start in range(0, len(readings), _BLOCK):
        progress("Calibrating", start / len(readings))
        part = readings[start : start + _BLOCK]
        model_field = Stream(part.times, np.outer(part.strength, (0.0, 0.0, 1.0)))
        output = calibrator.process({"mag": Stream(part.times, part.raw), "ref": model_field})
        lengths.append(np.linalg.norm(output.values, axis=1))
    lengths.append(np.linalg.norm(calibrator.finish().values, axis=1))
    return calibrator, np.concatenate(lengths) - readings.strength


def _conclude(
    calibrator: Calibrator, readings: Readings, predicted: Floats, settings: Settings
) -> tuple[Mask, Answer]:
    """The default method's answer, and the readings for which it holds."""
    calibration, health, history = calibrator.calibration, calibrator.health(), calibrator.history
    if calibration.level == Level.NOTHING:
        refusal = f"The data determine neither b nor D. {health.advice}"
        return np.zeros(len(readings), bool), Answer("online", None, np.nan, refusal, history)
    steps, holds = list(health.steps), np.ones(len(readings), dtype=bool)
    if health.relearning:  # then b is still that of the stretch before
        holds &= readings.times < steps.pop()
    if steps:
        holds &= readings.times >= steps[-1]
    residuals = readings.residuals(calibration.parameters)
    if settings.calibrator.forgetting_time:
        residuals = predicted
        holds &= readings.times > history.times[np.argmax(history.level == calibration.level)]
    if not holds.any():
        holds, residuals = ~holds, readings.residuals(calibration.parameters)
    errors = np.abs(residuals)
    usual = max(1.4826 * np.median(errors[holds]), settings.magnetometer.sigma)
    fitted = holds & (errors < GATE * max(usual, 0.0 if health.relearning else calibration.misfit))
    return fitted, Answer("online", calibration, rms(residuals[fitted]), "", history)


def _answer(method: str, analysis: Analysis, progress: Progress) -> Answer:
    default = analysis.default
    if method == "online":
        return default
    if default.calibration is None or default.calibration.level < Level.FULL:
        level = Level.NOTHING if default.calibration is None else default.calibration.level
        refusal = f"It needs all nine parameters, and the data determine {level.description}."
        return Answer(method, None, refusal=f"{refusal} {analysis.health.advice}")
    readings, history = _without_spikes(analysis.readings[analysis.fitted]), None
    start = default.calibration.parameters
    noise = max(analysis.settings.magnetometer.sigma, rms(readings.residuals(start)))
    if method == "twostep":
        theta, covariance = batch.twostep(readings.raw, readings.strength, noise, fallback=start)
    elif method == "centered":
        theta, covariance = batch.centered(readings.raw, readings.strength, noise)
    else:
        history = History()
        estimator = sequential.start(method, analysis.settings.calibrator.filter_prior)
        theta, covariance = _run_sequential(
            estimator, readings, noise, history, lambda share: progress(method, share)
        )
    if not (is_plausible(theta) and np.all(np.diag(covariance) > 0)):
        refusal = "It diverged, or collapsed towards D = -I."
        if method in sequential.FILTERS:
            refusal += " It starts from zero: b may be too large for calibrator.filter_prior."
        return Answer(method, None, refusal=refusal)
    residual = rms(readings.residuals(theta))
    return Answer(
        method, Calibration(Level.FULL, theta, covariance, residual), residual, "", history
    )


def _run_sequential(
    estimator: sequential.Sequential,
    readings: Readings,
    noise: float,
    history: History,
    progress: Callable[[float], None],
) -> tuple[Floats, Floats]:
    stride = max(len(readings) // _HISTORY_POINTS, 1)
    rows: Iterable[tuple[Floats, Floats]] = zip(readings.raw, readings.strength, strict=True)
    try:
        for index, (raw, strength) in enumerate(rows):
            estimator.update(raw, strength, noise)
            if index % stride == 0:
                progress(index / len(readings))
                theta, covariance = estimator.estimate()
                if is_plausible(theta) and np.all(np.diag(covariance) > 0):
                    time = int(readings.times[index])
                    history.note(time, Calibration(Level.FULL, theta, covariance))
    except np.linalg.LinAlgError:
        return np.full(9, np.nan), np.full((9, 9), np.nan)
    return estimator.estimate()


def _add_mounting(analysis: Analysis, log: Log) -> None:
    settings, calibration = analysis.settings, analysis.answers[0].calibration
    group = {"star": "star", "truth": "true", "none": ""}[settings.calibrator.attitude]
    if calibration is None or not len(log.get(group, ())) or not len(log.get("ref", ())):
        return
    if analysis.clock_offset is not None or settings.calibrator.forgetting_time:
        analysis.notes.append("The mounting is not fitted beside a clock offset or a drift.")
        return
    readings, model_field = analysis.readings[analysis.fitted], log["ref"]
    has_attitude, q_ref_body = attitudes_at(readings.times, log[group])
    if group == "star":
        q_body_tracker = rotations.normalize(settings.star_tracker.mounting)
        q_ref_body = rotations.multiply(q_ref_body, rotations.conjugate(q_body_tracker))
    readings = readings[has_attitude]
    model_field = model_field[np.isfinite(model_field.values.sum(axis=1))]
    known, first = np.unique(model_field.times, return_index=True)
    wanted, seconds = (readings.times - known[0]) * 1e-9, (known - known[0]) * 1e-9
    field_ref = np.column_stack(
        [np.interp(wanted, seconds, x) for x in model_field.values[first].T]
    )
    field_body = rotations.rotate(rotations.conjugate(q_ref_body), field_ref)
    analysis.mounting = found = fit_mounting(calibration, readings.raw, field_body)
    if found is None or found.residual > 0.1 * np.median(readings.strength):
        analysis.mounting = None
        analysis.notes.append("The attitudes in the log do not determine the mounting.")
    elif np.any(np.abs(mounting_change(found, settings)) > 3 * found.sigma):
        analysis.settings = override(settings, {"magnetometer.mounting": found.quaternion})


def mounting_change(found: Mounting, settings: Settings) -> Floats:
    """The rotation vector, in body axes, from the mounting in `settings` to the one found."""
    stated = rotations.conjugate(rotations.normalize(settings.magnetometer.mounting))
    return rotations.to_rotation_vector(rotations.multiply(found.quaternion, stated))
