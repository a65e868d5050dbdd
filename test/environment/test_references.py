import erfa
import numpy as np
import pytest

from attitude_estimation import InputError, Stream, load_settings
from attitude_estimation.environment import Ephemeris, add_references, frames, in_eci
from attitude_estimation.samples import to_stamps

ORBIT = load_settings(None, {"orbit.altitude": 5e5, "orbit.inclination": 1.7})
NOTHING = load_settings()
TIMES = to_stamps(1_750_000_000 + np.arange(0, 3000, 7.0))
MAG = {"mag": Stream(TIMES, np.full((len(TIMES), 3), 2e-5))}


def positions(times):
    return Stream(times, Ephemeris(ORBIT).motion(times)[0])


def geodetic(times):
    fixed = frames.turn(frames.fixed_from_eci(times), positions(times).values)
    longitude, latitude, altitude = erfa.gc2gd(erfa.WGS84, fixed)
    return Stream(times, np.column_stack([latitude, longitude, altitude]))


def worst_error(log):
    return np.abs(log["ref"].values - Ephemeris(ORBIT).over(log["ref"].times)[2]).max()


@pytest.mark.parametrize("changes", [{}, {"orbit.altitude": 4e5}, {"frame": "map"}])
def test_no_orbit_is_invented(changes):
    assert set(add_references(MAG, load_settings(None, changes))) == {"mag"}


def test_a_given_field_is_kept():
    assert add_references({**MAG, "ref": MAG["mag"]}, ORBIT)["ref"] is MAG["mag"]


@pytest.mark.parametrize(("group", "make"), [("pos", positions), ("geodetic", geodetic)])
def test_places_a_minute_apart_and_out_of_order_give_the_field_between(group, make):
    sparse = np.random.default_rng(0).permutation(TIMES[0] + to_stamps(np.arange(20, 3000, 60)))
    other_orbit = load_settings(None, {"orbit.altitude": 9e5, "orbit.inclination": 0.1})
    log = add_references({**MAG, group: make(sparse)}, other_orbit)
    assert np.array_equal(log["ref"].times, TIMES)
    assert worst_error(log) < 1e-9


def test_a_long_gap_in_the_positions_is_left_without_a_field():
    places = positions(TIMES)
    places.values[100:300], places.values[5] = np.nan, 0.0
    log = add_references({**MAG, "pos": places}, NOTHING)
    assert np.array_equal(log["ref"].times, np.delete(TIMES, np.s_[100:300]))
    assert worst_error(log) < 1e-9


def test_one_wild_stamp_does_not_spoil_the_log():
    times = np.append(TIMES[:-1], 4 * 10**18)
    log = add_references({"mag": Stream(times, MAG["mag"].values)}, ORBIT)
    assert np.array_equal(log["ref"].times, TIMES[:-1])


def test_a_missing_altitude_is_asked_for():
    places = geodetic(TIMES)
    places.values[:, 2] = np.nan
    with pytest.raises(InputError, match=r"orbit\.altitude"):
        add_references({**MAG, "geodetic": places}, NOTHING)
    log = add_references(
        {**MAG, "geodetic": places}, load_settings(None, {"orbit.altitude": 5.1e5})
    )
    assert worst_error(log) < 3e-7


def test_positions_in_kilometres_are_named():
    with pytest.raises(InputError, match=r"input\.pos\.unit=km"):
        add_references({**MAG, "pos": Stream(TIMES, positions(TIMES).values / 1e3)}, NOTHING)


def test_on_the_ground_a_fix_in_the_log_serves_as_the_site():
    fix = Stream(TIMES[:1], [[0.9, 0.1, np.nan]])
    site = load_settings(None, {"frame": "map", "site.latitude": 0.9, "site.longitude": 0.1})
    from_fix = add_references({**MAG, "geodetic": fix}, load_settings(None, {"frame": "map"}))
    assert from_fix["ref"].values == pytest.approx(add_references(MAG, site)["ref"].values)
    assert "pos" not in from_fix


def test_without_a_magnetometer_every_sensor_gets_a_position_whatever_the_blocks():
    sun = Stream(TIMES, np.ones((len(TIMES), 3)), None, TIMES + 5)
    star = Stream(TIMES[::2] + 1, np.ones((len(TIMES[::2]), 4)))
    log = {"sun": sun, "star": star, "gyro": Stream(TIMES + 2, sun.values)}
    whole = add_references(log, ORBIT)
    assert "ref" not in whole
    assert np.array_equal(whole["pos"].times, np.union1d(sun.times, star.times))
    assert np.array_equal(whole["pos"].values, positions(whole["pos"].times).values)
    assert whole["pos"].arrival[:2].tolist() == [TIMES[0] + 5, TIMES[0] + 1]
    later = add_references({group: stream[10:] for group, stream in log.items()}, ORBIT)
    assert np.isin(later["pos"].times, whole["pos"].times).all()


@pytest.mark.parametrize("frame", ["ecef", "teme"])
def test_a_state_in_another_frame_comes_back_to_eci(frame):
    def logged(times):
        return frames.turn(frames.from_eci(frame, times), positions(times).values)

    velocity = (logged(TIMES + 10**8) - logged(TIMES - 10**8)) / 0.2
    log = in_eci(
        {"pos": Stream(TIMES, logged(TIMES)), "vel": Stream(TIMES, velocity)}, frame, ORBIT
    )
    position, velocity = Ephemeris(ORBIT).motion(TIMES)
    assert log["pos"].values == pytest.approx(position, abs=1e-3)
    assert log["vel"].values == pytest.approx(velocity, abs=1e-2)
