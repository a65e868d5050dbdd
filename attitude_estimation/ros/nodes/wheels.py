"""The wheels' momentum in body axes, from their measured speeds."""

import math

import numpy as np
from rclpy.serialization import deserialize_message
from sensor_msgs.msg import JointState

from attitude_estimation.environment.wheels import momentum_per_speed
from attitude_estimation.ros.nodes.base import AttitudeNode, Diagnosis
from attitude_estimation.ros.transport import topics
from attitude_estimation.samples import NANOSECONDS


class WheelsNode(AttitudeNode):
    """Answers every JointState that has all the wheels. Other joints may share the topic."""

    FIXED = ("wheels",)

    def setup(self) -> None:
        self._to_momentum = momentum_per_speed(self.settings.wheels)
        self._momentum = self.advertise(topics.WHEEL_MOMENTUM)
        self._states = self.listen_raw(topics.WHEEL_STATES, self._on_states)

    def diagnose(self) -> Diagnosis:
        names = ", ".join(self.settings.wheels.names)
        problem = f"No message on {self._states.name} has had a velocity for each of {names}."
        is_waiting = self.settings.ros.lockstep and not self._states.count
        problems = [] if self._momentum.count or is_waiting else [problem]
        return Diagnosis(problems=problems, values={"published": self._momentum.count})

    def _on_states(self, data: bytes) -> None:
        message = deserialize_message(data, JointState)
        by_name = dict(zip(message.name, message.velocity, strict=False))
        speeds = [by_name.get(name, math.nan) for name in self.settings.wheels.names]
        if np.isfinite(speeds).all():
            stamp = message.header.stamp.sec * NANOSECONDS + message.header.stamp.nanosec
            self._momentum.send(stamp, *self._to_momentum @ speeds)
