"""The simulated wheels' speeds, for either simulator."""

import numpy as np
from sensor_msgs.msg import JointState

from attitude_estimation import simulation
from attitude_estimation.environment.wheels import momentum_per_speed
from attitude_estimation.errors import InputError
from attitude_estimation.ros.nodes.base import AttitudeNode
from attitude_estimation.ros.transport import topics
from attitude_estimation.samples import NANOSECONDS, Floats


class Tachometers:
    """Shares the momentum that the torques have stored among the wheels, with the least speeds."""

    def __init__(self, node: AttitudeNode) -> None:
        self._settings = settings = node.settings
        to_momentum = momentum_per_speed(settings.wheels)
        if np.linalg.matrix_rank(to_momentum) < 3:
            raise InputError("In a simulation, wheels.axes must span all three directions.")
        self._to_speeds = np.linalg.pinv(to_momentum)
        self._momentum = np.array(settings.spacecraft.wheel_momentum)
        self._message = JointState(name=list(settings.wheels.names))
        self._output = node.advertise(topics.WHEEL_STATES)

    def advance(self, torque_body: Floats) -> None:
        dt = self._settings.simulation.step
        self._momentum -= dt * simulation.limit_torque(
            self._settings, torque_body, self._momentum, dt
        )

    def publish(self, time: int) -> None:
        stamp = self._message.header.stamp
        stamp.sec, stamp.nanosec = divmod(time, NANOSECONDS)
        self._message.velocity = (self._to_speeds @ self._momentum).tolist()
        self._output.publish(self._message)
