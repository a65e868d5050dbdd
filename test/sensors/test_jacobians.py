"""Every block of every sensor in the list, against finite differences."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from attitude_estimation import load_settings
from attitude_estimation.environment import earth_velocity, sun_position
from attitude_estimation.filters import gyro_model
from attitude_estimation.filters.family import Work
from attitude_estimation.sensors import SENSORS
from attitude_estimation.sensors.common import dispatch, screening
from attitude_estimation.sensors.common.context import Context
from attitude_estimation.sensors.common.description import MOST_OBSERVATIONS, Tuned
from attitude_estimation.sensors.common.stated_blocks import ERRORS, possible_blocks
from attitude_estimation.settings import override
from attitude_estimation.simulation import simulate
from attitude_estimation.state.layout import Layout
from attitude_estimation.state.records import (
    QUATERNION,
    VECTOR,
    Linearization,
    Member,
    Observation,
    Step,
)

MEASURING = [sensor for sensor in SENSORS if sensor.model]


def member_with(settings, section, rng):
    """With the gyro's bias and all of a section's blocks, at small random values."""
    blocks = possible_blocks(settings)
    layout = Layout(
        b for name, b in blocks.items() if name == "gyro.bias" or name.startswith(f"{section}.")
    )
    member = Member.zeros()[0]
    layout.describe(member.layout)
    sizes = np.zeros(layout.states)
    for name in layout.blocks:
        sizes[layout[name]] = ERRORS[name].usual
    member.x[: layout.states] = 0.01 * sizes * rng.normal(size=layout.states)
    return member, sizes


def observed(sensor, settings, rng):
    """The observations of a simulated sample, and the true attitude."""
    for seed in range(20):
        log = simulate(settings, seed)
        if sensor.group not in log:
            continue
        tuned, context = Tuned.zeros(len(dispatch.GROUPS)), Context.zeros()[0]
        dispatch.tune_sensors(tuned, settings)
        tuned, time = tuned[dispatch.KINDS[sensor.group]], log[sensor.group].times[:1]
        context.now = context.field_time = context.position_time = time[0]
        context.on_ground, context.field = settings.frame == "map", log["ref"].values[0]
        if not context.on_ground:
            context.position, context.sun = log["pos"].values[0], sun_position(time, settings)[0]
            context.earth_velocity = earth_velocity(time, settings)[0]
        context.warming, context.dipole = 7.0, 1e-3 * rng.normal(size=3)
        context.field_rate = 4e-8 * rng.normal(size=3)
        sample, made = (
            np.zeros(max(tuned.width, screening.WIDTH)),
            Observation.zeros(MOST_OBSERVATIONS),
        )
        sample[: tuned.width] = log[sensor.group].values[0]
        screening.begin(made[0], tuned, context.now)
        if count := dispatch.observe(tuned, screening.Status.zeros()[0], context, sample, made):
            made["rate"] = 0.01 * rng.normal(size=3)
            return tuned, made[:count], Rotation.from_quat(log["true"].values[0])
    raise AssertionError(f"{sensor.group} saw nothing")


@pytest.mark.parametrize("sensor", MEASURING, ids=lambda sensor: sensor.group)
def test_a_measurements_columns_are_its_derivatives(sensor):
    rng = np.random.default_rng(0)
    place = {"orbit.altitude": 5e5, "orbit.inclination": 1.0, "simulation.start_spread": 6000}
    if sensor.dimension == "acceleration":
        place = {"frame": "map", "field.constant": [0, 2e-5, -4e-5]}
    truth = {
        f"simulation.{sensor.section}.{key}": value
        for key, value in (("enabled", True), ("sigma", 0))
    }
    if sensor.width:
        place |= {"photodiodes.normals": rng.normal(size=(8, 3)), "orbit.anomaly": 4.0}
    run = {
        "simulation.duration": 0.1,
        "simulation.random_attitude": True,
        f"{sensor.section}.mounting": rng.normal(size=4),
    }
    settings = override(load_settings(None, place), truth | run)
    member, sizes = member_with(settings, sensor.section, rng)
    tuned, observations, true = observed(sensor, settings, rng)

    def residual(seen, error):
        linear, q = Linearization.zeros()[0], Rotation.from_rotvec(error[:3]) * true
        x = member.x[: len(error)] + error
        dispatch.linearize(tuned, member.layout, tuple(q.as_quat()), x, seen, linear)
        if seen.form == QUATERNION:
            return (Rotation.from_quat(linear.seen.measured) * q.inv()).as_rotvec(), linear
        measured = linear.seen.measured[:3]
        return q.apply(
            measured
        ) - linear.seen.reference if seen.form == VECTOR else measured, linear

    listed = set()
    for seen in observations:
        if seen.form == VECTOR:  # the columns are those of a reading that is as predicted
            seen.reference += residual(seen, 0 * sizes)[0]
        _, linear = residual(seen, 0 * sizes)
        columns = dict(zip(linear.states[: linear.count], linear.columns, strict=False))
        listed |= set(columns)
        for state in {*columns, *range(6, len(sizes))}:
            error = np.eye(len(sizes))[state] * 1e-3 * (sizes[state] or 1e-3)
            slope = (residual(seen, -error)[0] - residual(seen, error)[0]) / (2 * error[state])
            assert columns.get(state, 0 * slope) == pytest.approx(
                slope, abs=3e-3 * np.abs(slope).max()
            )
    assert listed >= set(range(6, len(sizes))) or seen.form not in (VECTOR, QUATERNION)


def test_a_steps_coupling_is_its_derivative_by_each_of_the_gyros_states():
    rng = np.random.default_rng(0)
    member, sizes = member_with(load_settings(), "gyro", rng)
    step, work, start, x = (
        Step.zeros()[0],
        Work.zeros()[0],
        Rotation.random(1, 0)[0],
        member.x.copy(),
    )
    step.dt, step.gyro, step.warming = 2.0, rng.normal(0, 0.2, 3), -6.0
    step.mounting = Rotation.random(1, 1)[0].as_matrix()

    def after(error):
        member.q, member.x = start.as_quat(), x + error
        gyro_model.integrate(member, step, work)
        return Rotation.from_quat(member.q)

    assert member.layout.driving == len(sizes) == 21
    after(0.0)
    for error, coupling in zip(
        1e-6 * np.eye(len(x))[3:21], work.coupling[3:21].copy(), strict=True
    ):
        assert coupling == pytest.approx(
            (after(error) * after(-error).inv()).as_rotvec() / 2e-6, abs=1e-7
        )
