"""Which nodes make up the graph, as plain data for the launch files and for `run`."""

from dataclasses import dataclass
from importlib import import_module
from typing import Any

from attitude_estimation.ros.transport.topics import SENSOR_TOPICS
from attitude_estimation.sensors import BY_GROUP
from attitude_estimation.settings import Settings


@dataclass(frozen=True)
class NodeSpec:
    name: str
    executable: str
    target: str  # module:class, within this layer

    def load(self) -> Any:
        """The node's class. This imports rclpy."""
        module, name = self.target.split(":")
        return getattr(import_module(f"attitude_estimation.ros.{module}"), name)


SENSOR_NODES = {group: BY_GROUP[group].section for group in SENSOR_TOPICS}
_OWN_EXECUTABLES = ("gyro", "magnetometer", "star_tracker", "sun_sensor")


def _sensor_node(name: str) -> NodeSpec:
    executable = next((own for own in _OWN_EXECUTABLES if name.startswith(own)), "sensor")
    return NodeSpec(
        name, f"{executable}_node", f"nodes.sensors:{executable.title().replace('_', '')}Node"
    )


NODES = {
    spec.name: spec
    for spec in (
        NodeSpec("spacecraft", "spacecraft_node", "nodes.spacecraft:SpacecraftNode"),
        NodeSpec("gazebo", "gazebo_node", "gazebo.node:GazeboNode"),
        NodeSpec("orbit", "orbit_node", "nodes.orbit:OrbitNode"),
        NodeSpec("wheels", "wheels_node", "nodes.wheels:WheelsNode"),
        *map(_sensor_node, SENSOR_NODES.values()),
        NodeSpec("calibrator", "calibrator_node", "nodes.calibrator:CalibratorNode"),
        NodeSpec("estimator", "estimator_node", "nodes.estimator:EstimatorNode"),
        NodeSpec("controller", "controller_node", "nodes.controller:ControllerNode"),
        NodeSpec("view", "view_node", "nodes.view:ViewNode"),
        NodeSpec("recorder", "recorder_node", "nodes.recorder:RecorderNode"),
    )
}
SIMULATORS = {"embedded": "spacecraft", "gazebo": "gazebo"}


def estimation_nodes(settings: Settings) -> list[NodeSpec]:
    """The nodes that turn sensor topics, real or simulated, into an estimate."""
    from attitude_estimation.environment import has_ephemeris

    wanted = {
        "orbit": has_ephemeris(settings) or settings.orbit.receiver,
        "wheels": bool(settings.wheels.inertia),
        "calibrator": settings.magnetometer.calibration != "none",
        "estimator": True,
    }
    return [NODES[name] for name, is_wanted in wanted.items() if is_wanted]


def simulation_nodes(settings: Settings, simulator: str = "embedded") -> list[NodeSpec]:
    """The whole graph of a scenario. The simulator comes first."""
    from attitude_estimation.simulation import fitted_sensors

    fitted = fitted_sensors(settings)
    return [
        NODES[SIMULATORS[simulator]],
        *(NODES[name] for group, name in SENSOR_NODES.items() if group in fitted),
        *estimation_nodes(settings),
        *([NODES["controller"]] if settings.control.mode != "none" else []),
        *([NODES["recorder"]] if settings.ros.record else []),
    ]


def estimator_schedule(settings: Settings) -> list[tuple[int, str, Any]]:
    """The scheduled changes that are the estimator's: stamp, key and value."""
    if not settings.simulation.schedule:
        return []
    from attitude_estimation.simulation import scheduled_changes

    return [
        (stamp, key, value)
        for stamp, key, value in scheduled_changes(settings)
        if not key.startswith(("simulation.", "control."))  # sensors and controller keep their own
    ]
