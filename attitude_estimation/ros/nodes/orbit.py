"""Position and model field, at the sensors' own stamps."""

from collections import deque

import numpy as np
from rclpy.serialization import deserialize_message
from sensor_msgs.msg import NavSatFix, NavSatStatus

from attitude_estimation.environment import Ephemeris, has_ephemeris, in_eci
from attitude_estimation.environment.geomagnetism import range_warning
from attitude_estimation.environment.receiver import ReceivedOrbit
from attitude_estimation.errors import InputError
from attitude_estimation.recordings.scales import lead_on_utc
from attitude_estimation.ros.nodes.base import AttitudeNode, Diagnosis
from attitude_estimation.ros.transport import topics
from attitude_estimation.ros.transport.ports import RawInput
from attitude_estimation.ros.transport.wire import (
    UNKNOWN_VARIANCE,
    ZERO_COVARIANCE,
    ZERO_VECTOR,
    Numbers,
    Odometry,
    six_by_six,
)
from attitude_estimation.rotations import IDENTITY
from attitude_estimation.samples import NANOSECONDS, Floats, Stream
from attitude_estimation.settings import Settings

_NO_ATTITUDE = tuple(UNKNOWN_VARIANCE * (k % 4 == 0) for k in range(9))
# Nominal: what a fresh TLE is good for.
_POSE_COVARIANCE = six_by_six(1e3**2, _NO_ATTITUDE)
_TWIST_COVARIANCE = six_by_six(1.0, _NO_ATTITUDE)
_REMEMBERED = 128  # stamps, so that one shared by both sensors is answered once


class OrbitNode(AttitudeNode):
    """Answers every imu/mag, and one imu/data_raw in each `ros.orbit_period`.

    With `orbit.receiver`, the orbit of the settings serves only where no fix reaches.
    """

    FIXED = ("epoch", "orbit.receiver", "input.pos", "input.geodetic")
    LIVE = ("orbit", "field", "site", "ros.orbit_period")

    def setup(self) -> None:
        self._received: ReceivedOrbit | None = None
        self.reconfigure(self.settings)
        self._answered: deque[int] = deque(maxlen=_REMEMBERED)
        self._period: int | None = None
        self._failure = self._bad_fix = self._source = ""
        self._position: Floats = np.zeros(3)
        self._field = self.advertise(topics.REFERENCE_FIELD)
        self._odometry = self.advertise(topics.ORBIT) if self.settings.frame == "eci" else None
        self._mag = self.listen(topics.MAG, self._answer)
        self._gyro = self.listen(topics.GYRO, self._on_gyro)
        if self._received:
            self._fixes: RawInput = self.listen_raw(topics.FIX, self._on_fix)
            self._states: RawInput = self.listen(topics.RECEIVER, self._on_state).source

    def reconfigure(self, settings: Settings) -> None:
        has_receiver = settings.orbit.receiver
        if has_receiver and settings.frame != "eci":
            raise InputError("orbit.receiver needs frame: eci. On the ground, set the site.")
        needs_model = has_ephemeris(settings) or not has_receiver
        self._ephemeris = Ephemeris(settings) if needs_model else None
        self._received = ReceivedOrbit(settings) if has_receiver else None

    def jumped_back(self) -> None:
        self._answered.clear()
        self._received = self._received and ReceivedOrbit(self.settings)

    def diagnose(self) -> Diagnosis:
        too_far = range_warning(self._position) if self._mag.source.count else ""
        problems = [text for text in (self._failure, self._bad_fix, too_far) if text]
        if not self._answered and not self.settings.ros.lockstep:
            names = " or ".join(watch.source.name for watch in (self._mag, self._gyro))
            problems.append(f"Waiting for a stamp on {names}.")
        return Diagnosis(
            problems=problems, values={"published": self._field.count, "source": self._source}
        )

    def _on_fix(self, data: bytes) -> None:
        fix = deserialize_message(data, NavSatFix)
        if fix.status.status >= NavSatStatus.STATUS_FIX:
            stamp = fix.header.stamp.sec * NANOSECONDS + fix.header.stamp.nanosec
            self._take(
                "geodetic", stamp, (*np.radians([fix.latitude, fix.longitude]), fix.altitude)
            )

    def _on_state(self, stamp: int, numbers: Numbers) -> None:
        self._take("pos", stamp, numbers[Odometry.POSITION])

    def _take(self, group: str, stamp: int, place: Numbers) -> None:
        assert self._received
        settings = self.settings
        times = np.array([stamp + round(getattr(settings.input, group).time_offset * NANOSECONDS)])
        times -= lead_on_utc(getattr(settings.input, group).time_scale, times, settings)
        log = {group: Stream(times, np.array([place]))}
        try:
            self._received.add(in_eci(log, settings.input.pos.frame, settings))
            self._bad_fix = ""
        except InputError as error:
            self._bad_fix = str(error)

    def _state_at(self, stamp: int) -> tuple[Floats, Floats, Floats]:
        """Position, velocity and field."""
        if self._received and (state := self._received.at(stamp)):
            self._source = "receiver"
            return state
        if not self._ephemeris:
            self._source = ""
            raise InputError(
                f"No two fixes on {self._fixes.name} or {self._states.name} lie near the sensors' "
                "stamps. Check their clock, or give orbit.tle to fall back on."
            )
        self._source = "settings"
        return self._ephemeris.at(stamp)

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
            position, velocity, field = self._state_at(stamp)
        except InputError as error:  # one stamp beyond the models must not end the node
            self._failure = str(error)
            return
        self._failure, self._position = "", position
        self._field.send(stamp, *field, *ZERO_COVARIANCE)
        if self._odometry:
            pose = (*position, *IDENTITY, *_POSE_COVARIANCE)
            self._odometry.send(stamp, *pose, *velocity, *ZERO_VECTOR, *_TWIST_COVARIANCE)
