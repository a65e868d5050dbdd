"""The simulator node that takes its rigid body from Gazebo."""

import math

import numpy as np

from attitude_estimation import environment, rotations, simulation
from attitude_estimation.environment.earth import STANDARD_GRAVITY
from attitude_estimation.environment.randomness import random_numbers
from attitude_estimation.ros.gazebo.link import GazeboLink
from attitude_estimation.ros.gazebo.world import Pace, inertia_of
from attitude_estimation.ros.nodes.simulator import SimulatorNode
from attitude_estimation.samples import Floats
from attitude_estimation.sensors.common.simulated import step_of

_PATIENCE = 30.0  # s


class GazeboNode(SimulatorNode):
    """Gazebo integrates the bus and its wheels; this node works out the torques on them."""

    def begin(self) -> tuple[Floats, Floats]:
        settings = self.settings
        self._plan = plan = simulation.Spacecraft(settings)  # never advanced
        self._inertia, self._wheel_momentum = inertia_of(settings), plan.momentum
        self._random = random_numbers(settings, "torque noise")
        self._ephemeris = (
            environment.Ephemeris(settings) if environment.has_ephemeris(settings) else None
        )
        self._pace = Pace.of(step_of(settings))
        patience = min(settings.ros.patience, _PATIENCE)
        self._link = GazeboLink(self, self._inertia, self._pace, patience, self.stopping)
        self._link.connect(plan.q)
        if plan.is_free:
            self._link.spin_up(plan.momentum)
        self._link.kick(plan.rate)
        return plan.q, plan.rate

    def advance(self, torque_body: Floats, dipole_body: Floats) -> tuple[Floats, Floats]:
        if self._plan.is_free:
            self._obey(torque_body, dipole_body)
        else:
            self._follow_guidance()
        return self._link.q_eci_body, self._link.rate_body

    def destroy_node(self) -> None:
        if hasattr(self, "_link"):
            self._link.close()
        super().destroy_node()

    def _obey(self, torque_body: Floats, dipole_body: Floats) -> None:
        settings, dt = self.settings, self.settings.simulation.step
        wheels = simulation.limit_torque(settings, torque_body, self._wheel_momentum, dt)
        self._wheel_momentum = self._wheel_momentum - wheels * dt
        (residual_dipole,), (slow_torque,) = self._plan.unmodelled(1)
        dipole = simulation.limit_dipole(settings, dipole_body) + residual_dipole
        noise = self._random.normal(0, settings.simulation.torque_noise / math.sqrt(dt), 3)
        for time in range(self.time, self.time + step_of(settings), self._pace.stride_ns):
            self._link.stride(wheels, self._outside_torque(time, dipole) + noise + slow_torque)

    def _outside_torque(self, time: int, dipole_body: Floats) -> Floats:
        """In body axes: the torque rods', and gravity's in orbit or on an air bearing."""
        spacecraft, to_body = self.settings.spacecraft, rotations.to_matrix(self._link.q_eci_body).T
        position, _, field = self._ephemeris.at(time) if self._ephemeris else np.zeros((3, 3))
        torque = np.cross(dipole_body, to_body @ field)
        if self.settings.frame == "map":
            torque += np.cross(to_body[:, 2], spacecraft.imbalance) * STANDARD_GRAVITY
        elif spacecraft.gravity_gradient:
            torque += environment.gravity_gradient(self._inertia, to_body @ position)
        return torque

    def _follow_guidance(self) -> None:
        """An ideal actuator: each stride gets the rate that ends it at the guided attitude."""
        link, stride = self._link, self._pace.stride_ns
        ends = self.time + np.arange(stride, step_of(self.settings) + 1, stride)
        seconds = stride * 1e-9
        for target in self._plan.guided(ends)[0]:
            turn = rotations.multiply(rotations.conjugate(link.q_eci_body), target)
            rate = rotations.to_rotation_vector(turn) / seconds
            link.stride(np.zeros(3), self._inertia @ (rate - link.rate_body) / seconds)
