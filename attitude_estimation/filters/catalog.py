"""From settings to a filter, and from a filter to a Belief and back."""

import itertools
from dataclasses import dataclass

import numpy as np

from attitude_estimation import rotations
from attitude_estimation.errors import InputError
from attitude_estimation.filters import euler_model, gyroless_norm
from attitude_estimation.filters.bank import BANK
from attitude_estimation.filters.ekf import Ekf
from attitude_estimation.filters.gyroless import Gyroless
from attitude_estimation.filters.state import (
    MEMBER,
    RATE,
    SCALE,
    SCALE_COLUMN,
    SCALE_ROW,
    Belief,
    Family,
)
from attitude_estimation.filters.ud import Ud
from attitude_estimation.filters.ukf import Ukf
from attitude_estimation.samples import Floats
from attitude_estimation.settings import Settings
from attitude_estimation.structs import Record, Records

STATES = {"bias": 6, "scale": 9, "full": 15}


@dataclass(frozen=True)
class Design:
    """A filter before it has a state."""

    name: str
    family: Family
    members: Records  # sizes, noises and first weights
    bank: Records  # one BANK
    uses_gyro: bool = True


def design(settings: Settings, name: str) -> Design:
    """The filter of that name, as the settings tune it. A "guess" runs during acquisition."""
    if name.startswith("gyroless"):
        return _gyroless(settings, name)
    family: Family = Ekf(settings.ekf.covariance_reset or name == "guess")
    if name in ("ukf", "usque"):
        ukf = settings.ukf
        excess = 1.0 - ukf.alpha**2 + ukf.beta
        family = Ukf(name == "usque", ukf.spread, excess, settings.acquisition.enabled)
    elif name == "ud":
        family = Ud()

    kind = settings.mmae.bank if name == "mmae" else "models" if name == "lmm" else "single"
    stated = _members(settings, [STATES[settings.gyro.calibrate]])
    models = _members(settings, list(STATES.values()))
    models["tracker"] = settings.mmae.trackers
    if name == "lmm":
        models["weight"] = np.divide(settings.lmm.weights, sum(settings.lmm.weights))
    outputs = {"single": stated, "noise": stated[:0], "models": models, "both": models}[kind]
    # Under `both`, a scale error that the hypotheses did not model would pass for noise.
    hypotheses = _noise_hypotheses(settings, models[-1:] if kind == "both" else stated)
    members = outputs if kind in ("single", "models") else np.concatenate([outputs, hypotheses])

    bank = (len(members), len(outputs) or len(members), len(outputs))
    spacing = [
        np.log(grid[1] / grid[0]) if len(grid) > 1 else 0.0 for grid in noise_factors(settings)
    ]
    layout = np.array([(*bank, name == "mmae", settings.mmae.floor, spacing)], BANK)
    return Design(name, family, members.astype(MEMBER), layout)


def _gyroless(settings: Settings, name: str) -> Design:
    if not settings.spacecraft.inertia:
        raise InputError(
            "filter: gyroless needs spacecraft.inertia: three principal moments, or nine numbers."
        )
    models = euler_model.describe_model(settings)
    family: Family = Gyroless(models, linearised=name == "gyroless guess")
    states = euler_model.STATES
    if name == "gyroless" and settings.gyroless.form == "norm":
        family = gyroless_norm.GyrolessNorm(models, settings.gyroless.norm_sigma**2)
        states = gyroless_norm.STATES
    layout = np.array([(1, 1, 1, False, settings.mmae.floor, 0.0)], BANK)
    return Design(name, family, _members(settings, [states]), layout, uses_gyro=False)


def falls_back(settings: Settings) -> bool:
    """Whether `gyroless` stands by for the gyro's death."""
    can = settings.frame == "eci" and bool(settings.spacecraft.inertia)
    return can and settings.gyroless.fall_back and settings.filter != "gyroless"


def _members(settings: Settings, sizes: list[int]) -> Records:
    members = np.zeros(len(sizes), MEMBER)
    members["states"] = sizes
    members["weight"] = 1 / len(sizes)
    members["arw_variance"] = settings.gyro.arw**2
    members["rrw_variance"] = settings.gyro.rrw**2
    members["scale_variance"] = settings.gyro.scale_walk**2
    return members


def noise_factors(settings: Settings) -> list[Floats]:
    """The multiples of the stated ARW, RRW and scale walk that the noise bank tries."""
    gyro, mmae = settings.gyro, settings.mmae
    return [
        mmae.noise_span ** np.linspace(-1, 1, levels) if noise and levels > 1 else np.ones(1)
        for noise, levels in zip(
            (gyro.arw, gyro.rrw, gyro.scale_walk), mmae.noise_levels, strict=True
        )
    ]


def _noise_hypotheses(settings: Settings, stated: Records) -> Records:
    factors = np.array(list(itertools.product(*noise_factors(settings))))
    members = np.repeat(stated, len(factors))
    members["weight"], members["tracker"] = 1 / len(members), 0
    for field, factor in zip(
        ("arw_variance", "rrw_variance", "scale_variance"), factors.T, strict=True
    ):
        members[field] *= factor**2
    return members


def prior(settings: Settings) -> Belief:
    """What is known before any data."""
    initial, gyro = settings.initial, settings.gyro
    sigmas = [initial.attitude_sigma, gyro.bias_sigma, gyro.scale_sigma, initial.rate_sigma]
    return Belief(
        rotations.normalize(initial.attitude),
        np.array(initial.bias),
        np.zeros((3, 3)),
        np.array(initial.rate),
        np.diag(np.repeat(sigmas, (3, 3, 9, 3)) ** 2),
    )


def load(family: Family, members: Records, belief: Belief) -> None:
    """Start every member from its part of a belief."""
    for member in members:
        indices = family.indices(member)
        member.q, member.bias, member.rate = belief.q, belief.bias, belief.rate
        member.scale = 0.0
        for state in range(SCALE, RATE):
            if state in indices:
                entry = SCALE_ROW[state - SCALE], SCALE_COLUMN[state - SCALE]
                member.scale[entry] = belief.scale[entry]
        family.store(member, belief.covariance[np.ix_(indices, indices)])


def carry_over(old: Design, old_members: Records, new: Design, new_members: Records) -> None:
    """When a filter is only retuned, let each member keep its own state and weight."""
    same_sizes = np.array_equal(old_members["states"], new_members["states"])
    if old.name == new.name and same_sizes and old.bank[0].outputs == new.bank[0].outputs:
        for field in ("q", "bias", "rate", "scale", "P", *(["weight"] * (new.name == "mmae"))):
            new_members[field] = old_members[field]


def merge(family: Family, members: Records, unknown: Floats) -> Belief:
    """The mixture of some members. States that a member lacks have the covariance `unknown`."""
    weights = members["weight"]
    q = np.array(members[0].q) if len(members) == 1 else rotations.average(members["q"], weights)
    mean = Belief(
        q * np.copysign(1.0, q @ members[0].q),
        weights @ members["bias"],
        np.tensordot(weights, members["scale"], 1),
        weights @ members["rate"],
        np.zeros_like(unknown),
    )
    for member in members:
        indices = family.indices(member)
        own = unknown.copy()
        own[indices, :] = own[:, indices] = 0.0
        own[np.ix_(indices, indices)] = family.covariance(member)
        offset = _offset(member, mean) if len(members) > 1 else np.zeros(len(own))
        mean.covariance += member.weight * ((own + own.T) / 2 + np.outer(offset, offset))
    return mean


def _offset(member: Record, mean: Belief) -> Floats:
    return np.concatenate(
        [
            rotations.difference(member.q, mean.q),
            member.bias - mean.bias,
            (member.scale - mean.scale)[SCALE_ROW, SCALE_COLUMN],
            member.rate - mean.rate,
        ]
    )
