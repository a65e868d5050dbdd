"""A Sun sensor: a unit vector, while the Sun's centre is in view and above the Earth's limb."""

from typing import Any

from attitude_estimation import environment
from attitude_estimation.jit import kernel
from attitude_estimation.rotations import scalar as so3
from attitude_estimation.samples import Floats
from attitude_estimation.sensors.common import alignment, screening
from attitude_estimation.sensors.common.context import Context, sun_direction
from attitude_estimation.sensors.common.description import Sensor, Tuned
from attitude_estimation.sensors.common.screening import Status
from attitude_estimation.sensors.common.sight import above_limb
from attitude_estimation.sensors.common.simulated import SimulatedDirection, Truth
from attitude_estimation.sensors.common.stated import Direction, TrueDirection
from attitude_estimation.state.records import Observation
from attitude_estimation.structs import Array


@kernel
def observe(
    tuned: Tuned, status: Status, context: Context, sample: Floats, made: Array[Observation]
) -> int:
    direction = so3.unit(so3.vector_at(sample, 0))
    screening.put_vector(tuned, status, sample, direction, sun_direction(context), made[0])
    return 1


class SimulatedSunSensor(SimulatedDirection):
    def _measure(self, truth: Truth) -> tuple[Floats, Any]:
        sun = environment.sun_direction(
            truth.times, self._settings, truth.position, self._velocity(truth)
        )
        seen = self._in_sensor_axes(truth.attitude, sun)
        is_lit = above_limb(sun, truth.position, self._settings) > 0
        return self._displace(seen, self._white(len(seen))), is_lit & self._in_view(seen)


SUN_SENSOR = Sensor(
    "sun",
    "sun_sensor",
    Direction,
    TrueDirection,
    SimulatedSunSensor,
    dimension="direction",
    topic="sun_sensor/direction",
    message="geometry_msgs/msg/Vector3Stamped",
    field="vector",
    errors=alignment.errors(mounting=0.01, drift=0.005),
    observe=observe,
    model=alignment.undo,
    needs_sky=lambda stated: True,
)
