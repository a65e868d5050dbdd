import numpy as np
import pytest
from ground_motion import carry, during
from scipy.spatial.transform import Rotation
from spacecraft_logs import TRMM, earth_pointing, fly

from attitude_estimation import Stream
from attitude_estimation.evaluation.inspection.diagnosis import diagnose, examine
from attitude_estimation.settings import load_settings

SPACE = load_settings()
GROUND = load_settings("ground_imu")


def flight(*without, seed=0):
    return {g: s for g, s in fly(SPACE, 1500, 0.5, seed, star=2, mag=1).items() if g not in without}


def changed(log, group, change):
    return {**log, group: Stream(log[group].times, change(log[group].values))}


def only_text(log, settings=SPACE):
    (finding,) = diagnose(log, settings)
    return f"{finding.text} {finding.advice}"


def test_sound_logs_raise_no_alarm():
    seed, trmm = 1, load_settings(None, TRMM)
    assert diagnose(flight(seed=seed), SPACE) == []
    assert diagnose(flight("true", "star", seed=seed), SPACE) == []
    assert diagnose(fly(trmm, 2000, 10.0, seed, earth_pointing, mag=1), trmm) == []
    for motion in (
        {},
        {"swing": 0, "reach": 0},
        {"swing": 0, "reach": 0, "spin": 0.3},
        {"swing": 0.05, "reach": 0.3, "pace": 1.0},
        {"attached": lambda t: during(t, 5) * [3e-5, 0, 2e-5]},
    ):
        log = carry(seed, duration=40, **motion)
        assert diagnose(log, GROUND) == []
        assert diagnose({g: s for g, s in log.items() if g != "true"}, GROUND) == []


@pytest.mark.parametrize(("unit", "factor"), [("G", 1e4), ("uT", 1e6), ("mG", 1e7), ("nT", 1e9)])
@pytest.mark.parametrize("without", [(), ("ref",)])
def test_the_unit_of_a_magnetometer_is_named(unit, factor, without):
    text = only_text(changed(flight(*without), "mag", lambda field: field * factor))
    assert f"input.mag.unit={unit}." in text


@pytest.mark.parametrize("without", [(), ("true",), ("true", "star")])
@pytest.mark.parametrize(("group", "name"), [("gyro", "gyro"), ("mag", "magnetometer")])
def test_swapped_axes_are_named_with_their_sensor(group, name, without):
    text = only_text(changed(flight(*without), group, lambda values: values[:, [1, 0, 2]]))
    assert f"The {name} has swapped axes: read as (y, x, z)" in text


def test_a_turned_sensor_is_named_unless_its_mounting_is_stated():
    quarter = Rotation.from_rotvec([0, 0, np.pi / 2])
    log = changed(flight(), "mag", quarter.inv().apply)
    assert "Set input.mag.axes=[-y,x,z]." in only_text(log)
    mounted = load_settings(None, {"magnetometer.mounting": quarter.as_quat()})
    assert diagnose(log, mounted) == []


def test_a_reversed_axis_is_found_on_the_ground():
    log = changed(carry(duration=40), "gyro", lambda rate: rate * [1, 1, -1])
    del log["true"]
    assert "gyro has reversed axes: read as (x, y, -z)" in only_text(log, GROUND)


def test_a_gyro_in_degrees_is_named():
    assert "input.gyro.unit=deg/s" in only_text(changed(flight(), "gyro", np.degrees))


@pytest.mark.parametrize("without", [(), ("gyro",), ("mag",), ("gyro", "mag")])
def test_an_inverted_quaternion_is_named(without):
    log = changed(flight(*without), "star", lambda q: q * [-1, -1, -1, 1])
    assert "star tracker is inverted" in only_text(log)


def test_an_inverted_or_scalar_first_truth_is_named():
    assert "truth is inverted" in only_text(changed(flight(), "true", lambda q: q * [1, 1, 1, -1]))
    assert "scalar first" in only_text(changed(flight(), "true", lambda q: np.roll(q, 1, axis=1)))


def test_a_bias_larger_than_the_field_is_not_taken_for_swapped_axes():
    log = changed(flight("true", "star"), "mag", lambda field: field + np.array([9e-5, -3e-5, 0]))
    assert "Set magnetometer.calibration=online." in only_text(log)
    del log["ref"]
    assert diagnose(log, SPACE) == []


def six_axes(**motion):
    return {g: s for g, s in carry(**motion).items() if g in ("gyro", "accel")}


def test_a_level_vehicle_whose_gyro_is_in_degrees_is_named():
    log = six_axes(duration=30, swing=0, reach=0.02, spin=0.3)
    assert "input.gyro.unit=deg/s" in only_text(changed(log, "gyro", np.degrees), GROUND)


def test_gravity_shows_a_bias_beyond_its_prior():
    log = six_axes(duration=40, swing=0.3, reach=0.02)
    assert diagnose(log, GROUND) == []
    biased = changed(log, "gyro", lambda rate: rate + np.array([0.08, 0, 0]))
    assert "Set gyro.bias_sigma=0.1." in only_text(biased, GROUND)


def test_only_what_the_log_can_show_is_called_sound():
    moving, still = (carry(duration=30, swing=swing, reach=0) for swing in (0.8, 0))
    assert [finding.level for finding in examine(moving, GROUND).scope()] == ["good"]
    good, unknown = examine(still, GROUND).scope()
    assert "gyro" not in good.text
    assert "the gyro's unit" in unknown.text


def test_a_few_samples_are_enough_for_the_unit_of_the_field():
    log = {group: stream[:3] for group, stream in carry(duration=5).items()}
    assert "input.mag.unit=mG" in only_text(changed(log, "mag", lambda field: field * 1e7), GROUND)


def test_a_truth_in_other_frames_is_not_blamed_on_the_sensors():
    ned, frd = Rotation.from_quat([1, 1, 0, 0]), Rotation.from_quat([1, 0, 0, 0])
    log = changed(
        carry(duration=40), "true", lambda q: (ned * Rotation.from_quat(q) * frd).as_quat()
    )
    assert diagnose(log, GROUND) == []
