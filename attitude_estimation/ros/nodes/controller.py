"""A controller that sees only the estimate: the worked example of closing a loop."""

import numpy as np

from attitude_estimation import rotations, simulation
from attitude_estimation.ros.nodes.base import AttitudeNode, Diagnosis
from attitude_estimation.ros.transport import topics
from attitude_estimation.ros.transport.wire import ZERO_VECTOR, Field, Numbers, Odometry
from attitude_estimation.samples import NANOSECONDS
from attitude_estimation.settings import Settings


class ControllerNode(AttitudeNode):
    """Answers every attitude/odometry with a dipole and a torque of the same stamp."""

    LIVE = ("control", "spacecraft")

    def setup(self) -> None:
        self._torque = self.advertise(topics.TORQUE)
        self._dipole = self.advertise(topics.DIPOLE)
        self.listen(topics.ODOMETRY, self._on_estimate, needed=True)
        self._orbit_watch = self.listen(topics.ORBIT, self._on_orbit)
        self._field_watch = self.listen(topics.REFERENCE_FIELD, self._on_field)
        self.jumped_back()

    def jumped_back(self) -> None:
        self._controller = simulation.Controller(self.settings)
        self._field_eci, self._position, self._velocity = np.zeros((3, 3))
        self._orbit_stamp = 0

    def reconfigure(self, settings: Settings) -> None:
        self._controller.reconfigure(settings)

    def diagnose(self) -> Diagnosis:
        control = self._controller.settings.control  # with the scheduled changes so far
        self._orbit_watch.needed = control.mode == "earth_pointing"
        self._field_watch.needed = control.mode == "detumble"
        values = {"mode": control.mode, "target": list(control.target)}
        return Diagnosis(f"Mode: {control.mode}", values=values)

    def _on_orbit(self, stamp: int, numbers: Numbers) -> None:
        self._orbit_stamp = stamp
        self._position = np.array(numbers[Odometry.POSITION])
        self._velocity = np.array(numbers[Odometry.VELOCITY])

    def _on_field(self, _: int, numbers: Numbers) -> None:
        self._field_eci = np.array(numbers[Field.VECTOR])

    def _on_estimate(self, stamp: int, numbers: Numbers) -> None:
        q_eci_body, rate_body = numbers[Odometry.ORIENTATION], numbers[Odometry.RATE]
        field_body = rotations.rotate(rotations.conjugate(q_eci_body), self._field_eci)
        # Nadir moves 0.06 deg in the second for which a position may be the newest.
        position = self._position + self._velocity * ((stamp - self._orbit_stamp) / NANOSECONDS)
        torque, dipole = self._controller.step(
            stamp, q_eci_body, rate_body, field_body, position, self._velocity
        )
        self._dipole.send(stamp, *dipole)
        self._torque.send(stamp, *ZERO_VECTOR, *torque)
