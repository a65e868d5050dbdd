"""The calibrator node."""

from pathlib import Path

import numpy as np

from attitude_estimation.calibration import Calibrator, Level, model
from attitude_estimation.errors import InputError
from attitude_estimation.evaluation.monitoring import Feed, input_keys
from attitude_estimation.recordings.conversion import check_options
from attitude_estimation.ros.nodes.base import AttitudeNode, Diagnosis
from attitude_estimation.ros.transport import topics
from attitude_estimation.ros.transport.wire import Field, Numbers
from attitude_estimation.samples import NANOSECONDS, Stream
from attitude_estimation.settings import Settings

_SAVE_PERIOD = 60.0  # s
_DEFAULT_FILE = "calibration.yaml"


class CalibratorNode(AttitudeNode):
    """Answers each reading with a calibrated one, of the same stamp."""

    FIXED = ("calibrator.saved",)
    LIVE = ("magnetometer", "calibrator", "timing.window", *input_keys("mag"))
    HISTORY = True

    def setup(self) -> None:
        self._calibrator = Calibrator(self.settings)
        self._shown = self._saved = self._calibrator.calibration
        self._bias: tuple[float, ...] = ()
        self._counts = (0, 0)
        check_options(self.settings)
        self._feed = Feed("mag", self.settings)
        # The calibrator's clock runs on through a step of the stamps, and so keeps what it learnt.
        self._shift = self._newest = 0
        self._has_stepped = False
        self._readings = self.advertise(topics.MAG_CALIBRATED)
        self._biases = self.advertise(topics.MAG_BIAS)
        self._source = self.listen(topics.MAG, self._on_reading, needed=True).source
        self.listen(topics.REFERENCE_FIELD, self._on_reference)
        self.listen(topics.DIPOLE, self._on_dipole)
        self.serve("reset", self._reset)
        self.serve("save", self._save)
        self.every(_SAVE_PERIOD, self._keep)

    def reconfigure(self, settings: Settings) -> None:
        check_options(settings)
        self._calibrator.reconfigure(settings)
        self._feed.configure(settings)

    def jumped_back(self) -> None:
        self.finish()
        self._has_stepped = True

    def finish(self) -> None:
        self._publish(self._calibrator.finish())

    def close(self) -> None:
        self._keep()

    def diagnose(self) -> Diagnosis:
        calibration, health = self._calibrator.calibration, self._calibrator.health()
        values = {
            "level": calibration.level.label,
            "method": health.method,
            **dict(zip(model.NAMES, calibration.parameters.tolist(), strict=True)),
            **{
                f"{n}_sigma": s
                for n, s in zip(model.NAMES, calibration.sigma.tolist(), strict=True)
            },
            "misfit": calibration.misfit,
            "used": health.used,
            "outliers": health.outliers,
            "invalid": health.invalid,
            "unreferenced": health.unreferenced,
            "steps": len(health.steps),
        }
        problems = [health.unit_hint] * bool(health.unit_hint)
        if health.unreferenced > self._counts[0] and health.used == self._counts[1]:
            problems.append(
                "Readings come without a model field, so nothing is learnt. Run the orbit node, or "
                "on the ground set calibrator.field_strength."
            )
        self._counts = (health.unreferenced, health.used)
        if health.relearning:
            problems.append("The bias has stepped. The old one is in use, with a wide covariance.")
        summary = f"Calibrated: {calibration.level.description}."
        if calibration.level == Level.NOTHING:
            summary = "Passing readings through."
        return Diagnosis(f"{summary} {health.advice}".strip(), problems=problems, values=values)

    def _on_reading(self, stamp: int, numbers: Numbers) -> None:
        if self._source.frame and self._readings.frames != (self._source.frame,):
            self._readings.set_frames([self._source.frame])
            self._biases.set_frames([self._source.frame])
        self._take("mag", *self._feed.take(stamp, numbers[Field.VECTOR], numbers[Field.COVARIANCE]))

    def _on_reference(self, stamp: int, numbers: Numbers) -> None:
        self._take("ref", stamp, numbers[Field.VECTOR])

    def _on_dipole(self, stamp: int, numbers: Numbers) -> None:
        self._take("dipole", stamp, numbers)

    def _take(self, group: str, stamp: int, values: Numbers, stated: Numbers | None = None) -> None:
        if self._has_stepped:
            self._shift, self._has_stepped = self._newest + NANOSECONDS - stamp, False
        stamp += self._shift
        self._newest = max(self._newest, self._source.reached + self._shift)
        covariance = None if stated is None else np.reshape(stated, (1, 3, 3))
        sample = Stream(np.array([stamp]), np.array([values]), covariance)
        self._publish(self._calibrator.process({group: sample}))

    def _publish(self, readings: Stream) -> None:
        if not len(readings) or readings.covariance is None:
            return
        calibration = self._calibrator.calibration
        if calibration is not self._shown or not self._bias:
            if calibration.level != self._shown.level:
                self.get_logger().info(f"The data determine {calibration.level.description}.")
            self._shown = calibration
            self._bias = (
                *calibration.bias.tolist(),
                *calibration.covariance[:3, :3].ravel().tolist(),
            )
        rows = np.column_stack([readings.values, readings.covariance.reshape(-1, 9)])
        stamps = readings.times - self._shift
        for stamp, numbers in zip(stamps.tolist(), rows.tolist(), strict=True):
            self._readings.send(stamp, *numbers)
            self._biases.send(stamp, *self._bias)

    def _reset(self) -> str:
        self._calibrator.reset()
        return "The calibration starts afresh."

    def _save(self) -> str:
        path = Path(self.settings.calibrator.file or _DEFAULT_FILE).absolute()
        self._calibrator.save(path)
        self._saved = self._calibrator.calibration
        return f"Wrote {path}"

    def _keep(self) -> None:
        """Keep `calibrator.file` up to date, for a restart."""
        calibration = self._calibrator.calibration
        is_new = calibration is not self._saved and calibration.level > Level.NOTHING
        if self.settings.calibrator.file and is_new:
            try:
                self._save()
            except (InputError, OSError) as error:
                self.get_logger().warning(f"The calibration was not saved: {error}")
