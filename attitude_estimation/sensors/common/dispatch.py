"""From the list of sensors to compiled code: their kinds of event, their tuning, their kernels."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from attitude_estimation import rotations
from attitude_estimation.jit import kernel, routine
from attitude_estimation.rotations.scalar import Quaternion
from attitude_estimation.samples import Floats
from attitude_estimation.sensors import SENSORS
from attitude_estimation.sensors.common.description import Tuned
from attitude_estimation.sensors.common.screening import LARGEST
from attitude_estimation.state.layout import Offsets
from attitude_estimation.state.records import Linearization, Observation, copy_observation
from attitude_estimation.structs import Array

if TYPE_CHECKING:
    from attitude_estimation.settings import Settings

# The kinds of event, in the order in which those of one stamp are taken. Commands act from their
# stamp on, so they follow its measurements.
GROUPS = ("wheel_h", "ref", "pos", "sky", *(sensor.group for sensor in SENSORS), "dipole", "torque")
KINDS = {group: kind for kind, group in enumerate(GROUPS)}
GYRO = KINDS["gyro"]
BODY = 0  # owns the body's blocks, since that kind is no sensor

_KERNELS = list(dict.fromkeys((sensor.observe, sensor.model) for sensor in SENSORS))


def tune_sensors(tuned: Array[Tuned], settings: "Settings") -> None:
    """Fill in zeroed entries, one for each kind of event."""
    sections = [getattr(settings, sensor.section) for sensor in SENSORS]
    turns = rotations.normalize([getattr(s, "mounting", rotations.IDENTITY) for s in sections])
    own = tuned[KINDS[SENSORS[0].group] :][: len(SENSORS)]
    own["to_body"], own["body_in_sensor"] = rotations.to_matrix(turns), rotations.conjugate(turns)
    for sensor, stated, entry in zip(SENSORS, sections, own, strict=True):
        entry.kind, entry.tracker = KINDS[sensor.group], sensor.tracker
        entry.code = _KERNELS.index((sensor.observe, sensor.model))
        entry.width = sensor.width(stated) if sensor.width else len(sensor.columns)
        entry.enabled, entry.range = stated.enabled, getattr(stated, "range", 0.0)
        entry.use_covariance = getattr(stated, "use_covariance", False) and entry.width <= 4
        entry.noise = entry.to_body * np.square(getattr(stated, "sigma", 0.0)) @ entry.to_body.T
        entry.least, entry.most = 1.0 / LARGEST, LARGEST
        if sensor.tune:
            sensor.tune(entry, settings, stated)


def _by_code(name: str, bodies: Sequence[Any]) -> Any:
    """One function of five arguments, which calls the body that the first one's `code` names."""

    def branch(codes: tuple[int, ...], body: Any, otherwise: Any) -> Any:
        mask = sum(1 << code for code in codes)

        def call(tuned: Tuned, a: Any, b: Any, c: Any, d: Any) -> Any:
            if mask >> tuned.code & 1:
                return body(tuned, a, b, c, d)
            return otherwise(tuned, a, b, c, d)

        call.__qualname__ = f"{name}_{mask}"
        return kernel(call)

    chain, *others = dict.fromkeys(filter(None, bodies))
    for body in others:
        chain = branch(tuple(k for k, own in enumerate(bodies) if own is body), body, chain)
    return chain


observe = _by_code("observe", [pair[0] for pair in _KERNELS])
_model = _by_code("model", [pair[1] for pair in _KERNELS])


@routine
def linearize(
    tuned: Tuned,
    layout: Offsets,
    q: Quaternion,
    x: Floats,
    seen: Observation,
    linear: Linearization,
) -> None:
    """Apply a sensor's model to an observation that is `modelled`."""
    copy_observation(linear.seen, seen)
    linear.count = 0
    _model(tuned, layout, q, x, linear)
