"""The embedded rigid body."""

from attitude_estimation import simulation
from attitude_estimation.ros.nodes.simulator import SimulatorNode
from attitude_estimation.samples import Floats


class SpacecraftNode(SimulatorNode):
    FIXED = (
        *SimulatorNode.FIXED,
        *("simulation.motion", "simulation.attitude", "simulation.rate", "simulation.slew"),
    )

    def begin(self) -> tuple[Floats, Floats]:
        self._craft = simulation.Spacecraft(self.settings)
        return self._craft.q, self._craft.rate

    def advance(self, torque_body: Floats, dipole_body: Floats) -> tuple[Floats, Floats]:
        self._craft.advance(torque_body, dipole_body)
        return self._craft.q, self._craft.rate
