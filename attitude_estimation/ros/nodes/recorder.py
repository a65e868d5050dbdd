"""Writes the graph's topics to a bag, as they come off the wire."""

import struct
from contextlib import suppress
from functools import partial
from pathlib import Path

from attitude_estimation.errors import InputError
from attitude_estimation.recordings import BagWriter
from attitude_estimation.ros.nodes.base import AttitudeNode, Diagnosis
from attitude_estimation.ros.transport import topics, wire
from attitude_estimation.ros.transport.topics import Topic
from attitude_estimation.settings import override
from attitude_estimation.settings.ros import Ros


class RecorderNode(AttitudeNode):
    """A message's time of recording is the newest stamp so far, so a bag plays in real time."""

    FIXED = ("ros.record",)

    def setup(self) -> None:
        if not self.settings.ros.record:
            raise InputError("The recorder needs a folder: set ros.record.")
        self.messages = self._newest = 0
        self._names = {topic: self.resolve_topic_name(topic.name) for topic in topics.RECORDED}
        for topic in topics.RECORDED:
            self.listen_raw(topic, partial(self._write, topic))
        how_it_ran = {f"ros.{key}": getattr(Ros, key) for key in ("record", "lockstep", "speed")}
        self._bag = BagWriter(Path(self.settings.ros.record), override(self.settings, how_it_ran))

    def _write(self, topic: Topic, data: bytes) -> None:
        if topic is not topics.DIAGNOSTICS:  # other nodes write there too, by other clocks
            with suppress(struct.error):  # what cannot be read is recorded all the same
                self._newest = max(self._newest, wire.read_stamp(data))
        elif not self.messages:
            return
        self._bag.write(self._names[topic], topic.type, self._newest, data)
        self.messages += 1

    def newest_stamp(self) -> int:
        return self._newest

    def diagnose(self) -> Diagnosis:
        return Diagnosis("Recording", values={"messages": self.messages})

    def close(self) -> None:
        if self.messages:
            self._bag.close()
        else:  # an earlier bag in the folder stays
            self._bag.discard()
