"""From settings to a filter, and from a filter to a Belief and back."""

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from attitude_estimation import rotations
from attitude_estimation.errors import InputError
from attitude_estimation.filters import euler_model, gyroless_norm
from attitude_estimation.filters.bank import Bank
from attitude_estimation.filters.ekf import Ekf
from attitude_estimation.filters.family import Family
from attitude_estimation.filters.gyroless import Gyroless
from attitude_estimation.filters.prior import GYRO_MODELS, Prior
from attitude_estimation.filters.ud import Ud
from attitude_estimation.filters.ukf import Ukf
from attitude_estimation.samples import Floats, Stamps
from attitude_estimation.sensors.common.dispatch import BODY
from attitude_estimation.settings import Settings
from attitude_estimation.state.belief import Belief
from attitude_estimation.state.layout import BASIC, Layout
from attitude_estimation.state.records import Member, changing_bytes
from attitude_estimation.structs import Array

GUESS = (
    "guess"  # the filter that runs during acquisition: only a linearised one can carry any error
)


@dataclass(frozen=True)
class Design:
    """A filter before it has a state."""

    name: str
    propagation: str  # gyro, dynamics or kinematic
    family: Family
    members: Array[Member]  # layouts, noises and first weights
    layouts: list[Layout]  # of each member
    indices: list[Stamps]  # where its states lie in the prior's belief
    bank: Array[Bank]

    @property
    def uses_gyro(self) -> bool:
        return self.propagation == "gyro"

    @cached_property
    def changing(self) -> slice:
        return changing_bytes(self.members)

    @property
    def blocks(self) -> list[str]:
        """Those that any member has."""
        return list(dict.fromkeys(name for layout in self.layouts for name in layout.blocks))


def propagation_of(settings: Settings) -> str:
    """The one that the settings ask for."""
    if settings.filter == "gyroless":
        return "kinematic" if settings.propagation == "kinematic" else "dynamics"
    if settings.propagation != "auto":
        return settings.propagation
    return (
        "gyro"
        if settings.gyro.enabled
        else "dynamics"
        if settings.spacecraft.inertia
        else "kinematic"
    )


def fall_back_of(settings: Settings) -> str:
    """The propagation that stands by for the gyro, if any."""
    stands_by = settings.gyroless.fall_back and settings.propagation == "auto"
    if not (stands_by and settings.frame == "eci" and propagation_of(settings) == "gyro"):
        return ""
    return "dynamics" if settings.spacecraft.inertia else "kinematic"


def design(prior: Prior, name: str, propagation: str) -> Design:
    """The filter of that name, as the settings tune it."""
    if propagation != "gyro":
        return _gyroless(prior, name, propagation)
    settings = prior.settings
    family: Family = Ekf(settings.ekf.covariance_reset or name == GUESS)
    if name in ("ukf", "usque"):
        ukf = settings.ukf
        excess = 1.0 - ukf.alpha**2 + ukf.beta
        family = Ukf(name == "usque", ukf.spread, excess, settings.acquisition.enabled)
    elif name == "ud":
        family = Ud()

    kind = settings.mmae.bank if name == "mmae" else "models" if name == "lmm" else "single"
    stated = list(GYRO_MODELS).index(settings.gyro.calibrate)
    outputs = {"single": [stated], "noise": [], "models": [0, 1, 2], "both": [0, 1, 2]}[kind]
    factors = np.array(list(itertools.product(*noise_factors(settings))))
    hypotheses = len(factors) if kind in ("noise", "both") else 0
    # Under `both`, a scale error that the hypotheses did not model would pass for noise.
    models = outputs + [2 if kind == "both" else stated] * hypotheses
    extras = list(GYRO_MODELS.values())
    layouts = {model: prior.layout(("gyro.bias", *extras[model])) for model in set(models)}

    count, gyro = len(outputs), settings.gyro
    spacing = [
        np.log(grid[1] / grid[0]) if len(grid) > 1 else 0.0 for grid in noise_factors(settings)
    ]
    bank = (len(models), count or hypotheses, count, name == "mmae", settings.mmae.floor, spacing)
    made = _design(prior, name, propagation, family, [layouts[model] for model in models], bank)
    members = made.members
    members["model"], members["weight"][:count] = models, 1 / max(count, 1)
    if count == len(GYRO_MODELS):
        members["tracker"][:count] = settings.mmae.trackers
    if name == "lmm":
        members["weight"] = np.divide(settings.lmm.weights, sum(settings.lmm.weights))
    members["weight"][count:] = 1 / len(factors)
    for axis, field in enumerate(("arw_variance", "rrw_variance", "scale_variance")):
        members[field] = (gyro.arw, gyro.rrw, gyro.scale_walk)[axis] ** 2
        members[field][count:] *= factors[:hypotheses, axis] ** 2
    return made


def _gyroless(prior: Prior, name: str, propagation: str) -> Design:
    settings = prior.settings
    if propagation == "kinematic":
        models, layout = (
            euler_model.describe_kinematics(settings),
            prior.layout(("body.rate", "body.acceleration")),
        )
    elif settings.spacecraft.inertia:
        models, layout = (
            euler_model.describe_model(settings),
            prior.layout(("body.rate",), with_body=True),
        )
    else:
        chosen = "filter: gyroless" if settings.filter == "gyroless" else "propagation: dynamics"
        raise InputError(
            f"{chosen} needs spacecraft.inertia: three principal moments, or nine numbers."
        )
    is_unscented = name in ("gyroless", "ukf", "usque") and layout.states == BASIC
    family: Family = Gyroless(models, linearised=not is_unscented)
    has_norm = name == "gyroless" and settings.gyroless.form == "norm" and propagation == "dynamics"
    if has_norm and not is_unscented:
        raise InputError(
            f"gyroless.form: norm has no error blocks, such as {list(layout.blocks)[1]}."
        )
    if has_norm:
        family = gyroless_norm.GyrolessNorm(models, settings.gyroless.norm_sigma**2)
    made = _design(
        prior, name, propagation, family, [layout], (1, 1, 1, False, settings.mmae.floor, 0.0)
    )
    made.members[0].weight, made.members[0].arw_variance = 1.0, settings.gyro.arw**2
    if has_norm:
        made.members[0].layout.states = gyroless_norm.STATES
    return made


def standby(prior: Prior) -> Design | None:
    """The filter that learns the body's blocks, if any, beside one that follows the gyro."""
    blocks = prior.layout(("body.rate",), with_body=True).blocks.values()
    layout = Layout(block for block in blocks if block.owner == BODY)
    if layout.states == BASIC or not prior.settings.spacecraft.inertia:
        return None
    family = Gyroless(euler_model.describe_model(prior.settings), linearised=True)
    return _design(prior, "standby", "dynamics", family, [layout], (1, 1, 1, False, 0.0, 0.0))


def _design(
    prior: Prior,
    name: str,
    propagation: str,
    family: Family,
    layouts: list[Layout],
    bank: tuple[object, ...],
) -> Design:
    members = Member.zeros(len(layouts))
    for member, layout in zip(members, layouts, strict=True):
        layout.describe(member.layout)
    indices = [prior.belief.layout.indices(layout.blocks) for layout in layouts]
    banks = Bank.zeros()
    banks[0] = bank
    return Design(name, propagation, family, members, layouts, indices, banks)


def noise_factors(settings: Settings) -> list[Floats]:
    """The multiples of the stated ARW, RRW and scale walk that the noise bank tries."""
    gyro, mmae = settings.gyro, settings.mmae
    return [
        mmae.noise_span ** np.linspace(-1, 1, levels) if noise and levels > 1 else np.ones(1)
        for noise, levels in zip(
            (gyro.arw, gyro.rrw, gyro.scale_walk), mmae.noise_levels, strict=True
        )
    ]


def load(design: Design, members: Array[Member], belief: Belief) -> None:
    """Start every member from its part of a belief."""
    for member, indices in zip(members, design.indices, strict=False):
        member.q, member.rate = belief.q, belief["body.rate"]
        member.x[: len(indices)] = belief.x[indices]
        design.family.store(member, belief.covariance[indices[:, None], indices])


def carry_over(
    old: Design, old_members: Array[Member], new: Design, new_members: Array[Member]
) -> None:
    """When a filter is only retuned, let each member keep its own state and weight."""
    names = [[list(layout.blocks) for layout in design.layouts] for design in (old, new)]
    is_same = old.name == new.name and type(old.family) is type(new.family) and names[0] == names[1]
    if is_same and old.bank[0].outputs == new.bank[0].outputs:
        for field in ("q", "rate", "x", "P", *(["weight"] * (new.name == "mmae"))):
            new_members[field] = old_members[field]


def merge(design: Design, members: Array[Member], prior: Belief) -> Belief:
    """The mixture of a filter's output members. The states that one lacks are as in `prior`."""
    members, beliefs = members[: design.bank[0].outputs], []
    for member, indices in zip(members, design.indices, strict=False):
        belief, covariance = prior.copy(), design.family.covariance(member)
        belief.q, belief.x[indices[3:]] = np.array(member.q), member.x[3 : len(indices)]
        belief.restate(indices, (covariance + covariance.T) / 2)
        beliefs.append(belief)
    if len(beliefs) == 1:
        return beliefs[0]
    weights = members["weight"]
    q = rotations.average(members["q"], weights)
    q *= np.copysign(1.0, q @ members[0].q)
    mean = Belief(prior.layout, q, weights @ [own.x for own in beliefs], 0.0 * prior.covariance)
    for own, weight in zip(beliefs, weights, strict=True):
        offset = np.concatenate([rotations.difference(own.q, q), (own.x - mean.x)[3:]])
        mean.covariance += weight * (own.covariance + np.outer(offset, offset))
    return mean
