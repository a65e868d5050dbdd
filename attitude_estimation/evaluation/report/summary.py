"""summary.json: the figures of a report, for programs."""

import dataclasses
import json
import math
from collections.abc import Mapping
from enum import Enum
from pathlib import Path
from typing import Any

import numpy as np

from attitude_estimation import __version__
from attitude_estimation.files import write_text
from attitude_estimation.settings import Settings

FORMAT = 1


def write_summary(
    folder: Path, command: str, settings: Settings | None, figures: Mapping[str, Any]
) -> Path:
    """Write strict JSON, in which a figure that is not finite is null."""
    head = {"format": FORMAT, "command": command, "version": __version__}
    path = folder / "summary.json"
    summary = _plain({**head, **figures, "settings": settings})
    write_text(path, json.dumps(summary, indent=1, allow_nan=False) + "\n")
    return path


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, Enum):
        return value.name.lower()
    if dataclasses.is_dataclass(value):
        return {f.name: _plain(getattr(value, f.name)) for f in dataclasses.fields(value)}
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return str(value) if isinstance(value, Path) else value
