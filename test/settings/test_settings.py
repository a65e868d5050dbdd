import re
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from attitude_estimation import InputError, Settings, load_settings
from attitude_estimation.files import share_directory
from attitude_estimation.settings import dump_settings, parse_assignment, specs

STORED = Path(__file__).parents[1] / "formats" / "settings_1.yaml"


def load_text(folder, text):
    path = folder / "mine.yaml"
    path.write_text(text, encoding="utf-8")
    return load_settings(path)


def test_format_1_opens_whole():
    settings = load_settings(STORED)
    assert (settings.filter, settings.mmae.bank, settings.gyro.calibrate) == (
        "mmae",
        "both",
        "full",
    )
    assert (settings.gyro.arw, settings.magnetometer.sigma) == (1e-4, 2e-7)
    assert settings.star_tracker.sigma == (1e-4, 1e-4, 5e-4)
    assert settings.spacecraft.inertia == (5, 0, 0, 0, 5.1, 0, 0, 0, 2)
    assert settings.epoch.startswith("2024-03-01T12:00:00")


def test_every_shipped_config_survives_being_written_and_read(tmp_path):
    for path in [STORED, *(share_directory() / "config").glob("*.yaml")]:
        settings = load_settings(path)
        assert load_text(tmp_path, dump_settings(settings)) == settings


def test_every_default_passes_its_own_check_and_has_help():
    for key, spec in specs(Settings).items():
        assert spec.convert(spec.default) == spec.default, key
        assert spec.help, key


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le"])
def test_a_file_saved_on_windows_reads_the_same(tmp_path, encoding):
    path = tmp_path / "windows.yaml"
    path.write_bytes(STORED.read_text().replace("\n", "\r\n").encode(encoding))
    assert load_settings(path) == load_settings(STORED)


def test_a_ros_parameter_file_is_a_settings_file(tmp_path):
    text = "/**:\n  ros__parameters:\n    use_sim_time: true\n    gyro: {arw: 0.5}\n"
    assert load_text(tmp_path, text).gyro.arw == 0.5


def test_a_file_extends_another_and_finds_files_beside_it(tmp_path):
    (tmp_path / "sat.tle").touch()
    settings = load_text(tmp_path, f"extends: {STORED}\nfilter: ud\norbit: {{tle: sat.tle}}")
    assert (settings.filter, settings.gyro.arw) == ("ud", 1e-4)
    assert Path(settings.orbit.tle).samefile(tmp_path / "sat.tle")


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("gyro.arw=5e-08", 5e-8),
        ("gyro.arw=1", 1.0),
        ("star_tracker.sigma=[1e-3,2,3]", (1e-3, 2, 3)),
    ],
)
def test_assignments_are_yaml_with_plain_numbers(text, value):
    assert parse_assignment(text)[1] == value


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("gyro:\n  arv: 1", "line 2: Unknown setting 'gyro.arv'. Did you mean 'gyro.arw'?"),
        ("magnetometer.sigma: -1", "magnetometer.sigma must be greater than 0"),
        ("filter: ukff", "Did you mean 'ukf'?"),
        ("gyro.arw: 1,5", "must be a number"),
        ("gyro.arw: .nan", "must be finite"),
        ("gyro: 3", "is a section"),
        ("gyro.mounting: [0, 0, 0, 0]", "must not be all zeros"),
        ("star_tracker.sigma: [1, 2]", "needs 1 or 3 values"),
        ("filter: ekf\nfilter: ukf", "set twice"),
        ("format: 2", "format 2"),
        ("extends: mine.yaml", "circle"),
        ("gyro: [", "not valid YAML"),
        ("a: &a [*a]", "levels"),
    ],
)
def test_bad_settings_name_the_file_and_the_cause(tmp_path, text, message):
    with pytest.raises(InputError, match=f"mine.yaml.*{re.escape(message)}"):
        load_text(tmp_path, text)


@given(st.text(min_size=1) | st.sampled_from(["1e3", "010", "no", "~", "1:30", "a\xa0b", "<<"]))
def test_any_text_that_we_write_we_read(tmp_path_factory, text):
    settings = load_settings(None, {"input.sheet": text, "input.gyro.columns": [text, "y", "z"]})
    assert load_text(tmp_path_factory.mktemp("text"), dump_settings(settings)) == settings


def test_names_of_columns_need_no_quotes(tmp_path):
    settings = load_text(tmp_path, "input.gyro.columns: [1e3, no, 007]")
    assert settings.input.gyro.columns == ("1e3", "no", "007")
    _, names = parse_assignment("input.gyro.columns=[w[0], Rate: y (deg, raw),#z]")
    assert names == ("w[0]", "Rate: y (deg, raw)", "#z")
    assert parse_assignment("input.gyro.columns=['a,b', c, d]")[1] == ("a,b", "c", "d")


def test_merge_keys(tmp_path):
    text = """
        .coarse: &coarse {sigma: 1.0e-3}
        star_tracker: &fine {sigma: 1.0e-5, mounting: [1, 0, 0, 0]}
        star_tracker2: {sigma: 2.0e-5, <<: *fine}
        star_tracker3: {<<: [*coarse, *fine]}
    """
    settings = load_text(tmp_path, text)
    assert (settings.star_tracker2.sigma, settings.star_tracker3.sigma) == ((2e-5,), (1e-3,))
    assert settings.star_tracker2.mounting == settings.star_tracker3.mounting == (1, 0, 0, 0)
