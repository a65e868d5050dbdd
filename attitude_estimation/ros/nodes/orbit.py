"""Position and model field, at the sensors' own stamps."""

from collections import deque

from attitude_estimation.environment import Ephemeris
from attitude_estimation.errors import InputError
from attitude_estimation.ros.nodes.base import AttitudeNode, Diagnosis
from attitude_estimation.ros.transport import topics
from attitude_estimation.ros.transport.wire import (
    UNKNOWN_VARIANCE,
    ZERO_COVARIANCE,
    ZERO_VECTOR,
    Numbers,
    six_by_six,
)
from attitude_estimation.rotations import IDENTITY
from attitude_estimation.samples import NANOSECONDS
from attitude_estimation.settings import Settings

_NO_ATTITUDE = tuple(UNKNOWN_VARIANCE * (k % 4 == 0) for k in range(9))
# Nominal: what a fresh TLE is good for.
_POSE_COVARIANCE = six_by_six(1e3**2, _NO_ATTITUDE)
_TWIST_COVARIANCE = six_by_six(1.0, _NO_ATTITUDE)
_REMEMBERED = 128  # stamps, so that one shared by both sensors is answered once


class OrbitNode(AttitudeNode):
    """Answers every imu/mag, and one imu/data_raw in each `ros.orbit_period`."""

    FIXED = ("epoch",)
    LIVE = ("orbit", "field", "site", "ros.orbit_period")

    def setup(self) -> None:
        self._ephemeris = Ephemeris(self.settings)
        self._answered: deque[int] = deque(maxlen=_REMEMBERED)
        self._period: int | None = None
        self._failure = ""
        self._field = self.advertise(topics.REFERENCE_FIELD)
        self._odometry = self.advertise(topics.ORBIT) if self.settings.frame == "eci" else None
        self.listen(topics.MAG, self._answer)
        self.listen(topics.GYRO, self._on_gyro)

    def reconfigure(self, settings: Settings) -> None:
        self._ephemeris = Ephemeris(settings)

    def jumped_back(self) -> None:
        self._answered.clear()

    def diagnose(self) -> Diagnosis:
        problems = [self._failure] if self._failure else []
        if not self._answered and not self.settings.ros.lockstep:
            names = " or ".join(watch.source.name for watch in self.watches)
            problems.append(f"Waiting for a stamp on {names}.")
        return Diagnosis(problems=problems, values={"published": self._field.count})

    def _on_gyro(self, stamp: int, numbers: Numbers) -> None:
        period = stamp // round(self.settings.ros.orbit_period * NANOSECONDS)
        if period != self._period:
            self._period = period
            self._answer(stamp, numbers)

    def _answer(self, stamp: int, _: Numbers) -> None:
        if stamp in self._answered:
            return
        self._answered.append(stamp)
        try:
            position, velocity, field = self._ephemeris.at(stamp)
        except InputError as error:  # one stamp beyond the models must not end the node
            self._failure = str(error)
            return
        self._failure = ""
        self._field.send(stamp, *field, *ZERO_COVARIANCE)
        if self._odometry:
            pose = (*position, *IDENTITY, *_POSE_COVARIANCE)
            self._odometry.send(stamp, *pose, *velocity, *ZERO_VECTOR, *_TWIST_COVARIANCE)
