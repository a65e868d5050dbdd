"""The error blocks that some settings describe."""

import math
from collections.abc import Collection
from dataclasses import replace
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from attitude_estimation.environment import inertia_tensor
from attitude_estimation.errors import InputError, suggestion
from attitude_estimation.rotations.scalar import SYMMETRIC_COLUMN, SYMMETRIC_ROW
from attitude_estimation.sensors import SENSORS
from attitude_estimation.sensors.common.description import Sensor
from attitude_estimation.sensors.common.dispatch import BODY, KINDS
from attitude_estimation.state.blocks import SYMMETRIC, Block, Error

if TYPE_CHECKING:
    from attitude_estimation.settings import Settings

RATE, DIPOLE, INERTIA, TORQUE = range(4)  # the body's slots
BODY_ERRORS = (
    Error("rate", "rad/s"),
    Error("dipole", "A m^2", usual=0.02),
    Error("inertia", "kg m^2", SYMMETRIC, usual=0.05),  # its size is a share
    Error("torque", "N m", usual=1e-8),
)
# These have a size in any settings. The filter and `gyro.calibrate` decide which are states.
STANDARD = ("gyro.bias", "gyro.scale", "gyro.misalignment", "body.rate")
ERRORS = {
    **{f"{s.section}.{error.name}": error for s in SENSORS for error in s.errors},
    **{f"body.{error.name}": error for error in BODY_ERRORS},
}
_MEASURING = [sensor for sensor in SENSORS if sensor.model]


@lru_cache(maxsize=8)
def possible_blocks(settings: "Settings") -> dict[str, Block]:
    """Every block, in the order of a layout. One without a size has sigmas of zero."""
    owners = [(s.section, KINDS[s.group], s.errors) for s in SENSORS]
    blocks = {
        block.name: block
        for section, owner, errors in [*owners, ("body", BODY, BODY_ERRORS)]
        for slot, error in enumerate(errors)
        for block in [error.block(section, getattr(settings, section), owner, slot)]
    }

    def amend(name: str, **changes: object) -> None:
        blocks[name] = replace(blocks[name], **changes)  # type: ignore[arg-type]

    gyro, initial = settings.gyro, settings.initial
    amend("gyro.bias", mean=initial.bias)
    amend("gyro.misalignment", sigma=(gyro.misalignment_sigma or gyro.scale_sigma,) * 6)
    amend("body.rate", mean=initial.rate, sigma=(initial.rate_sigma,) * 3)
    if settings.spacecraft.inertia:
        tensor = inertia_tensor(settings.spacecraft.inertia)
        # Products of inertia are smaller than moments, and so are their errors.
        scale = np.sqrt(np.outer(np.diag(tensor), np.diag(tensor))) * (1.0 + np.eye(3)) / 2
        mean, sigma = (m[SYMMETRIC_ROW, SYMMETRIC_COLUMN] for m in (tensor, scale))
        amend("body.inertia", mean=tuple(mean), sigma=tuple(settings.body.inertia_sigma * sigma))
    if anchor := _forced_anchor(settings):
        amend(f"{anchor}.mounting", sigma=(0.0,) * 3)
    for name in settings.consider:
        if name not in blocks:
            raise InputError(f"consider: there is no block '{name}'.{suggestion(name, blocks)}")
        amend(name, considered=True)
    return blocks


def sized_blocks(settings: "Settings") -> dict[str, Block]:
    """Those that were given a size, beyond the standard ones."""
    blocks = possible_blocks(settings).items()
    return {name: block for name, block in blocks if any(block.sigma) and name not in STANDARD}


def check_owners(settings: "Settings", groups: Collection[str] | None = None) -> None:
    """Refuse a block whose sensor is switched off or, given a log's `groups`, is not among them."""
    present = {s.section: _is_present(s, settings, groups) for s in SENSORS}
    for name in sized_blocks(settings):
        section, error = name.split(".")
        if section == "body" and not settings.spacecraft.inertia:
            raise InputError(f"{name}_sigma is set, which needs spacecraft.inertia.")
        for needed in (section, *["thermometer"] * (error == "thermal")):
            if not present.get(needed, True):
                group = next(s.group for s in SENSORS if s.section == needed)
                enabled = getattr(settings, needed).enabled
                cause = f"there are no '{group}' samples" if enabled else f"{needed}.enabled is off"
                raise InputError(f"{name}_sigma is set, but {cause}. Set it to 0.")


def body_definition(settings: "Settings", groups: Collection[str]) -> str:
    """The section of the sensor whose axes define the body's; empty if only the priors do."""
    blocks = sized_blocks(settings)
    exact = [s for s in _MEASURING if _is_present(s, settings, groups)]
    exact = [s for s in exact if f"{s.section}.mounting" not in blocks]
    if exact:
        return min(exact, key=lambda sensor: _angular_noise(sensor, settings)).section
    return "gyro" if "gyro" in groups and not _gyro_is_askew(settings) else ""


def _forced_anchor(settings: "Settings") -> str:
    """If every mounting were free, no measurement could improve on the drawing."""
    chosen, sections = settings.body.anchor, [sensor.section for sensor in _MEASURING]
    if chosen not in ("auto", "none", *sections):
        raise InputError(f"body.anchor must be auto, none or one of {', '.join(sections)}.")
    if chosen != "auto":
        return "" if chosen == "none" else chosen
    # A sensor that the settings say nothing of is taken not to be there.
    described = [s for s in _MEASURING if getattr(settings, s.section) != s.stated()]
    described = [s for s in described if _is_present(s, settings, None)]
    all_free = all(getattr(settings, s.section).mounting_sigma for s in described)
    if len(described) < 2 or not (all_free and _gyro_is_askew(settings)):
        return ""
    return min(described, key=lambda sensor: _angular_noise(sensor, settings)).section


def _is_present(sensor: Sensor, settings: "Settings", groups: Collection[str] | None) -> bool:
    return getattr(settings, sensor.section).enabled and (groups is None or sensor.group in groups)


def _gyro_is_askew(settings: "Settings") -> bool:
    return settings.gyro.calibrate == "full" or settings.gyro.misalignment_sigma > 0


def _angular_noise(sensor: Sensor, settings: "Settings") -> float:
    sigma = np.ones(3) * getattr(settings, sensor.section).sigma
    return math.hypot(*sigma) / sensor.strength
