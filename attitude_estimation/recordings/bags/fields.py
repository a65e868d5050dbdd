"""Where a quantity, its covariance and its stamp lie in a message."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from attitude_estimation.errors import InputError
from attitude_estimation.recordings.bags.layout import ARRAY, BASE, NAME, SEQUENCE, Layout, Node
from attitude_estimation.recordings.conversion import width_of
from attitude_estimation.recordings.groups import FIX, GROUPS, IMU, ODOMETRY, VECTOR
from attitude_estimation.rotations import normalize, rotate
from attitude_estimation.samples import NANOSECONDS, Floats, Stamps, Stream
from attitude_estimation.settings.inputs import Quantity

_SEARCH_DEPTH = 4
# What tells one vector of a message from the others.
_USUAL_NAMES = {
    "rate": ("angular_velocity", "angular"),
    "acceleration": ("linear_acceleration", "linear"),
    "field": ("magnetic_field",),
    "torque": ("torque",),
    "length": ("position", "translation"),
    "speed": ("linear",),
    "attitude": ("orientation",),
}
_FIX_STATUS = ("status.status",)
_TWIST_FRAME = (
    "header.frame_id",
    "child_frame_id",
    *(f"pose.pose.orientation.{a}" for a in "xyzw"),
)
_CONTEXTS = {(FIX, "latitude"): _FIX_STATUS, (ODOMETRY, "twist.twist.linear.x"): _TWIST_FRAME}


@dataclass(frozen=True)
class Place:
    """The paths of one group's numbers within a message. Covariance and stamp may be empty."""

    components: tuple[str, ...]
    covariance: str
    stamp: str
    is_in_imu: bool  # whose unset parts are zero, or marked in their covariance
    context: tuple[str, ...]  # further fields that say how to take the numbers

    @property
    def paths(self) -> list[str]:
        stamp = [f"{self.stamp}.sec", f"{self.stamp}.nanosec"] if self.stamp else []
        return [*self.components, *filter(None, [self.covariance]), *stamp, *self.context]

    def stream(self, found: dict[str, NDArray[Any]], recorded: Stamps) -> Stream:
        """The samples as logged, with the times of their recording as `arrival`."""
        stamps = np.zeros_like(recorded)
        if self.stamp:
            seconds, rest = found[f"{self.stamp}.sec"], found[f"{self.stamp}.nanosec"]
            stamps = seconds.astype(np.int64) * NANOSECONDS + rest.astype(np.int64)
        covariance = found.get(self.covariance)
        if covariance is not None:
            side = 3 if covariance.shape[1] == 9 else 6
            covariance = covariance.reshape(-1, side, side)[:, -3:, -3:]
        values = np.column_stack([found[path] for path in self.components])
        if self.context == _FIX_STATUS:  # without a fix, drivers repeat the last place or give 0
            values = np.where(found[_FIX_STATUS[0]][:, None] < 0, np.nan, values)
        elif self.context == _TWIST_FRAME:
            values = _in_parent_frame(values, *(found[path] for path in _TWIST_FRAME))
        return Stream(stamps, values, covariance, recorded)


def find_place(layout: Layout, group: str, options: Quantity) -> Place:
    """Follow the settings, and where they say nothing, the type. Raises InputError, a clause."""
    width = width_of(group)
    if options.columns:
        field, components = "", options.columns
        if width and len(components) != width:
            raise InputError(f"input.{group}.columns needs {width} fields")
    else:
        field = _find_field(layout, group, options.field)
        components = _components(layout, group, field)
    for path in components:
        kind, detail = node = layout.node(path)
        if not _is_number(detail[0] if kind in (ARRAY, SEQUENCE) and not width else node):
            raise InputError(f"the field '{path}' of {layout.type} is not a number")
    is_in_imu = field.rpartition(".")[0] in layout.nested(IMU)
    stamp, context = _stamp(layout, components[0]), _CONTEXTS.get((layout.type, components[0]), ())
    return Place(components, _covariance(layout, field), stamp, is_in_imu, context)


def _in_parent_frame(
    twist: Floats, parent: NDArray[Any], child: NDArray[Any], *orientation: Floats
) -> Floats:
    """An Odometry gives its velocity in the child frame."""
    turn = np.column_stack(orientation)
    is_turned = (child != b"") & (child != parent) & turn[:, :3].any(axis=1)
    return np.where(is_turned[:, None], rotate(normalize(turn), twist), twist)


def _components(layout: Layout, group: str, field: str) -> tuple[str, ...]:
    kind, width = layout.node(field)[0], width_of(group)
    if kind == NAME:
        return tuple(_join(field, axis) for axis in _axes(group))
    if width and kind != BASE:
        return tuple(f"{field}[{index}]" for index in range(width))
    if width > 1:
        raise InputError(f"the field '{field}' of {layout.type} is one number, not {width}")
    return (field,)


def _axes(group: str) -> tuple[str, ...]:
    if GROUPS[group].dimension == "geodetic":
        return "latitude", "longitude", "altitude"
    return tuple("xyzw"[: width_of(group)]) if width_of(group) > 2 else (GROUPS[group].field,)


def _join(parent: str, name: str) -> str:
    return f"{parent}.{name}" if parent else name


def _is_number(node: Node) -> bool:
    return bool(node[0] == BASE and "string" not in node[1][0])


def _find_field(layout: Layout, group: str, within: str) -> str:
    if layout.node(within)[0] != NAME:
        return within
    ours = GROUPS[group]
    found = [_join(path, ours.field).rstrip(".") for path in layout.nested(ours.type, within)]
    is_telling = len(found) == 1 and ours.type != VECTOR and not ours.is_attitude
    if width_of(group) > 2 and not is_telling:  # any quantity may be a vector or a pose
        found = list(_search(layout, within, _axes(group), _SEARCH_DEPTH))
    usual = _USUAL_NAMES.get(GROUPS[group].dimension, ())
    found = [path for path in found if path.rpartition(".")[2] in usual] or found
    if len(found) == 1:
        return found[0]
    if found:
        raise InputError(f"it may be in {' or '.join(found[:12])}: set input.{group}.field")
    kind, detail = layout.node(within)
    names = ", ".join(name for name, _ in layout.fields(detail)) if kind == NAME else within
    raise InputError(
        f"no field of {layout.type} has {', '.join(_axes(group))} (there is {names}): "
        f"set input.{group}.field or input.{group}.columns"
    )


def _search(layout: Layout, path: str, axes: tuple[str, ...], depth: int) -> Iterator[str]:
    kind, detail = layout.node(path)
    if kind != NAME or depth < 0:
        return
    names = [name for name, _ in layout.fields(detail)]
    if set(axes) <= set(names) and ("w" in names) == ("w" in axes):
        yield path
        return
    for name in names:
        yield from _search(layout, _join(path, name), axes, depth - 1)


def _covariance(layout: Layout, field: str) -> str:
    choices = [(f"{field}_covariance", 9)]
    if field.endswith("pose.orientation"):
        choices.append((field.removesuffix("pose.orientation") + "covariance", 36))
    for path, size in choices:
        if layout.has(path):
            kind, detail = layout.node(path)
            if kind == ARRAY and _is_number(detail[0]) and detail[1] == size:
                return path
    return ""


def _stamp(layout: Layout, path: str) -> str:
    """The stamp of the outermost message around the field that has one."""
    parts = path.split(".")
    for depth in range(len(parts)):
        for name in ("header.stamp", "stamp", "timestamp"):
            stamp = _join(".".join(parts[:depth]), name)
            if layout.has(f"{stamp}.sec") and layout.has(f"{stamp}.nanosec"):
                return stamp
    return ""
