"""Which topic holds which quantity.

A setting decides first, then the name that this package's nodes use, then the type together with
the words in the name. Two topics that fit equally well are an error.
"""

import re
from collections.abc import Callable, Collection, Mapping

from attitude_estimation.errors import InputError, suggestion
from attitude_estimation.recordings.bags.definitions import STANDARD_PACKAGES
from attitude_estimation.recordings.groups import (
    FIELD,
    GROUPS,
    IMU,
    ODOMETRY,
    SENSORS,
    VECTOR,
    options,
)
from attitude_estimation.settings import Settings

_POSES = tuple(
    f"geometry_msgs/msg/{name}{stamped}"
    for name in ("Pose", "PoseWithCovariance", "Quaternion", "Transform")
    for stamped in ("", "Stamped")
)
_ATTITUDES = (*_POSES, ODOMETRY, IMU)
_VECTORS = (VECTOR, "geometry_msgs/msg/Vector3")

_TRUTH = "truth|true|gt|groundtruth|mocap|vicon|optitrack|qualisys|vrpn"
_STAR = "star|startracker|tracker|st|str"
_ESTIMATE = "estimate|estimated|estimator|filter|filtered|fused|ekf|ukf|ahrs"
_REFERENCE = "ref|reference|model|igrf|wmm"
_COMMAND = "goal|target|setpoint|cmd|command|desired|initialpose"

# Group -> attempts of (types, words that the name must have, words that it must not have).
_GUESSES: dict[str, list[tuple[tuple[str, ...], str, str]]] = {
    "gyro": [
        ((IMU,), "raw", f"{_TRUTH}|{_STAR}"),
        ((IMU,), "", f"{_TRUTH}|{_STAR}|{_ESTIMATE}"),
        (_VECTORS, "gyro|gyroscope", "bias"),
        ((IMU,), "", f"{_TRUTH}|{_STAR}"),
    ],
    "mag": [
        ((FIELD,), "", f"{_REFERENCE}|{_TRUTH}|bias|calibrated"),
        (_VECTORS, "mag|magnetometer", f"{_REFERENCE}|bias"),
        ((FIELD,), "calibrated", "bias"),
    ],
    "accel": [(_VECTORS, "acc|accel|accelerometer", "bias")],
    "sun": [(_VECTORS, "sun", f"{_REFERENCE}|{_TRUTH}")],
    "ref": [((FIELD,), _REFERENCE, "bias")],
    "true": [(_ATTITUDES, _TRUTH, _COMMAND)],
    "star": [(_ATTITUDES, _STAR, f"{_TRUTH}|{_COMMAND}")],
    "estimate": [(_ATTITUDES, _ESTIMATE, f"{_TRUTH}|{_STAR}|{_COMMAND}")],
}
# These share a message with another group, if that is of the right type.
_COMPANIONS = {"accel": ("gyro", IMU), "true_rate": ("true", IMU), "vel": ("pos", ODOMETRY)}
_WRAPPED = ("gyro", "mag")  # whose types say what they are, wherever they stand
_OPTIONAL = ("estimate", "estimate_bias", "mag_calibrated")  # never worth an error


def choose_topics(
    types: Mapping[str, str],
    holds: Callable[[str, str], bool],
    settings: Settings,
    wanted: Collection[str],
    notices: list[str],
) -> dict[str, str]:
    """The topic of each wanted group that has one.

    `types` has every topic with a message, and `holds` says whether a topic has a type within it.
    """
    chooser = _Chooser(types, holds, settings, wanted, notices)
    steps = chooser.as_told, chooser.by_our_name, chooser.as_companion, chooser.by_type
    for step in (*steps, chooser.within_custom_type):
        for group in GROUPS:
            if group not in chooser.chosen:
                step(group)
    for group in _COMPANIONS:
        if group not in chooser.chosen:
            chooser.as_companion(group)
    chooser.place_other_attitudes()
    return {g: chooser.chosen[g] for g in GROUPS if g in wanted and chooser.chosen.get(g)}


def _guesses(group: str) -> list[tuple[tuple[str, ...], str, str]]:
    """A sensor without guesses of its own is known by its type and its name."""
    if group in _GUESSES or group not in SENSORS:
        return _GUESSES.get(group, [])
    return [((GROUPS[group].type,), group, f"{_TRUTH}|{_COMMAND}")]


def _has_word(name: str, words: str) -> bool:
    return bool(re.search(f"(?<![a-z])({words})(?![a-z])", name.lower()))


def _ends_with(name: str, tail: str) -> bool:
    return f"/{name}".endswith(f"/{tail}")


class _Chooser:
    def __init__(
        self,
        types: Mapping[str, str],
        holds: Callable[[str, str], bool],
        settings: Settings,
        wanted: Collection[str],
        notices: list[str],
    ) -> None:
        self._all, self._settings, self._wanted, self._notices = types, settings, wanted, notices
        self._holds = holds
        prefix = f"/{settings.input.namespace.strip('/')}/".replace("//", "/")
        self._types = {n: t for n, t in types.items() if f"/{n.lstrip('/')}".startswith(prefix)}
        if types and not self._types:
            raise InputError(f"no topic is in input.namespace, {prefix}.")
        self.chosen: dict[str, str] = {}  # empty text for a group that is settled as absent
        self._disputed: set[str] = set()

    def as_told(self, group: str) -> None:
        topic = options(self._settings, group).topic
        if topic == "none":
            self.chosen[group] = ""
        elif exact := [name for name in self._all if name.lstrip("/") == topic.lstrip("/")]:
            self.chosen[group] = exact[0]
        elif topic:
            self._take(group, [name for name in self._types if _ends_with(name, topic)])
            if group not in self.chosen and group in self._wanted:
                raise InputError(
                    f"input.{group}.topic, {topic}, has no messages.{suggestion(topic, self._all)}"
                )

    def by_our_name(self, group: str) -> None:
        ours = GROUPS[group]
        if group in _COMPANIONS:
            ours_apart = f"{ours.topic}/{group}"
            self._take(group, [name for name in self._types if _ends_with(name, ours_apart)])
            return
        types = _ATTITUDES if ours.is_attitude else (ours.type,)
        self._take(group, [name for name in self._free(types) if _ends_with(name, ours.topic)])

    def as_companion(self, group: str) -> None:
        leader, message_type = _COMPANIONS.get(group, ("", ""))
        if self.chosen.get(leader) and self._holds(self.chosen[leader], message_type):
            self.chosen[group] = self.chosen[leader]

    def by_type(self, group: str) -> None:
        for types, needed, barred in _guesses(group):
            names = [
                name
                for name in self._free(types)
                if (not needed or _has_word(name, needed)) and not _has_word(name, barred)
            ]
            self._take(group, names)
            if names:
                return
        if group == "mag" and self.chosen.get("mag_calibrated"):
            self.chosen["mag"] = self.chosen.pop("mag_calibrated")

    def within_custom_type(self, group: str) -> None:
        """A driver's own message may wrap the standard ones, and so hold several groups."""
        if group not in _WRAPPED or group not in self._wanted:
            return
        names = [
            name
            for name, kind in sorted(self._types.items())
            if not kind.startswith(STANDARD_PACKAGES)
            and not _has_word(name, f"{_TRUTH}|{_REFERENCE}|{_COMMAND}")
            and self._holds(name, GROUPS[group].type)
        ]
        self._take(group, [name for name in names if name in self.chosen.values()] or names)

    def place_other_attitudes(self) -> None:
        """Give a role to attitudes whose names do not tell one."""
        unnamed = [name for name in self._free(_POSES) if not _has_word(name, _COMMAND)]
        unnamed = [name for name in unnamed if not _has_word(name, _TRUTH)]
        role = "star" if self._settings.frame == "eci" else "estimate"
        is_needed = role == "star" and not (self.chosen.get("mag") or self.chosen.get("sun"))
        if unnamed and role not in self.chosen and role in self._wanted:
            advice = "Give its role with input.star.topic, input.true.topic or input.estimate.topic"
            if len(unnamed) == 1 or is_needed:
                self._take(role, unnamed)
                self._notices.append(
                    f"{unnamed[0]} is read as '{role}'. {advice} if that is wrong."
                )
            else:
                self._notices.append(f"Not read: {', '.join(unnamed)}. To use one: {advice}.")
        if "estimate" not in self.chosen:
            # A filter's output beside the raw Imu, or else the device's own orientation.
            filtered = [name for name in self._free((IMU,)) if _ends_with(name, "imu/data")]
            gyro = self.chosen.get("gyro", "")
            is_own = self._all.get(gyro) == IMU and gyro not in map(
                self.chosen.get, ("star", "true")
            )
            self._take("estimate", filtered or [gyro] * is_own)

    def _free(self, types: Collection[str]) -> list[str]:
        taken = {*self.chosen.values(), *self._disputed}
        return sorted(n for n, kind in self._types.items() if kind in types and n not in taken)

    def _take(self, group: str, names: list[str]) -> None:
        if len(names) == 1:
            self.chosen[group] = names[0]
        elif names:
            self.chosen[group] = ""
            self._disputed.update(names)
            text = (
                f"'{group}' may be any of {', '.join(names)}. Choose with input.{group}.topic, "
                "or choose a vehicle with input.namespace."
            )
            if group in self._wanted and group not in _OPTIONAL:
                raise InputError(text)
            if group in self._wanted and group == "estimate":
                self._notices.append(text)
