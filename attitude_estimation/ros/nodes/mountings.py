"""Where a node stands in the tree of frames: its sensors' mountings, and its right to /tf."""

import struct
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from importlib.util import find_spec
from typing import Any

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile

from attitude_estimation.ros.transport import topics
from attitude_estimation.ros.transport.frames import FrameTree, read_links
from attitude_estimation.ros.transport.ports import message_class, qos
from attitude_estimation.rotations import IDENTITY
from attitude_estimation.settings import Settings

HAS_TF = find_spec("tf2_msgs") is not None
_DEPTH = 100


class TreeListener:
    """Keeps a FrameTree up to date, where `tf2_msgs` is installed."""

    def __init__(self, node: Node) -> None:
        self.tree = FrameTree()
        self._node = node
        self._hears_moving = False
        latched = QoSProfile(depth=_DEPTH, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        if HAS_TF:
            self._subscribe("/tf_static", latched, is_fixed=True)

    def watch_other_publishers(self) -> None:
        """For a node that publishes on /tf. While it is alone there, listening would only cost."""
        if not self._hears_moving and self._node.count_publishers(topics.TF.name) > 1:
            self._hears_moving = True
            self._subscribe(topics.TF.name, qos(_DEPTH, reliable=False), is_fixed=False)

    def _subscribe(self, name: str, profile: QoSProfile, is_fixed: bool) -> None:
        kind, take = message_class(topics.TF.type), partial(self.take, is_fixed)
        self._node.create_subscription(kind, name, take, profile, raw=True)

    def take(self, is_fixed: bool, data: Any) -> None:
        with suppress(struct.error, IndexError):
            for link in read_links(data):
                self.tree.add(link, is_fixed)


def find_mountings(
    tree: FrameTree, frames: Mapping[str, str], body: str, settings: Settings
) -> tuple[dict[str, Any], list[str]]:
    """The mountings that the tree gives and no setting does, and a warning for those it lacks.

    `frames` holds each sensor's frame_id, by its section of the settings.
    """
    found: dict[str, Any] = {}
    unknown: dict[str, list[str]] = {}
    for section, frame in frames.items() if settings.ros.mounting_from_tf else ():
        stated = getattr(settings, section)
        if frame in ("", body) or not stated.enabled or stated.mounting != IDENTITY:
            continue
        if (rotation := tree.rotation(body, frame)) is None:
            unknown.setdefault(frame, []).append(f"{section}.mounting")
        else:
            found[f"{section}.mounting"] = tuple(rotation.tolist())
    lack = "/tf_static does not join" if HAS_TF else "without tf2_msgs nothing joins"
    return found, [
        f"Samples have the frame_id '{frame}', which {lack} to {body}: their axes are taken for "
        f"{body}'s. Publish that transform, or set {' and '.join(keys)}; if the axes do agree, set "
        "ros.mounting_from_tf to false."
        for frame, keys in unknown.items()
    ]
