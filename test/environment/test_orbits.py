import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from attitude_estimation import InputError, environment, load_settings, rotations
from attitude_estimation.environment import Ephemeris, frames
from attitude_estimation.environment.earth import EQUATORIAL_RADIUS, GM
from attitude_estimation.samples import to_stamps

# Vanguard 1, the first test case of Vallado and others, "Revisiting Spacetrack Report #3".
VANGUARD = (
    "1 00005U 58002B   00179.78495062  .00000023  00000-0  28098-4 0  4753\n"
    "2 00005  34.2682 348.7242 1859667 331.7664  19.3264 10.82419157413667\n"
)
ITS_EPOCH = "2000-06-27T18:50:19.733568Z"


def orbit(**elements):
    elements = {"altitude": 7e5, "inclination": 1.0, **elements}
    return load_settings(None, {f"orbit.{key}": value for key, value in elements.items()})


def from_tle(tmp_path, text, epoch=ITS_EPOCH, encoding="utf-8"):
    pytest.importorskip("sgp4")
    (tmp_path / "orbit.tle").write_bytes(text.encode(encoding))
    return Ephemeris(
        load_settings(None, {"orbit.tle": str(tmp_path / "orbit.tle"), "epoch": epoch})
    )


def summed(text):
    lines = [line[:68] for line in text.splitlines()]
    digits = [sum(int(c) if c.isdigit() else c == "-" for c in line) % 10 for line in lines]
    return "".join(f"{line}{digit}\n" for line, digit in zip(lines, digits, strict=True))


def test_an_ellipse_obeys_newton():
    settings = orbit(
        altitude=4e7, eccentricity=0.8, perigee=2, ascending_node=1, anomaly=6, j2=False
    )
    seconds = np.linspace(0, 9e4, 7)
    position, velocity = Ephemeris(settings).motion(to_stamps(seconds))

    def falling(_, y):
        return [*y[3:], *(-GM * y[:3] / np.linalg.norm(y[:3]) ** 3)]

    start = [*position[0], *velocity[0]]
    exact = solve_ivp(falling, (0, 9e4), start, "DOP853", seconds, rtol=1e-12).y.T
    assert np.abs(position - exact[:, :3]).max() < 1.0


@given(st.floats(0, np.pi), st.floats(0, 0.09), st.floats(-7, 7), st.integers(0, 10**16))
def test_the_velocity_is_the_rate_of_the_position(inclination, eccentricity, perigee, time):
    settings = orbit(inclination=inclination, eccentricity=eccentricity, perigee=perigee)
    position, velocity = Ephemeris(settings).motion(time + np.array([0, 1, 2]) * 10**8)
    assert (position[2] - position[0]) / 0.2 == pytest.approx(velocity[1], abs=1e-2)


def test_a_sun_synchronous_orbit_turns_with_the_sun():
    position, velocity = Ephemeris(orbit(inclination=np.radians(98.19))).motion([0, 864 * 10**12])
    normal = np.cross(position, velocity)
    turned = np.degrees(np.diff(np.unwrap(np.arctan2(normal[:, 1], normal[:, 0]))))
    assert turned == pytest.approx(10 * 360 / 365.2422, rel=0.005)


def test_the_period_of_trmm_is_challas():
    period = environment.orbit_period(load_settings("trmm_magnetometer_only"))
    assert period == pytest.approx(5492.3, abs=0.05)


def test_the_orbital_frame_looks_down_and_forward():
    position, velocity, _ = Ephemeris(orbit(j2=False)).at(10**12)
    axes = rotations.to_matrix(environment.orbital_frame(position, velocity))
    assert axes[:, 2] == pytest.approx(-rotations.normalize(position))
    assert axes[:, 0] == pytest.approx(rotations.normalize(velocity))


def test_a_tle_gives_vallados_position_in_j2000(tmp_path):
    position, _, _ = from_tle(tmp_path, VANGUARD).at(3 * 86_400 * 10**9)
    assert position / 1e3 == pytest.approx([-9059.9413786, 4659.6972000, 813.9588875], abs=0.005)


def test_teme_is_a_third_of_a_degree_from_eci_by_2025():
    turn = rotations.from_matrix(frames.teme_from_eci(np.array([1_735_689_600 * 10**9]))[0])
    assert np.degrees(rotations.angle_between(turn, rotations.IDENTITY)) == pytest.approx(
        0.35, 0.02
    )


def test_each_time_takes_the_nearest_tle(tmp_path):
    later = summed(VANGUARD.replace("00179.", "00181."))
    times = to_stamps([80_000, 90_000])
    both = from_tle(tmp_path, f"0 VANGUARD 1\n{later}\nVANGUARD 1\n{VANGUARD}").motion(times)[0]
    assert np.array_equal(both[0], from_tle(tmp_path, VANGUARD).motion(times)[0][0])
    assert np.array_equal(both[1], from_tle(tmp_path, later + "\n").motion(times)[0][1])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_tle_file_saved_on_windows_is_read(tmp_path, encoding):
    windows = from_tle(tmp_path, VANGUARD.replace("\n", "  \r\n"), encoding=encoding).at(0)[0]
    assert np.array_equal(windows, from_tle(tmp_path, VANGUARD).at(0)[0])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("nothing here\n", "no TLE in it"),
        (VANGUARD.replace("34.2682", "34.2683"), "line 2: the checksum"),
        (VANGUARD[:70], "line 1: this TLE has no second line"),
        (VANGUARD[:100], "line 2: not line 2"),
        (VANGUARD + summed(VANGUARD.replace("00005", "00006")), "line 3: satellite 00006"),
        (summed(VANGUARD.replace("00179.", "00100.")), "no TLE within 30 days"),
        (summed(VANGUARD.replace("1859667", "9859667")), "gives no orbit"),
    ],
)
def test_a_bad_tle_file_is_refused_with_the_place_and_cause(tmp_path, text, message):
    with pytest.raises(InputError, match=f"orbit.tle.*{message}"):
        from_tle(tmp_path, text).over(np.arange(99) * 10**11)


def test_a_perigee_inside_the_earth_is_refused():
    with pytest.raises(InputError, match="perigee inside"):
        Ephemeris(orbit(eccentricity=0.2))


def test_single_calls_equal_a_block_at_any_spacing():
    ephemeris = Ephemeris(orbit())
    times = [*range(0, 300 * 10**8, 10**8), 7, 7, 10**13, 5]
    single = np.array([ephemeris.at(time) for time in times])
    assert single == pytest.approx(np.stack(ephemeris.over(times), axis=1), rel=1e-12)


def test_unix_stamps_and_stamps_from_the_epoch_name_the_same_time():
    ephemeris = Ephemeris(orbit())
    assert np.array_equal(ephemeris.at(5 * 10**9), ephemeris.at(1_735_689_605 * 10**9))


def test_the_sun_agrees_with_the_almanac_formula():
    days = np.arange(0, 360, 7.3)
    since = days + 9131.5  # from J2000 to the default epoch
    anomaly = np.radians(357.528 + 0.9856003 * since)
    of_date = 280.460 + 0.9856474 * since + 1.915 * np.sin(anomaly) + 0.020 * np.sin(2 * anomaly)
    longitude, tilt = np.radians(of_date - 1.397 * since / 36525), np.radians(23.4393)
    expected = np.column_stack(
        [np.cos(longitude), np.cos(tilt) * np.sin(longitude), np.sin(tilt) * np.sin(longitude)]
    )
    ours = environment.sun_direction(to_stamps(days * 86_400), load_settings())
    assert np.degrees(np.linalg.norm(ours - expected, axis=1)).max() < 0.015


def test_the_moon_covers_the_sun_over_dallas_in_april_2024():
    place = np.radians([32.78, -96.80])
    site = {"site.latitude": place[0], "site.longitude": place[1]}
    settings = load_settings(None, {"frame": "map", "epoch": "2024-04-08T18:42:40Z", **site})
    sun = environment.sun_direction([0], settings)[0]
    moon = environment.moon_position([0], settings)[0] - (0, 0, EQUATORIAL_RADIUS)
    assert np.degrees(np.linalg.norm(rotations.normalize(moon) - sun)) < 0.03
    assert np.degrees(np.arcsin(sun[2])) == pytest.approx(64.6, abs=0.3)
