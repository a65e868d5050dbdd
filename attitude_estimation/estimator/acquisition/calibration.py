"""How the magnetometer's calibrator and the estimator's joint states of b and D work together.

A stored calibration is the prior of those states. The calibrator needs no attitude, so it also
rescues an acquisition whose readings lie far beyond that prior.
"""

import math
from pathlib import Path
from typing import Any

import numpy as np

from attitude_estimation.calibration import Calibrator, Level, storage
from attitude_estimation.estimator.acquisition.window import CAPACITY
from attitude_estimation.estimator.ordering.events import MAG
from attitude_estimation.estimator.tracking.core import Core
from attitude_estimation.estimator.tracking.gate import forget_misfit
from attitude_estimation.samples import Stream
from attitude_estimation.settings import Settings, override
from attitude_estimation.state.belief import Belief

_BLOCKS = ("magnetometer.bias", "magnetometer.matrix")
_FEWEST = 20  # readings
_MOST = 1000
_BEYOND_PRIOR = 16.3  # chi-square of three degrees of freedom, at 0.1%
_WIDENING = 5.0**2  # the calibrator takes the field model's error for white noise, which it is not


def is_joint(settings: Settings) -> bool:
    """Whether raw readings get joint states. On the ground, the compass takes calibrated ones."""
    return settings.magnetometer.calibration != "none" and settings.frame == "eci"


def with_joint_states(settings: Settings) -> Settings:
    """The settings that say with blocks what `magnetometer.calibration` says."""
    if not is_joint(settings):
        return settings
    stated, calibrator = settings.magnetometer, settings.calibrator
    changes: dict[str, Any] = {"magnetometer.calibration": "none"}
    if stated.enabled:
        # `sigma` includes the model's error, which b and D would otherwise take for their own.
        changes["magnetometer.model_sigma"] = stated.model_sigma or stated.sigma / math.sqrt(2.0)
        changes["magnetometer.bias_sigma"] = stated.bias_sigma or calibrator.bias_sigma
        # Under a wider prior, a fit shrinks the gain of an axis that sees little of the field.
        changes["magnetometer.matrix_sigma"] = stated.matrix_sigma or calibrator.scale_sigma / 2
    found = storage.from_settings(settings)
    if stated.calibration != "online" or Path(calibrator.file).is_file():
        path = calibrator.file if stated.calibration == "online" else stated.calibration
        found, installation = storage.load(path)
        settings = storage.completed(settings, installation)
    if found:
        changes["magnetometer.sigma"] = max(stated.sigma, found.misfit)
        changes |= {
            "calibrator.saved.level": found.level.label,
            "calibrator.saved.bias": found.bias,
            "calibrator.saved.matrix": found.parameters[3:],
            "calibrator.saved.covariance": found.covariance,
        }
    if calibrator.forgetting_time and not stated.bias_walk:
        changes["magnetometer.bias_walk"] = stated.sigma / math.sqrt(calibrator.forgetting_time)
    return override(settings, changes)


def result_if_needed(core: Core) -> Belief | None:
    """The start of a new acquisition, once in each, if the calibrator contradicts this one's.

    The readings that it used are not fused again.
    """
    window, start, prior = core.track.window, core.start, core.setup.prior
    if prior.jumping.get(MAG) != _BLOCKS[0] or window.calibrated:
        return None
    recent = np.arange(max(window.first, window.stop - _MOST), window.stop) % CAPACITY
    seen = core.rings.nodes["seen"][recent]
    seen = seen[seen["group"] == MAG]
    if len(seen) < max(_FEWEST, window.calibrated_on * 5 // 4):
        return None
    window.calibrated_on = min(len(seen), _MOST // 2)
    raw = seen["measured"][:, :3] @ core.setup.tunings[0].sensors[MAG].to_body
    lengths = np.linalg.norm([raw - start[_BLOCKS[0]], seen["reference"]], axis=2)
    if 3.0 * np.mean(np.diff(lengths, axis=0) ** 2) < 2.0 * start.covariance_of(_BLOCKS[0]).trace():
        return None  # the lengths are as the prior expects, and the calibrator is costly
    calibrator = Calibrator(
        override(Settings(), {"magnetometer.sigma": prior.settings.magnetometer.sigma})
    )
    calibrator.process(
        {"mag": Stream(seen["time"], raw), "ref": Stream(seen["time"], seen["reference"])}
    )
    calibrator.finish()
    found = calibrator.calibration
    miss = found.bias - start[_BLOCKS[0]]
    spread = _WIDENING * found.covariance[:3, :3] + start.covariance_of(_BLOCKS[0])
    if found.level == Level.NOTHING or miss @ np.linalg.solve(spread, miss) < _BEYOND_PRIOR:
        return None

    belief = start.copy()
    states = belief.layout.indices(name for name in _BLOCKS if name in belief.layout)[3:]
    # Undetermined parameters have the calibrator's own prior, which is wide enough.
    scale = np.where(np.arange(9) < found.level.size, math.sqrt(_WIDENING), 1.0)[: len(states)]
    belief.x[states] = found.parameters[: len(states)]
    belief.restate(states, found.covariance[: len(states), : len(states)] * np.outer(scale, scale))
    forget_misfit(core.track.sensors[MAG])
    return belief
