"""A node's subscriptions and publishers, which count their messages and explain their silence."""

import struct
from collections.abc import Callable, Sequence
from importlib import import_module
from typing import Any

from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy

from attitude_estimation.ros.transport import codecs, wire
from attitude_estimation.ros.transport.frames import frame_name
from attitude_estimation.ros.transport.topics import Topic
from attitude_estimation.samples import NEVER

_FRAME = 12  # where a header's frame_id starts
_UNSTAMPED = 3  # zero stamps in a row; a simulation may well start at zero


def message_class(message_type: str) -> Any:
    """The class of a type such as sensor_msgs/msg/Imu."""
    package, kind, name = message_type.split("/")
    return getattr(import_module(f"{package}.{kind}"), name)


def qos(depth: int, reliable: bool = True) -> QoSProfile:
    policy = ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT
    return QoSProfile(depth=depth, reliability=policy)


class Output:
    """A reliable publisher, which suits subscribers of either kind."""

    def __init__(self, node: Node, topic: Topic, depth: int, frames: Sequence[str] = ()) -> None:
        self.publisher = node.create_publisher(message_class(topic.type), topic.name, qos(depth))
        self.name: str = self.publisher.topic_name
        self.count = 0
        self._type = topic.type
        if frames:
            self.set_frames(frames)

    def set_frames(self, frames: Sequence[str]) -> None:
        self.frames = tuple(frames)
        self._write = codecs.writer(self._type, frames)

    def send(self, stamp: int, *numbers: float) -> None:
        """Publish a message's doubles, in the order of its fields."""
        self.count += 1
        self.publisher.publish(self._write(stamp, numbers))

    def publish(self, message: Any) -> None:
        self.count += 1
        self.publisher.publish(message)


class RawInput:
    """A subscription that hands on serialised messages."""

    def __init__(
        self, node: Node, topic: Topic, profile: QoSProfile, callback: Callable[..., None]
    ) -> None:
        self._node, self._type, self._callback = node, topic.type, callback
        self._reliable = profile.reliability == ReliabilityPolicy.RELIABLE
        subscription = node.create_subscription(
            message_class(topic.type), topic.name, self._receive, profile, raw=True
        )
        self.name: str = subscription.topic_name
        self.count = 0

    def _receive(self, data: bytes) -> None:
        self.count += 1
        self._callback(data)

    def mismatch(self) -> str:
        """Why a publisher of this topic cannot reach this subscription, if one cannot."""
        for publisher in self._node.get_publishers_info_by_topic(self.name):
            if publisher.topic_type != self._type:
                return f"{self.name} is published as {publisher.topic_type}, not {self._type}."
            best_effort = publisher.qos_profile.reliability == ReliabilityPolicy.BEST_EFFORT
            if best_effort and self._reliable:
                return (
                    f"QoS mismatch on {self.name}: its publisher is best-effort and this node"
                    " asks for reliable. Set ros.reliable and ros.lockstep to false."
                )
        return ""


class Input(RawInput):
    """A subscription that hands on each message's stamp and doubles, and watches its header."""

    def __init__(
        self,
        node: Node,
        topic: Topic,
        profile: QoSProfile,
        callback: Callable[[int, wire.Numbers], None],
        window: int,
        jumped_back: Callable[[], None],
    ) -> None:
        super().__init__(node, topic, profile, callback)
        self._read = codecs.reader(topic)
        self._jumped_back = jumped_back
        self.window = window  # ns that a stamp may go back without it being a jump
        self.last = self.reached = NEVER
        self.malformed = self._zeros = 0
        self.why_malformed = ""
        self.frame = ""  # of the newest message
        self._frame_bytes = b"\xff"  # its length and text, as they are sent

    @property
    def is_unstamped(self) -> bool:
        return self._zeros >= _UNSTAMPED

    def forget_time(self) -> None:
        self.last = self.reached = NEVER

    def _note_frame(self, data: bytes) -> None:
        length = int.from_bytes(data[_FRAME : _FRAME + 4], "little" if data[1] & 1 else "big")
        self._frame_bytes = data[_FRAME : _FRAME + 4 + length]
        self.frame = frame_name(self._frame_bytes[4:])

    def _receive(self, data: bytes) -> None:
        self.count += 1
        try:
            stamp, numbers = self._read(data)
        except (struct.error, IndexError) as error:
            self.malformed += 1
            self.why_malformed = str(error) if isinstance(error, wire.EncodingError) else ""
            return
        if not data.startswith(self._frame_bytes, _FRAME):
            self._note_frame(data)
        self._zeros = 0 if stamp else self._zeros + 1
        # It takes two stamps in a row to move the time either way, so one wild stamp does nothing.
        earlier, later = (self.last, stamp) if self.last < stamp else (stamp, self.last)
        if earlier > self.reached:
            self.reached = earlier
        elif later < self.reached - self.window:
            self._jumped_back()
        self.last = stamp
        self._callback(stamp, numbers)
