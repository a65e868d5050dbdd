import csv
from datetime import datetime, timedelta

import numpy as np
import pytest

from attitude_estimation import InputError, load_settings
from attitude_estimation.environment import Ephemeris
from attitude_estimation.environment.geomagnetism import FieldModel
from attitude_estimation.settings.world import Field


def unix(moment):
    return np.array([np.datetime64(moment, "ns").astype(np.int64)])


def date_of(year):
    first, following = datetime(int(year), 1, 1), datetime(int(year) + 1, 1, 1)
    return first + (following - first) * (year % 1)


def spherical_axes(colatitude, longitude):
    """Up, south and east, as rows."""
    st, ct, sl, cl = np.sin(colatitude), np.cos(colatitude), np.sin(longitude), np.cos(longitude)
    return np.array([[st * cl, st * sl, ct], [ct * cl, ct * sl, -st], [-sl, cl, 0]])


def north_east_down(moment, colatitude_deg, longitude_deg, radius, degree=13):
    axes = spherical_axes(*np.radians([colatitude_deg, longitude_deg]))
    field = FieldModel(Field(degree=degree)).at(unix(moment), radius * axes[:1])[0]
    up, south, east = axes @ field * 1e9
    return np.array([-south, east, -up])


def test_igrf_gives_the_survey_check_values(real_data):
    rows = np.loadtxt(real_data / "igrf/bgs_check_values.csv", delimiter=",", skiprows=1)
    ours = [north_east_down(date_of(row[0]), row[1], row[2], row[3] * 1e3) for row in rows]
    assert np.abs(ours - rows[:, 4:]).max() < 0.02


@pytest.mark.parametrize("name", ["set1", "set2", "set3", "set4", "set5"])
def test_a_site_gives_the_values_of_the_reference_program(real_data, name):
    path = real_data / "igrf" / name
    _, latitude, _, _, longitude, height, _ = path.read_text().splitlines()[0].split()
    site = {
        "site.latitude": np.radians(float(latitude)),
        "site.longitude": np.radians(float(longitude)),
        "site.altitude": float(height) * 1e3,
    }
    for row in np.loadtxt(path, skiprows=2):
        settings = load_settings(None, {"frame": "map", "epoch": date_of(row[0]), **site})
        east, north, up = Ephemeris(settings).at(0)[2] * 1e9
        assert (north, east, -up) == pytest.approx(row[[7, 9, 11]], abs=1.0), row[0]


def test_igrf_gives_the_magnitude_that_swarm_measured(real_data):
    with (real_data / "swarm/test_data_01.csv").open() as file:
        rows = list(csv.DictReader(file))
    errors = [
        np.linalg.norm(
            north_east_down(
                row["Timestamp"].rstrip("Z"),
                90 - float(row["Latitude"]),
                float(row["Longitude"]),
                float(row["Radius"]),
            )
        )
        - float(row["F"])
        for row in rows
    ]
    assert np.sqrt(np.mean(np.square(errors))) < 150


@pytest.mark.parametrize("degree", [1, 10, 13])
def test_igrf_agrees_with_ppigrf_to_any_degree(degree):
    ppigrf = pytest.importorskip("ppigrf")
    random = np.random.default_rng(degree)
    moment = datetime(2027, 5, 17)
    colatitude = np.append(random.uniform(0, 180, 20), [1e-6, 180 - 1e-6])
    longitude, radius = random.uniform(-180, 180, 22), random.uniform(6360, 9000, 22)
    up, south, east = ppigrf.igrf_gc(radius, colatitude, longitude, moment, max_degree=degree)
    places = zip(colatitude, longitude, radius * 1e3, strict=True)
    ours = [north_east_down(moment, *place, degree) for place in places]
    assert np.abs(ours - np.column_stack([-south[0], east[0], -up[0]])).max() < 0.3


def about(axis, angle):
    """The matrix that turns the axes, not the vector."""
    from scipy.spatial.transform import Rotation

    return Rotation.from_euler(axis, -angle).as_matrix()


def test_the_field_in_eci_agrees_with_the_equinox_route_and_ppigrf():
    ppigrf = pytest.importorskip("ppigrf")
    epoch = datetime(2026, 3, 9, 4)
    orbit = {"epoch": epoch, "orbit.altitude": 5e5, "orbit.inclination": 1.2}
    ephemeris = Ephemeris(load_settings(None, orbit))
    for seconds in (0, 1700, 40_000):
        position, _, field = ephemeris.at(seconds * 10**9)
        moment = epoch + timedelta(seconds=seconds)
        # Precession of 1976 and mean sidereal time; nutation, left out, is under 0.003 deg.
        days = (moment - datetime(2000, 1, 1, 12)) / timedelta(days=1)
        zeta, theta = np.radians(np.array([2306.2181, 2004.3109]) * days / 36525 / 3600)
        sidereal = np.radians(280.46061837 + 360.98564736629 * days)
        fixed = about("z", sidereal - zeta) @ about("y", theta) @ about("z", -zeta)
        x, y, z = fixed @ position
        angles = np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)
        local = ppigrf.igrf_gc(np.linalg.norm(position) / 1e3, *np.degrees(angles), moment)
        expected = fixed.T @ spherical_axes(*angles).T @ np.ravel(local) * 1e-9
        assert np.degrees(np.linalg.norm(field - expected) / np.linalg.norm(field)) < 0.01


def test_the_tilted_dipole_is_the_closed_form():
    field = Field(model="dipole")
    moment = -field.dipole_moment * spherical_axes(field.dipole_tilt, field.dipole_longitude)[0]
    positions = np.random.default_rng(0).normal(size=(9, 3)) * 7e6
    radius = np.linalg.norm(positions, axis=1, keepdims=True)
    expected = (3 * positions * (positions @ moment)[:, None] / radius**2 - moment) / radius**3
    ours = FieldModel(field).at(unix("2060-01-01").repeat(9), positions)
    assert ours == pytest.approx(expected, rel=1e-10)


def test_a_batch_across_many_models_equals_its_points():
    random, model = np.random.default_rng(0), FieldModel(Field())
    times = np.sort(random.integers(14 * 10**17, 19 * 10**17, 300))
    positions = random.normal(size=(300, 3)) * 7e6
    single = [model.at(times[k : k + 1], positions[k : k + 1])[0] for k in range(300)]
    assert model.at(times, positions) == pytest.approx(np.array(single), rel=1e-9, abs=0)


def test_a_date_beyond_the_model_is_refused():
    with pytest.raises(InputError, match="not 2040-01-01"):
        north_east_down("2040-01-01", 10, 10, 7e6)
