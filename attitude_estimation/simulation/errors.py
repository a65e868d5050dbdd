"""Which lasting errors a simulation has: those stated, and those of `simulation.errors`."""

from dataclasses import replace
from typing import Any

import numpy as np
import yaml

from attitude_estimation.errors import InputError, suggestion
from attitude_estimation.sensors.common.stated_blocks import (
    ERRORS,
    STANDARD,
    possible_blocks,
    sized_blocks,
)
from attitude_estimation.settings import Settings, override, parse_assignment
from attitude_estimation.state.blocks import Block

_NAMES = [name for name in ERRORS if name not in STANDARD]  # `simulation.gyro` has the others


def true_blocks(settings: Settings, section: str) -> list[Block]:
    """One sensor's blocks, or the body's, with their true sizes. A given value has no spread."""
    sizes: dict[str, Any] = {}
    values = {}
    for entry in settings.simulation.errors:
        try:
            key, _, text = (part.strip() for part in entry.partition("="))
            if key in _NAMES:
                values[key] = _values(text, possible_blocks(settings)[key])
            elif key.rpartition("_")[0] in _NAMES:
                sizes.update([parse_assignment(entry)])
            else:
                raise InputError(f"there is no block '{key}'.{suggestion(key, _NAMES)}")
        except InputError as error:
            raise InputError(f"simulation.errors, '{entry}': {error}") from None
    settings = override(settings, sizes) if sizes else settings
    blocks = sized_blocks(settings)
    for name, mean in values.items():
        block = possible_blocks(settings)[name]
        blocks[name] = replace(block, mean=mean, sigma=(0.0,) * len(block), walk=0.0)
    return [block for name, block in blocks.items() if name.startswith(f"{section}.")]


def _values(text: str, block: Block) -> tuple[float, ...]:
    try:
        given: Any = yaml.load(text, yaml.BaseLoader)  # as text, since YAML misreads 1e-3
        values = np.ravel(np.array(given, float))
    except (yaml.YAMLError, TypeError, ValueError):
        values = np.empty(0)
    if len(values) != len(block) or not np.isfinite(values).all():
        raise InputError(f"needs {len(block)} numbers in {block.unit or 'no unit'}.")
    return tuple(values.tolist())
