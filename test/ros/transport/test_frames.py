import struct

import numpy as np
import pytest
from rosbags.typesys import Stores, get_typestore
from scipy.spatial.transform import Rotation

from attitude_estimation.ros.transport.frames import FrameTree, Link, read_links

TYPES = get_typestore(Stores.ROS2_JAZZY)


def serialised(links, little_endian=True):
    def make(name, *fields):
        return TYPES.types[name.replace("/", "/msg/")](*fields)

    transforms = [
        make(
            "geometry_msgs/TransformStamped",
            make("std_msgs/Header", make("builtin_interfaces/Time", 5, 6), parent),
            child,
            make(
                "geometry_msgs/Transform",
                make("geometry_msgs/Vector3", 1.0, 2.0, 3.0),
                make("geometry_msgs/Quaternion", *rotation),
            ),
        )
        for parent, child, rotation in links
    ]
    message = make("tf2_msgs/TFMessage", transforms)
    return bytes(TYPES.serialize_cdr(message, message.__msgtype__, little_endian=little_endian))


@pytest.mark.parametrize("little_endian", [True, False])
def test_links_are_read_as_another_library_writes_them(little_endian):
    links = [Link("p" * k, "c" * (9 - k), (0.1 * k, 0.2, 0.3, 0.4)) for k in range(9)]
    data = serialised(links, little_endian)
    assert list(read_links(data)) == links
    with pytest.raises(struct.error):
        list(read_links(data[:-9]))


def test_a_rotation_is_found_up_and_down_the_tree():
    base, plate, imu = Rotation.random(3, random_state=0)
    tree = FrameTree()
    tree.add(Link("chassis", "base_link", tuple(base.as_quat())), is_fixed=True)
    tree.add(Link("chassis", "plate", tuple(plate.as_quat())), is_fixed=True)
    tree.add(Link("plate", "imu", tuple(imu.as_quat())), is_fixed=True)
    tree.add(Link("plate", "gimbal", (0, 0, 0, 1)), is_fixed=False)
    found = Rotation.from_quat(tree.rotation("base_link", "imu"))
    assert (found.inv() * base.inv() * plate * imu).magnitude() < 1e-12
    assert tree.rotation("base_link", "gimbal") is None


def test_a_circle_or_a_broken_rotation_joins_nothing():
    tree = FrameTree()
    for link in [("a", "b", (0, 0, 0, 1)), ("b", "a", (0, 0, 0, 1)), ("base", "c", (np.nan,) * 4)]:
        tree.add(Link(*link), is_fixed=True)
    assert tree.rotation("base", "a") is tree.rotation("base", "c") is None
