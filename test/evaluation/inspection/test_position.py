import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from attitude_estimation import Stream, load_settings
from attitude_estimation.environment import Ephemeris, frames, in_eci
from attitude_estimation.evaluation.inspection.position import position_mistakes
from attitude_estimation.samples import to_stamps

LOW = {"orbit.altitude": 6e5, "orbit.inclination": 1.1}
ORBITS = [
    LOW,
    {"orbit.altitude": 4e5, "orbit.inclination": 0.0},
    {"orbit.altitude": 35_786e3, "orbit.inclination": 0.0},
    {"orbit.altitude": 2e7, "orbit.inclination": 1.1, "orbit.eccentricity": 0.7},
]
SECONDS = np.arange(0, 9000, 15.0)
TIMES = to_stamps(1_750_000_000 + SECONDS)


def positions(orbit, frame="eci", ahead=0.0):
    exact = Ephemeris(load_settings(None, orbit)).motion(TIMES + to_stamps(ahead))[0]
    noise = np.random.default_rng(0).normal(0, 30, exact.shape)
    return Stream(TIMES, frames.turn(frames.from_eci(frame, TIMES), exact) + noise)


def readings(orbit, seed=0, drift=0.0):
    """Of an uncalibrated magnetometer in a tumble."""
    random = np.random.default_rng(seed)
    field = Rotation.random(len(TIMES), seed).apply(
        Ephemeris(load_settings(None, orbit)).over(TIMES)[2]
    )
    bias = random.normal(0, 5e-6, 3) + drift * np.sin(SECONDS / 920)[:, None]
    return Stream(TIMES, field * [1.03, 0.98, 1.0] + bias + random.normal(0, 1e-7, field.shape))


def cures(log, changes=None):
    return [cure for _, cure in position_mistakes(log, load_settings(None, changes))]


@pytest.mark.parametrize("orbit", ORBITS)
@pytest.mark.parametrize("logged", ["eci", "ecef"])
@pytest.mark.parametrize("stated", ["eci", "ecef"])
def test_a_position_in_the_other_frame_is_named(orbit, logged, stated):
    uneven = np.random.default_rng(1).random(len(TIMES)) < 0.5
    log = in_eci({"pos": positions(orbit, logged)[uneven]}, stated, load_settings())
    expected = [{"input.pos.frame": logged}] * (logged != stated)
    assert cures(log, {"input.pos.frame": stated}) == expected


@pytest.mark.parametrize("ahead", [18, -18, -37, 300])
def test_a_clock_that_is_off_is_named_with_its_offset(ahead):
    (cure,) = cures({"pos": positions(LOW, ahead=ahead), "mag": readings(LOW)})
    assert cure == {"input.pos.time_offset": pytest.approx(ahead, abs=0 if ahead < 99 else 2)}


def test_a_recording_on_gps_time_is_named_against_the_orbit_of_the_settings():
    mag = Stream(TIMES + to_stamps(18), readings(LOW).values)
    assert cures({"mag": mag}, LOW) == [{"input.time.scale": "gps"}]


@pytest.mark.parametrize(
    ("seed", "drift", "count"), [(1, 0, 600), (2, 0, 160), (3, 4e-6, 600), (4, 0, 2)]
)
def test_a_sound_clock_is_not_blamed(seed, drift, count):
    assert not cures({"pos": positions(LOW)[:count], "mag": readings(LOW, seed, drift)[:count]})


def test_a_magnetometer_beyond_the_field_model_is_named():
    log = {"pos": positions(ORBITS[2]), "mag": readings(ORBITS[2])}
    ((text, _),) = position_mistakes(log, load_settings())
    assert "6.6 Earth radii" in text
