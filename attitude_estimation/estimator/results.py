"""What the estimator returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from attitude_estimation.estimator.tracking import output
from attitude_estimation.samples import Floats, Stamps
from attitude_estimation.sensors import BY_GROUP
from attitude_estimation.sensors.common.dispatch import GROUPS

MODEL_NAMES = ("6 states", "9 states", "15 states")


class Status(IntEnum):
    ACQUIRING = output.ACQUIRING_STATUS  # a best guess, with a covariance to match
    TRACKING = output.TRACKING_STATUS
    COASTING = output.COASTING_STATUS  # no measurement lately


class Estimate(NamedTuple):
    """The estimate at one time. The fields are those of `Estimates`."""

    time: int
    quaternion: Floats
    rate: Floats
    bias: Floats
    covariance: Floats
    rate_variance: Floats  # (rad/s)^2 on each body axis
    status: Status


@dataclass(frozen=True)
class Innovations:
    """How one sensor's samples differed from what the filter expected."""

    times: Stamps
    nis: Floats  # normalised innovation squared
    dof: int
    whitened: Floats  # (n, 3): independent, of unit variance if the filter is right
    angle: Floats  # rad between the expected and the measured vector or attitude
    accepted: NDArray[np.bool_]
    log_determinant: Floats  # of the innovation's covariance


def _nothing() -> Any:
    return field(default_factory=lambda: np.empty(0))


@dataclass(frozen=True)
class Estimates:
    """Estimates, a row for each time. The fields from `bias_sigma` on are empty without details."""

    times: Stamps  # ns
    quaternion: Floats  # (n, 4): body to reference, (x, y, z, w)
    rate: Floats  # rad/s, body axes
    bias: Floats  # rad/s, gyro axes
    covariance: Floats  # (n, 3, 3), rad^2, about the reference axes
    status: NDArray[np.int64]  # values of Status
    bias_sigma: Floats = _nothing()
    scale: Floats = _nothing()  # (n, 3, 3): S in gyro = (I + S) rate + bias
    weights: Floats = _nothing()  # (n, 3): of the `members`
    noise: Floats = _nothing()  # (n, 3): ARW, RRW and scale walk, as stated or identified
    noise_sigma: Floats = _nothing()
    innovations: dict[str, Innovations] = field(default_factory=dict)
    members: tuple[str, ...] = MODEL_NAMES

    def __len__(self) -> int:
        return len(self.times)

    @staticmethod
    def concatenate(blocks: Sequence["Estimates"]) -> "Estimates":
        """Consecutive blocks as one."""
        groups = dict.fromkeys(group for block in blocks for group in block.innovations)
        innovations = {
            group: _join([b.innovations[group] for b in blocks if group in b.innovations])
            for group in groups
        }
        return _join(blocks, innovations=innovations)  # type: ignore[no-any-return]


def _join(parts: Sequence[Any], **given: Any) -> Any:
    for entry in fields(parts[0]):
        values = [getattr(part, entry.name) for part in parts]
        is_array = isinstance(values[0], np.ndarray)
        given.setdefault(entry.name, np.concatenate(values) if is_array else values[0])
    return type(parts[0])(**given)


def to_estimates(entries: Mapping[str, Any]) -> Estimates:
    """Give names to what the loop wrote in its rings."""
    rows, details, innovations = entries["rows"], entries.get("details"), entries.get("innovations")
    extras: dict[str, Any] = {}
    if details is not None:
        extras = {name: details[name] for name in details.dtype.names}
        if details["scale"].any():  # the filters estimate the inverse, I - S
            extras["scale"] = np.linalg.inv(np.eye(3) - details["scale"]) - np.eye(3)
    if innovations is not None:
        extras["innovations"] = {}
        kinds = np.bincount(innovations["group"]).nonzero()[0].tolist()
        for kind in kinds:
            own = innovations.compress(innovations["group"] == kind) if kinds[1:] else innovations
            names = "whitened", "angle", "accepted", "log_determinant"
            dof = 2 if BY_GROUP[GROUPS[kind]].dimension == "direction" else 3
            extras["innovations"][GROUPS[kind]] = Innovations(
                own["time"], own["nis"], dof, *(own[name] for name in names)
            )
    names_in_order = "time", "quaternion", "rate", "bias", "covariance", "status"
    return Estimates(*(rows[name] for name in names_in_order), **extras)
