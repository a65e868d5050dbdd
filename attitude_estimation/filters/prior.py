"""What is known before any data: every block that the settings or an earlier run describe."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

from attitude_estimation import rotations
from attitude_estimation.errors import InputError, suggestion
from attitude_estimation.sensors.common import stated_blocks
from attitude_estimation.sensors.common.dispatch import BODY, GYRO
from attitude_estimation.settings import Settings
from attitude_estimation.state import storage
from attitude_estimation.state.belief import Belief
from attitude_estimation.state.blocks import AXES, Block
from attitude_estimation.state.layout import Layout

GYRO_MODELS = {"bias": (), "scale": ("gyro.scale",), "full": ("gyro.scale", "gyro.misalignment")}
# In the kinematic model the body is a unit sphere, so that a torque is its acceleration.
ACCELERATION = Block(
    "body.acceleration",
    "rad/s^2",
    AXES,
    (0.0,) * 3,
    (3e-4,) * 3,  # between manoeuvres
    20.0,
    0.0,
    False,
    BODY,
    stated_blocks.TORQUE,
)


@dataclass(frozen=True, eq=False)
class Prior:
    settings: Settings
    belief: Belief  # of all the blocks that any filter may need under these settings
    given: tuple[str, ...]  # those that were given a size or a value, beyond the standard ones

    def layout(self, driving: tuple[str, ...], with_body: bool = False) -> Layout:
        """Some blocks that drive the attitude, the others of their owner, and the sensors'."""
        blocks = self.belief.layout.blocks
        owner = blocks[driving[0]].owner
        own = [
            name
            for name in self.given
            if blocks[name].owner == owner and (with_body or owner == GYRO)
        ]
        measuring = [name for name in self.given if blocks[name].owner not in (GYRO, BODY)]
        return Layout(blocks[name] for name in dict.fromkeys((*driving, *own, *measuring)))

    @cached_property
    def jumping(self) -> dict[int, str]:
        """By the kind of its sensor, the estimated block that is learnt again after a jump."""
        blocks = (self.belief.layout.blocks[name] for name in self.given)
        return {
            b.owner: b.name
            for b in blocks
            if stated_blocks.ERRORS[b.name].jumps and not b.considered
        }


def prior_of(settings: Settings) -> Prior:
    """Raises InputError if the blocks make no sense."""
    path = settings.initial.parameters
    return _assemble(settings, storage.load(path)) if path else _stated(settings)


@lru_cache(maxsize=16)
def _stated(settings: Settings) -> Prior:
    return _assemble(settings, None)


def _assemble(settings: Settings, learnt: Belief | None) -> Prior:
    stated_blocks.check_owners(settings)
    possible = stated_blocks.possible_blocks(settings)
    saved = list(learnt.layout.blocks) if learnt else []
    for name in saved if learnt else ():
        if name not in possible or len(possible[name]) != len(learnt[name]):  # type: ignore[index]
            raise InputError(
                f"{settings.initial.parameters}: these settings have no block '{name:.60}' of that "
                f"length.{suggestion(name, possible)}"
            )
    chosen = {*stated_blocks.sized_blocks(settings), *saved}
    chosen |= {"gyro.misalignment"} if settings.gyro.misalignment_sigma else set()
    given = tuple(name for name in possible if name in chosen)
    for name in set(settings.consider) - {*given, *stated_blocks.STANDARD}:
        raise InputError(f"consider: {name} has no size. Set {name}_sigma.")

    blocks = [b for name, b in possible.items() if name in chosen or name in stated_blocks.STANDARD]
    # A saved block that the settings do not size is as large as the file says, and constant.
    blocks = [b if any(b.sigma) else replace(b, time=0.0) for b in blocks]
    initial = settings.initial
    belief = Belief.prior(
        Layout([*blocks, ACCELERATION]),
        rotations.normalize(initial.attitude),
        initial.attitude_sigma,
    )
    _take_calibration(belief, settings)
    if learnt:
        belief.take(learnt, saved)
    return Prior(settings, belief, given)


def _take_calibration(belief: Belief, settings: Settings) -> None:
    """A stored result of the calibrator is the prior of b and D, if both are states."""
    names = ("magnetometer.bias", "magnetometer.matrix")
    if settings.calibrator.saved.level != "nothing" and all(n in belief.layout for n in names):
        from attitude_estimation.calibration.storage import from_settings

        calibration, states = from_settings(settings), belief.layout.indices(names)[3:]
        assert calibration
        belief.x[states] = calibration.parameters
        belief.restate(states, calibration.covariance)
