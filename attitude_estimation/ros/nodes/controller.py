"""A controller that sees only the estimate: the worked example of closing a loop."""

import time

import numpy as np
from rclpy.serialization import deserialize_message
from rosgraph_msgs.msg import Clock

from attitude_estimation import rotations, simulation
from attitude_estimation.ros.nodes.base import AttitudeNode, Diagnosis
from attitude_estimation.ros.transport import topics
from attitude_estimation.ros.transport.wire import ZERO_VECTOR, Field, Numbers, Odometry
from attitude_estimation.samples import NANOSECONDS, Floats
from attitude_estimation.settings import Settings

_CHECK_PERIOD = 0.1  # s


class ControllerNode(AttitudeNode):
    """Answers every attitude/odometry with a dipole and a torque of the same stamp.

    Actuators hold their last command, so when the estimates stop it commands zero.
    """

    LIVE = ("control", "spacecraft")

    def setup(self) -> None:
        self._torque = self.advertise(topics.TORQUE)
        self._dipole = self.advertise(topics.DIPOLE)
        self.listen(topics.ODOMETRY, self._on_estimate, needed=True)
        self._orbit_watch = self.listen(topics.ORBIT, self._on_orbit)
        self._field_watch = self.listen(topics.REFERENCE_FIELD, self._on_field)
        if self.settings.ros.lockstep:
            self.listen_raw(topics.CLOCK, self._on_clock)
        else:
            self.every(_CHECK_PERIOD, lambda: self._check_silence(time.monotonic()))
        self.jumped_back()

    def jumped_back(self) -> None:
        self._controller = simulation.Controller(self.settings)
        self._watchdog, self._is_stopped = simulation.Watchdog(self._controller), False
        self._field_eci, self._position, self._velocity = np.zeros((3, 3))
        self._orbit_stamp = 0

    def reconfigure(self, settings: Settings) -> None:
        self._controller.reconfigure(settings)

    def diagnose(self) -> Diagnosis:
        control = self._controller.settings.control  # with the scheduled changes so far
        self._orbit_watch.needed = control.mode == "earth_pointing"
        self._field_watch.needed = control.mode == "detumble" or (
            control.unloading > 0 and control.mode in ("point", "earth_pointing")
        )
        problems = ["The estimates have stopped: commanding zero."] * self._is_stopped
        values = {"mode": control.mode, "target": list(control.target)}
        return Diagnosis(f"Mode: {control.mode}", problems, values)

    def _on_clock(self, data: bytes) -> None:
        clock = deserialize_message(data, Clock).clock
        self._check_silence(clock.sec + clock.nanosec / NANOSECONDS)

    def _check_silence(self, now: float) -> None:
        """`now` is by the simulation in lock-step, else by the wall clock."""
        if self._watchdog.has_expired(now):  # and again and again, should a message be lost
            self._is_stopped = True
            self._controller.stop(now - self._watchdog.heard)
            self._command(self.newest_stamp(), *np.zeros((2, 3)))

    def _on_orbit(self, stamp: int, numbers: Numbers) -> None:
        self._orbit_stamp = stamp
        self._position = np.array(numbers[Odometry.POSITION])
        self._velocity = np.array(numbers[Odometry.VELOCITY])

    def _on_field(self, _: int, numbers: Numbers) -> None:
        self._field_eci = np.array(numbers[Field.VECTOR])

    def _on_estimate(self, stamp: int, numbers: Numbers) -> None:
        now = stamp / NANOSECONDS if self.settings.ros.lockstep else time.monotonic()
        self._watchdog.hear(now)
        self._is_stopped = False
        q_eci_body, rate_body = numbers[Odometry.ORIENTATION], numbers[Odometry.RATE]
        field_body = rotations.rotate(rotations.conjugate(q_eci_body), self._field_eci)
        # Nadir moves 0.06 deg in the second for which a position may be the newest.
        position = self._position + self._velocity * ((stamp - self._orbit_stamp) / NANOSECONDS)
        torque, dipole = self._controller.step(
            stamp, q_eci_body, rate_body, field_body, position, self._velocity
        )
        self._command(stamp, torque, dipole)

    def _command(self, stamp: int, torque: Floats, dipole: Floats) -> None:
        self._dipole.send(stamp, *dipole)
        self._torque.send(stamp, *ZERO_VECTOR, *torque)
