"""All that the rest of the package knows of a sensor."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from attitude_estimation.samples import Floats
from attitude_estimation.state.blocks import AXES, Error
from attitude_estimation.state.layout import Offsets
from attitude_estimation.state.records import Linearization, Observation
from attitude_estimation.structs import Array, Struct, array

if TYPE_CHECKING:
    from attitude_estimation.rotations.scalar import Quaternion
    from attitude_estimation.sensors.common.context import Context
    from attitude_estimation.sensors.common.screening import Status
    from attitude_estimation.settings import Settings

MOST_OBSERVATIONS = 8  # from one sample


class Tuned(Struct):
    """A sensor's settings, as compiled code reads them."""

    kind: int  # its kind of event, and the owner of its blocks
    code: int  # which `observe` and `model` are its
    width: int
    tracker: int
    enabled: bool
    use_covariance: bool
    to_body: Floats = array(3, 3)
    body_in_sensor: Floats = array(4)
    noise: Floats = array(3, 3)  # body axes
    least: float  # the size of a sample lies between these two
    most: float
    range: float  # at which an axis saturates; 0 if it does not
    checks_length: bool  # its vector must be as long as the reference
    error_time: float  # s for which an error without a block stays alike
    numbers: Floats = array(128)  # its own


# Turns a screened sample into observations, and returns how many. The first is begun already.
Observe = Callable[[Tuned, "Status", "Context", Floats, Array[Observation]], int]
# Undoes in `Linearization.seen` the errors that (q, x) estimates, and adds their columns.
Model = Callable[[Tuned, Offsets, "Quaternion", Floats, Linearization], None]


@dataclass(frozen=True)
class Sensor:
    group: str  # its name in logs, and the prefix of its columns
    section: str  # its settings, at the top and under `simulation`; also its node and its frame
    stated: type  # the first of those sections
    actual: type  # the second
    simulated: type  # a subclass of `Simulated`
    dimension: str  # of a sample, which decides the units that a recording may have
    topic: str
    message: str
    field: str  # of that message
    columns: tuple[str, ...] = AXES  # suffixes; none if the settings decide the width
    width: Callable[[Any], int] | None = None  # from the stated section, in that case
    errors: tuple[Error, ...] = ()  # an error's slot is its place here
    observe: Observe | None = None  # the gyro drives the filter instead
    model: Model | None = None  # only a sensor of attitude has one
    tune: Callable[[Tuned, "Settings", Any], None] | None = None  # fills in what is its own
    needs_sky: Callable[[Any], bool] = lambda stated: False  # the Sun, or the Earth's velocity
    strength: float = 1.0  # the usual length of its vector, which turns its noise into an angle
    tracker: int = 0  # which star tracker it is, from 1
