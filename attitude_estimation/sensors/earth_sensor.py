"""An Earth sensor: a unit vector to the Earth's centre, while that is in view."""

from typing import TYPE_CHECKING, Any

from attitude_estimation import environment, rotations
from attitude_estimation.errors import InputError
from attitude_estimation.jit import kernel
from attitude_estimation.rotations import scalar as so3
from attitude_estimation.samples import Floats
from attitude_estimation.sensors.common import alignment, screening
from attitude_estimation.sensors.common.context import Context, position_now
from attitude_estimation.sensors.common.description import Sensor, Tuned
from attitude_estimation.sensors.common.screening import Status
from attitude_estimation.sensors.common.simulated import SimulatedDirection, Truth
from attitude_estimation.sensors.common.stated import Direction, TrueDirection
from attitude_estimation.state.records import Observation
from attitude_estimation.structs import Array

if TYPE_CHECKING:
    from attitude_estimation.settings import Settings


@kernel
def observe(
    tuned: Tuned, status: Status, context: Context, sample: Floats, made: Array[Observation]
) -> int:
    position, velocity = position_now(context), so3.vector_at(context.velocity, 0)
    distance = so3.norm(position)
    # A first position cannot be carried on, and in low orbit the nadir moves 0.06 deg a second.
    is_stale = context.position_time != context.now and so3.dot(velocity, velocity) == 0.0
    if distance == 0.0 or is_stale:
        status.unreferenced += 1
        return 0
    nadir, direction = so3.scale(-1.0 / distance, position), so3.unit(so3.vector_at(sample, 0))
    screening.put_vector(tuned, status, sample, direction, nadir, made[0])
    turning = so3.cross(nadir, so3.cross(nadir, velocity))
    so3.put_vector(made[0].reference_rate, 0, so3.scale(1.0 / distance, turning))
    return 1


class SimulatedEarthSensor(SimulatedDirection):
    def _check(self, settings: "Settings") -> None:
        if not environment.has_orbit(settings):
            raise InputError("simulation.earth_sensor needs frame: eci and an orbit.")

    def _measure(self, truth: Truth) -> tuple[Floats, Any]:
        seen = self._in_sensor_axes(truth.attitude, -rotations.normalize(truth.position))
        return self._displace(seen, self._white(len(seen))), self._in_view(seen)


EARTH_SENSOR = Sensor(
    "nadir",
    "earth_sensor",
    Direction,
    TrueDirection,
    SimulatedEarthSensor,
    dimension="direction",
    topic="earth_sensor/direction",
    message="geometry_msgs/msg/Vector3Stamped",
    field="vector",
    errors=alignment.errors(mounting=0.01, drift=0.002),
    observe=observe,
    model=alignment.undo,
)
