"""The settings, in the form that the loop reads."""

import numpy as np
from scipy.special import chdtri

from attitude_estimation.estimator.ground.records import GroundTuning, tune_ground
from attitude_estimation.estimator.ordering.events import SWITCH
from attitude_estimation.filters.bank import Bank
from attitude_estimation.filters.catalog import Design, fall_back_of
from attitude_estimation.filters.prior import Prior
from attitude_estimation.samples import Floats, Stamps
from attitude_estimation.sensors.common.description import Tuned
from attitude_estimation.sensors.common.dispatch import tune_sensors
from attitude_estimation.structs import Array, Struct, array

# When another propagation takes over from the gyro.
NEVER_FALLS_BACK, IF_SILENT, IF_NEVER_HEARD = 0, 1, 2


class Tuning(Struct):
    bank: Bank
    uses_gyro: bool
    instantaneous: bool
    falls_back: int
    fallen_back: bool
    adapts_model: bool
    acquires: bool
    rows: bool
    details: bool
    innovations: bool
    likelihoods: bool
    tapes: bool
    gate: float
    patience: int
    angular_acceleration: float
    rate_sigma: float
    arw_variance: float
    wheel_momentum: Floats = array(3)  # at the start
    may_jump: Stamps = array(SWITCH)  # by kind: it has an estimated block that can
    ground: GroundTuning
    sensors: Array[Tuned] = array(SWITCH)


def tune(prior: Prior, design: Design) -> Array[Tuning]:
    settings, tunings = prior.settings, Tuning.zeros()
    tunings["bank"] = design.bank
    tuning = tunings[0]
    tuning.uses_gyro = design.uses_gyro
    if design.uses_gyro:
        tuning.falls_back = ("", "dynamics", "kinematic").index(fall_back_of(settings))
    tuning.adapts_model = settings.gyroless.adaptive
    tuning.wheel_momentum[:] = settings.spacecraft.wheel_momentum
    tuning.acquires = settings.acquisition.enabled
    tuning.gate = chdtri(3, settings.gate.false_alarms) if settings.gate.enabled else np.inf
    tuning.patience = settings.gate.patience
    tuning.angular_acceleration = settings.timing.angular_acceleration
    tuning.rate_sigma = settings.initial.rate_sigma
    tuning.arw_variance = settings.gyro.arw**2
    tuning.instantaneous = settings.gyro.sampling == "instantaneous"
    tuning.may_jump[list(prior.jumping)] = True
    tune_sensors(tuning.sensors, settings)
    tune_ground(tuning.ground, settings)
    return tunings
