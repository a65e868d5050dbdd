"""ROS 2 bags in MCAP, which carry their message definitions and so open anywhere."""

from collections.abc import Iterable, Mapping
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from attitude_estimation.errors import InputError
from attitude_estimation.recordings.bags.encoding import encode
from attitude_estimation.recordings.dependencies import bag_library, standard_types
from attitude_estimation.recordings.groups import FIELD, GROUPS, IMU, ODOMETRY, POSE
from attitude_estimation.recordings.output import Output
from attitude_estimation.rotations import IDENTITY
from attitude_estimation.samples import Floats, Stamps, Stream
from attitude_estimation.settings import Settings, dump_settings

BODY_FRAME = "base_link"
_SETTINGS = "settings.yaml"
_METADATA_VERSION = 8  # every release since Jazzy reads it
_UNKNOWN_POSITION = 1e14  # m^2
_IGNORE = (-1.0, *[0.0] * 8)
_MESSAGES = 8192  # of the busiest topic, encoded at a time


class BagWriter(Output):
    """Writes serialised messages of any standard type. The settings are kept beside them.

    A recording cannot be made again, so what was written is kept even after an error.
    """

    def __init__(self, folder: Path, settings: Settings | None = None) -> None:
        library = bag_library("rosbags.rosbag2")
        if Path(folder).is_dir() and not _is_replaceable(Path(folder)):
            raise InputError(f"{folder} holds more than a bag of ours, so it is not replaced.")
        super().__init__(folder)
        self._connections: dict[str, Any] = {}
        with self._writing():
            self._bag = library.Writer(
                self._draft, version=_METADATA_VERSION, storage_plugin=library.StoragePlugin.MCAP
            )
            self._open.enter_context(self._bag)
            if settings:
                (self._draft / _SETTINGS).write_text(dump_settings(settings), encoding="utf-8")

    def __exit__(self, *failure: Any) -> None:
        self.close()

    def write(self, topic: str, message_type: str, time: int, data: bytes | memoryview) -> None:
        """Add one message, with the time of its recording."""
        if topic not in self._connections:
            self._connections[topic] = self._bag.add_connection(
                topic, message_type, typestore=standard_types()
            )
        try:
            self._bag.write(self._connections[topic], max(time, 0), data)
        except OSError:
            with self._writing():
                raise

    def write_topics(self, topics: Mapping[str, tuple[str, Stamps, Any]]) -> None:
        """Add, in the order of time, the encoded rows of several topics: (type, times, rows)."""
        messages = [
            (time, topic, message_type, row.data)
            for topic, (message_type, times, rows) in topics.items()
            for time, row in zip(times.tolist(), rows, strict=True)
        ]
        for time, topic, message_type, data in sorted(messages, key=lambda message: message[0]):
            self.write(topic, message_type, time, data)


def _is_replaceable(folder: Path) -> bool:
    ours = {"metadata.yaml", _SETTINGS, f"{folder.name}.mcap"}
    return {file.name for file in folder.iterdir()} <= ours


def recorded_config(paths: Iterable[str | Path]) -> str | None:
    """The settings file that `run` or `simulate` left in one of these bags."""
    for path in map(Path, paths):
        folder = path.parent if path.suffix == ".mcap" else path
        files = [*folder.glob("*.mcap")] or [
            *folder.glob("[!.]*/*.mcap")
        ]  # or the folder around it
        if files and (files[0].parent / _SETTINGS).is_file():
            return str(files[0].parent / _SETTINGS)
    return None


class DerivedBag(BagWriter):
    """A bag that can be made again, and so appears only if all went well."""

    def __exit__(self, *failure: Any) -> None:
        Output.__exit__(self, *failure)


def write_bag(folder: Path, log: Mapping[str, Stream], settings: Settings | None = None) -> None:
    """A log on the topics of the live graph, each sample recorded at the time of its delivery."""
    frame = (settings or Settings()).frame
    streams = {g: log[g][np.argsort(log[g].delivery, kind="stable")] for g in GROUPS if g in log}
    cuts = np.unique(
        np.concatenate(
            [[np.iinfo(np.int64).max], *(s.delivery[::_MESSAGES] for s in streams.values())]
        )
    )
    topics = _topics(streams)
    with DerivedBag(folder, settings) as bag:
        for start, stop in pairwise(cuts):
            block = {
                g: s[slice(*s.delivery.searchsorted([start, stop]))] for g, s in streams.items()
            }
            bag.write_topics(
                {
                    topic: _messages({g: block[g] for g in own}, frame)
                    for topic, own in topics.items()
                }
            )


def _topics(streams: Mapping[str, Stream]) -> dict[str, list[str]]:
    """The groups of each topic. Those of one message part ways if their times differ."""
    topics: dict[str, list[str]] = {}
    for group, stream in streams.items():
        topic = f"/{GROUPS[group].topic}"
        if topic in topics and not np.array_equal(streams[topics[topic][0]].times, stream.times):
            topic = f"{topic}/{group}"
        topics.setdefault(topic, []).append(group)
    return topics


def _messages(streams: Mapping[str, Stream], frame: str) -> tuple[str, Stamps, Any]:
    leader = next(iter(streams))
    message_type = GROUPS[leader].type
    in_reference = leader in ("ref", "pos", "vel") or message_type == POSE
    fields: dict[str, Any] = {
        "header.frame_id": frame if in_reference else BODY_FRAME,
        "child_frame_id": BODY_FRAME,
        "pose.pose.orientation": IDENTITY,
    }
    if message_type == IMU:
        for name in ("orientation", "angular_velocity", "linear_acceleration"):
            fields[f"{name}_covariance"] = _IGNORE
    for group, stream in streams.items():
        name = GROUPS[group].field
        if group == "geodetic":
            fields["latitude"], fields["longitude"] = np.degrees(stream.values[:, :2]).T
            fields["altitude"] = stream.values[:, 2]
            continue
        fields[name] = stream.values
        if message_type in (IMU, FIELD):
            fields[f"{name}_covariance"] = stream.covariance
        elif message_type != ODOMETRY and GROUPS[group].is_attitude:
            fields["pose.covariance"] = pose_covariance(stream.covariance)
    stream = streams[leader]
    return message_type, stream.delivery, encode(message_type, stream.times, fields)


def pose_covariance(attitude: Floats | None) -> Floats:
    """The 6 by 6 covariances of poses whose position is not known."""
    covariance = np.zeros((1 if attitude is None else len(attitude), 6, 6))
    covariance[:, :3, :3] = _UNKNOWN_POSITION * np.eye(3)
    covariance[:, 3:, 3:] = 0.0 if attitude is None else attitude
    return covariance
