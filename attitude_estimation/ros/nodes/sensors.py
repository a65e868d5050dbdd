"""The simulated sensors: each turns truth/imu into its own topic."""

from typing import ClassVar

import numpy as np

from attitude_estimation import simulation
from attitude_estimation.errors import InputError
from attitude_estimation.ros.launching.graph import SENSOR_NODES
from attitude_estimation.ros.nodes.base import AttitudeNode, Diagnosis
from attitude_estimation.ros.transport import topics
from attitude_estimation.ros.transport.wire import (
    IGNORED,
    UNKNOWN_VARIANCE,
    ZERO_COVARIANCE,
    ZERO_VECTOR,
    Imu,
    Numbers,
    six_by_six,
)
from attitude_estimation.rotations import IDENTITY
from attitude_estimation.samples import Floats
from attitude_estimation.sensors import BY_GROUP
from attitude_estimation.settings import Settings


class SensorNode(AttitudeNode):
    """Samples state no covariance, so that the estimator's own settings count."""

    FIXED = ("epoch", "simulation.seed", "simulation.step")
    GROUP: ClassVar[str] = ""  # unless the node is named after another sensor that it can serve

    @property
    def group(self) -> str:
        for group, name in SENSOR_NODES.items():
            if name == self.get_name() and group.startswith(self.GROUP):
                return group
        if not self.GROUP:
            raise InputError(
                f"Name this node after its sensor: {', '.join(SENSOR_NODES.values())}."
            )
        return self.GROUP

    def live_settings(self) -> tuple[str, ...]:
        return (f"simulation.{SENSOR_NODES[self.group]}",)

    def setup(self) -> None:
        self._dipole = np.zeros(3)
        self._output = self.advertise(topics.SENSOR_TOPICS[self.group])
        self.listen(topics.TRUTH, self._on_truth, needed=True)
        self.jumped_back()

    def jumped_back(self) -> None:
        self._sensor = simulation.LiveSensor(self.group, self.settings)

    def reconfigure(self, settings: Settings) -> None:
        self._sensor.reconfigure(settings)

    def diagnose(self) -> Diagnosis:
        return Diagnosis(values={"published": self._output.count})

    def _on_truth(self, time: int, truth: Numbers) -> None:
        q, rate = np.array(truth[Imu.ORIENTATION]), np.array(truth[Imu.RATE])
        self._observe(time, q, rate)

    def _observe(self, time: int, q: Floats, rate: Floats) -> None:
        for stamp, values, _ in self._sensor.observe(time, q, rate, self._dipole):
            self._output.send(stamp, *self._numbers(values))

    def _numbers(self, values: Floats) -> Numbers:
        """Whatever follows the reading in its message, such as a variance, is zero."""
        has_variance = len(BY_GROUP[self._sensor.group].columns) == 1
        return (*values, 0.0) if has_variance else tuple(values)


class GyroNode(SensorNode):
    """Also the accelerometer, if there is one: they share a message."""

    GROUP = "gyro"

    def live_settings(self) -> tuple[str, ...]:
        return ("simulation.gyro", "simulation.accelerometer")

    def setup(self) -> None:
        super().setup()
        self._bias = self.advertise(topics.TRUE_BIAS)

    def jumped_back(self) -> None:
        super().jumped_back()
        fitted = "accel" in simulation.fitted_sensors(self.settings)
        self._accelerometer = simulation.LiveSensor("accel", self.settings) if fitted else None
        self._force: Floats | None = None

    def reconfigure(self, settings: Settings) -> None:
        super().reconfigure(settings)
        if self._accelerometer:
            self._accelerometer.reconfigure(settings)

    def _observe(self, time: int, q: Floats, rate: Floats) -> None:
        if self._accelerometer:
            for _, force, _ in self._accelerometer.observe(time, q, rate, self._dipole):
                self._force = force
        super()._observe(time, q, rate)
        self._bias.send(time, *self._sensor.bias)

    def _numbers(self, values: Floats) -> Numbers:
        force, self._force = self._force, None
        acceleration = (*ZERO_VECTOR, *IGNORED) if force is None else (*force, *ZERO_COVARIANCE)
        return (*IDENTITY, *IGNORED, *values, *ZERO_COVARIANCE, *acceleration)


class MagnetometerNode(SensorNode):
    GROUP = "mag"

    def setup(self) -> None:
        super().setup()
        self.listen(topics.DIPOLE, self._on_dipole)

    def _on_dipole(self, _: int, dipole: Numbers) -> None:
        self._dipole = np.array(dipole) if np.isfinite(dipole).all() else np.zeros(3)

    def _numbers(self, values: Floats) -> Numbers:
        return (*values, *ZERO_COVARIANCE)


class StarTrackerNode(SensorNode):
    """The node's name says which tracker it is: star_tracker, star_tracker2 or star_tracker3."""

    GROUP = "star"

    def _numbers(self, values: Floats) -> Numbers:
        return (*ZERO_VECTOR, *values, *six_by_six(UNKNOWN_VARIANCE, ZERO_COVARIANCE))


class SunSensorNode(SensorNode):
    GROUP = "sun"
