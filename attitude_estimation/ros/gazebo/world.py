"""The Gazebo world of a scenario, as SDFormat text."""

import math
from dataclasses import dataclass, field
from functools import cache

import jinja2
import numpy as np

from attitude_estimation import environment, rotations, simulation
from attitude_estimation.errors import InputError
from attitude_estimation.files import share_directory
from attitude_estimation.ros.launching.graph import SENSOR_NODES
from attitude_estimation.ros.transport.topics import IMU_TYPE, Topic
from attitude_estimation.samples import Floats
from attitude_estimation.sensors.common.simulated import step_of
from attitude_estimation.settings import Settings

MODEL = "spacecraft"
GAZEBO_CONTROL = "/world/orbit/control"

# The ROS side of the bridge.
CONTROL = "gazebo/control"
CONTROL_TYPE = "ros_gz_interfaces/srv/ControlWorld"
IMU = Topic("gazebo/imu", IMU_TYPE)
WRENCH = Topic("gazebo/wrench", "ros_gz_interfaces/msg/EntityWrench")
WHEELS = tuple(Topic(f"gazebo/wheel_{axis}", "std_msgs/msg/Float64") for axis in "xyz")

_MILLISECOND = 1_000_000
_LONGEST_STRIDE_MS = 100
_LONGEST_STEP_MS = 5  # semi-implicit Euler: a tumble's error grows in proportion to the step
_EARTH_RADIUS = 6.378e6  # m
_LAMP = np.array([0.6, 0.0, 0.8])  # where the light comes from on the ground


@dataclass(frozen=True)
class Release:
    """What a family of Gazebo releases calls things."""

    command: tuple[str, str]
    library: str
    namespace: str
    messages: str
    partition_variable: str


RELEASES = {
    "harmonic": Release(("gz", "sim"), "gz-sim", "gz::sim", "gz.msgs", "GZ_PARTITION"),
    "fortress": Release(
        ("ign", "gazebo"), "ignition-gazebo", "ignition::gazebo", "ignition.msgs", "IGN_PARTITION"
    ),
}


@dataclass(frozen=True)
class Pace:
    """A truth period is whole strides, each one request to Gazebo; a stride is whole steps."""

    stride_ns: int
    step_ns: int

    @classmethod
    def of(cls, period_ns: int) -> "Pace":
        period_ms, rest = divmod(period_ns, _MILLISECOND)
        if rest or not period_ms:
            raise InputError(
                f"Gazebo's IMU needs a period of whole milliseconds, not {period_ns / 1e9:g} s."
                " Change simulation.step, or use simulator:=embedded."
            )
        stride_ms = _largest_divisor(period_ms, _LONGEST_STRIDE_MS)
        step_ms = _largest_divisor(stride_ms, _LONGEST_STEP_MS)
        return cls(stride_ms * _MILLISECOND, step_ms * _MILLISECOND)

    @property
    def steps(self) -> int:
        return self.stride_ns // self.step_ns


@dataclass(frozen=True)
class Scene:
    """The start of a scenario, as far as Gazebo needs it."""

    inertia: Floats  # kg m^2, with the wheels free to spin
    q_eci_body: Floats
    period_ns: int
    sun_eci: Floats  # unit vector
    orbit: tuple[Floats, Floats] | None = None  # position in m and velocity in m/s
    mountings: dict[str, Floats] = field(default_factory=dict)  # q_body_sensor; each looks along z

    @classmethod
    def of(cls, settings: Settings) -> "Scene":
        craft, orbit = simulation.Spacecraft(settings), None
        if environment.has_orbit(settings):
            orbit = environment.Ephemeris(settings).at(craft.time)[:2]
        sun = _LAMP
        if settings.frame == "eci":
            sun = environment.sun_direction(np.array([craft.time]), settings)[0]
        fitted = simulation.fitted_sensors(settings)
        optical = [SENSOR_NODES[group] for group in fitted if group.startswith(("star", "sun"))]
        mountings = {name: np.array(getattr(settings, name).mounting) for name in optical}
        return cls(inertia_of(settings), craft.q, step_of(settings), sun, orbit, mountings)


def inertia_of(settings: Settings) -> Floats:
    """The true inertia. A guided spacecraft moves alike with any, and needs none to be given."""
    craft = simulation.Spacecraft(settings)
    return craft.inertia if craft.is_free else 10.0 * np.eye(3)


def world_sdf(scene: Scene, release: Release, gui: bool = False) -> str:
    """The world, paused, with the spacecraft at rest in its first attitude."""
    pace = Pace.of(scene.period_ns)
    bus_inertia, wheel_inertia = _share_inertia(scene.inertia)
    return _template().render(
        release=release,
        gui=gui,
        physics_step=pace.step_ns / 1e9,
        # The driver sets the pace. This cap only keeps the paused server from spinning a core.
        real_time_factor=pace.step_ns / 200e3,
        # Gazebo truncates the period, so rounding must not leave it just short.
        imu_rate=1e9 / pace.stride_ns * (1 - 1e-12),
        first_pose=_pose(np.zeros(3), scene.q_eci_body),
        bus_inertia=bus_inertia.tolist(),
        wheel_inertia=wheel_inertia.tolist(),
        mounts={name: _mount_pose(q) for name, q in scene.mountings.items()},
        sun=scene.sun_eci,
        earth=None if scene.orbit is None else _earth(*scene.orbit),
    )


def bridge_yaml(release: Release) -> str:
    """The configuration of ros_gz_bridge, with the release's names of message types."""
    text = (share_directory() / "sim" / "bridge.yaml").read_text(encoding="utf-8")
    return text.replace("gz.msgs", release.messages)


@cache
def _template() -> jinja2.Template:
    return jinja2.Environment(
        loader=jinja2.FileSystemLoader(share_directory() / "sim"),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    ).get_template("world.sdf.jinja")


def _largest_divisor(number: int, limit: int) -> int:
    return max(divisor for divisor in range(1, limit + 1) if number % divisor == 0)


def _share_inertia(inertia: Floats) -> tuple[Floats, Floats]:
    """The tensors of the bus and of one wheel, which together turn as `inertia` does.

    A free wheel adds only its transverse moment to the body's, and each axis has two such wheels.
    """
    least, middle, most = np.linalg.eigvalsh(inertia)
    margin = least + middle - most
    if margin <= 1e-9 * most:
        raise InputError(
            f"spacecraft.inertia has principal moments {least:g}, {middle:g} and {most:g}, and"
            " Gazebo needs any two to add up to more than the third. Use simulator:=embedded."
        )
    transverse = min(least / 200, margin / 4)
    return inertia - 2 * transverse * np.eye(3), transverse * np.diag([1.0, 1.0, 1.9])


def _pose(position: Floats, q: Floats) -> str:
    """x y z roll pitch yaw, exact also at a pitch of 90 deg (Bernardes and Viollet, 2022)."""
    x, y, z, w = rotations.normalize(q)
    half_sum, half_difference = math.atan2(z + x, w - y), math.atan2(z - x, w + y)
    pitch = 2 * math.atan2(math.hypot(w + y, z - x), math.hypot(w - y, z + x)) - math.pi / 2
    angles = (half_sum - half_difference, pitch, half_sum + half_difference)
    return " ".join(repr(float(value)) for value in (*position, *angles))


def _mount_pose(q_body_sensor: Floats) -> str:
    """Where the sensor's axis leaves the bus, a unit cube, moved off the middle of the face."""
    axis, side = rotations.rotate(rotations.normalize(q_body_sensor), [[0, 0, 1], [1, 1, 0]])
    outward = axis + 0.65 * side
    return _pose(0.5 * outward / np.abs(outward).max(), q_body_sensor)


def _earth(position: Floats, velocity: Floats) -> dict[str, object]:
    """A frame with x towards the Earth that turns about z, the orbit's normal."""
    distance = np.linalg.norm(position)
    momentum = np.cross(position, velocity)
    nadir, normal = -position / distance, rotations.normalize(momentum)
    axes = np.column_stack([nadir, np.cross(normal, nadir), normal])
    return {
        "pose": _pose(np.zeros(3), rotations.from_matrix(axes)),
        "radius_over_distance": _EARTH_RADIUS / distance,
        "rate": np.linalg.norm(momentum) / distance**2,
    }
