"""imu_filter_node, against the conventions of imu_filter_madgwick."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from attitude_estimation.ros.imu_filter import conventions, node_name
from attitude_estimation.ros.launching.graph import NodeSpec
from attitude_estimation.ros.transport import topics
from attitude_estimation.ros.transport.topics import Topic

# Readings at rest, and the orientations (w, x, y, z) that that package's tests expect to 0.05.
UPSIDE_DOWN = (0.12, 0.29, -9.83), (6.363e-6, 1.0908e-5, 4.2723e-5)
UPRIGHT = (0.20, 0.55, 9.779), (8.484e-6, 8.181e-6, -4.3329e-5)
EXPECTED = [
    ("enu", UPSIDE_DOWN, (0.0, -0.25, -0.97, -0.02)),
    ("nwu", UPSIDE_DOWN, (0.01, 0.86, 0.50, 0.012)),
    ("ned", UPSIDE_DOWN, (0.86, -0.01, 0.01, -0.50)),
    ("enu", UPRIGHT, (0.93, 0.03, 0.0, 0.35)),
    ("nwu", UPRIGHT, (0.91, 0.03, -0.02, -0.41)),
    ("ned", UPRIGHT, (0.021, -0.91, -0.41, 0.02)),
]


def rotation(q):
    return Rotation.from_quat([q.x, q.y, q.z, q.w])


def degrees_from(found, wxyz):
    return np.degrees((found * Rotation.from_quat(np.roll(wxyz, -1)).inv()).magnitude())


def xyz(vector):
    return [vector.x, vector.y, vector.z]


class Filter:
    def __init__(self, rig, parameters):
        from attitude_estimation.ros.transport.parameters import as_parameters

        spec = NodeSpec("imu_filter", "imu_filter_node", "imu_filter.node:ImuFilterNode")
        given = as_parameters({"ros.reliable": True, **parameters})
        self.rig, self.node = rig, rig.host.start(spec, parameter_overrides=given)
        self.output = rig.collect(topics.IMU)
        self.publishers = [rig.publisher(topics.GYRO), rig.publisher(topics.MAG, wait=False)]

    def play(self, force, field, rate=(0, 0, 0), count=30, step=50_000_000):
        from ros_harness import stamped

        rig, node = self.rig, self.node
        rig.until(lambda: all(node.count_publishers(w.source.name) for w in node.watches))
        rig.until(
            lambda: all(o.publisher.get_subscription_count() for o in [node._imu, *node._angles])
        )
        for k in range(count):
            imu, mag = stamped(topics.GYRO, (k + 1) * step), stamped(topics.MAG, (k + 1) * step)
            imu.header.frame_id = mag.header.frame_id = "imu"
            imu.angular_velocity_covariance[0] = -1.0  # which that filter never reads
            parts = imu.linear_acceleration, mag.magnetic_field, imu.angular_velocity
            for part, values in zip(parts, (force, field, rate), strict=True):
                part.x, part.y, part.z = map(float, values)
            for publisher, message, watch in zip(
                self.publishers, (imu, mag), node.watches, strict=False
            ):
                taken = watch.source.count
                publisher.publish(message)
                while watch.source.count == taken:
                    rig.host.executor.spin_once(timeout_sec=0.1)
        rig.until(lambda: len(self.output) == node.published)
        return self.output[-1]


@pytest.mark.parametrize(("world", "readings", "expected"), EXPECTED)
def test_one_sample_gives_that_packages_orientation(world, readings, expected):
    found = conventions.World(world).orientation(conventions.from_one_sample(*readings))
    assert degrees_from(Rotation.from_quat(found), expected) < 2


@pytest.mark.parametrize(("world", "readings", "expected"), EXPECTED[:3])
def test_so_does_the_node_at_rest(rig, world, readings, expected):
    imu_filter = Filter(rig, {"world_frame": world, "gain": 0.3, "remove_gravity_vector": True})
    last = imu_filter.play(*readings)
    assert degrees_from(rotation(last.orientation), expected) < 2
    assert (last.header.frame_id, len(imu_filter.output)) == ("imu", 30)
    assert xyz(last.linear_acceleration) == pytest.approx([0, 0, 0], abs=0.05)
    assert last.orientation_covariance[8] > 3 * last.orientation_covariance[0] > 0


@pytest.mark.parametrize("stateless", [False, True])
def test_offsets_bias_and_debug_topics(rig, stateless):
    changes = {"yaw_offset": 0.5, "declination": 0.2, "mag_bias_x": 1e-5, "stateless": stateless}
    filtered, raw = (
        rig.collect(Topic(f"imu/rpy/{n}", topics.VECTOR_TYPE)) for n in ("filtered", "raw")
    )
    imu_filter = Filter(rig, {**changes, "publish_debug_topics": True})
    assert rig.set("imu_filter", {"orientation_stddev": 0.1}).successful
    assert "read-only" in rig.set("imu_filter", {"world_frame": "ned"}).reason
    truth = Rotation.from_euler("xyz", [0.3, -0.2, 1.0])
    force, field = truth.inv().apply([[0, 0, 9.8], [0, 2e-5, -4e-5]])
    last = imu_filter.play(force, field + np.array([1e-5, 0, 0]))
    rig.until(lambda: raw and len(filtered) == len(imu_filter.output))
    assert xyz(raw[-1].vector) == pytest.approx([0.3, -0.2, 1.0])
    assert xyz(filtered[-1].vector) == pytest.approx([0.3, -0.2, 1.3], abs=1e-3)
    assert last.orientation_covariance == pytest.approx(0.01 * np.eye(3).ravel())


def test_constant_dt_needs_no_stamps(rig):
    imu_filter = Filter(rig, {"use_mag": False, "constant_dt": 0.05})
    last = imu_filter.play((0, 0, 9.8), (0, 0, 0), rate=(0, 0, 0.5), count=41, step=0)
    assert rotation(last.orientation).as_rotvec() == pytest.approx([0, 0, 1], abs=0.01)
    assert (last.header.stamp.sec, last.angular_velocity.z) == (0, 0.5)
    assert "stamps" not in rig.status("imu_filter").message


@pytest.mark.parametrize("reverse", [False, True])
def test_tf_joins_the_fixed_frame_and_the_imus(rig, reverse):
    pytest.importorskip("tf2_msgs", reason="the community wheels have no tf2_msgs")
    trees = rig.collect(topics.TF)
    last = Filter(rig, {"reverse_tf": reverse}).play(*UPRIGHT)
    rig.until(lambda: trees and trees[-1].transforms[0].header.stamp == last.header.stamp)
    link = trees[-1].transforms[0]
    assert [link.header.frame_id, link.child_frame_id] == ["odom", "imu"][:: -1 if reverse else 1]
    turn = rotation(link.transform.rotation)
    assert ((turn if reverse else turn.inv()) * rotation(last.orientation)).magnitude() < 1e-9


@pytest.mark.parametrize(
    ("key", "name"),
    [
        ("imu_filter", "imu_filter"),
        ("/r1/imu_filter", "imu_filter"),
        ("/**", "imu_filter_madgwick"),
    ],
)
def test_the_node_takes_the_name_that_its_parameter_file_has(tmp_path, key, name):
    (tmp_path / "p.yaml").write_text(f"{key}:\n  ros__parameters:\n    use_mag: false\n")
    assert node_name(["--ros-args", "--params-file", str(tmp_path / "p.yaml")]) == name
    assert node_name(["--params-file", str(tmp_path / "missing")]) == "imu_filter_madgwick"
