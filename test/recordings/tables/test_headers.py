import io

import numpy as np
import openpyxl
import pytest
from saved_files import firsts, rows, saved

from attitude_estimation import InputError

GYRO = {"gyro": [1, 2, 3]}


def on_a_sphere(k):
    """A reading in uT of a field of 45 uT, with a bias."""
    turn, height = 2.4 * k, np.cos(0.7 * k)
    radius = np.sqrt(1 - height**2)
    return np.round(45 * np.array([radius * np.cos(turn), radius * np.sin(turn), height]) + 9, 2)


def workbook(sheets):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for title, lines in sheets.items():
        sheet = book.create_sheet(title)
        for line in lines:
            sheet.append(line)
    book.save(buffer)
    return {"log.xlsx": buffer.getvalue()}


@pytest.mark.parametrize(
    "content",
    [
        "t;Gyroscope;;\n;X;Y;Z\n0;1;2;3\n",
        "t,Gyro (mrad/s),Gyro (mrad/s),Gyro (mrad/s)\n,z,y,x\n0,3000,2000,1000\n",
        "t,,Bias,,,Gyro,,,Error,\n,x,y,z,x,y,z,x,y,z\n0,7,8,9,1,2,3,4,5,6\n",
        ",Gyro,,\ntime,x,y,z\ns,rad/s,rad/s,rad/s\n0,1,2,3\n",
        "t,imu.angular_rate[0],imu.angular_rate[1],imu.angular_rate[2]\n0,1,2,3\n",
        "Unit7_Time,Unit7_Gyro_X_CAL,Unit7_Gyro_Y_CAL,Unit7_Gyro_Z_CAL\n0,1,2,3\n",
        "t,X (rad/s),Y (rad/s),Z (rad/s),gyro bias x,gyro bias y,gyro bias z\n0,1,2,3,4,5,6\n",
        "t,AsX(rad/s),AsY(rad/s),AsZ(rad/s),RwX(rpm),RwY(rpm),RwZ(rpm)\n0,1,2,3,4,5,6\n",
        't,gyro [rad/s]\n0,"[1, 2, 3]"\n',
        "t;Gyro: z | y | x\n0;3,0 | 2,0 | 1,0\n",
        "t,gx,gy,gz\n0,x,x,x\n1,1,2,3\n",
        "t,gx,gy,gz\n0,-9999,-9999,-9999\n1,1,2,3\n",
        "t,gx,gy,gz\n0,-1e31,-1e31,-1e31\n1,1,2,3\n",
    ],
)
def test_forms_of_a_gyro(tmp_path, content):
    assert firsts(saved(tmp_path, content)) == GYRO


def test_stated_placeholders(tmp_path):
    content = "t,gx,gy,gz\n0,1,ERR,3\n1,32767.0,2,3\n2,1,2,3\n"
    with pytest.raises(InputError, match=r"'ERR' is not a number.*input\.missing"):
        saved(tmp_path, content)
    assert len(saved(tmp_path, content, missing=["ERR", "32767"]).read()["gyro"]) == 1


def test_a_cell_with_too_few_numbers_is_named(tmp_path):
    with pytest.raises(InputError, match=r"line 4.*'1 2' is not 3 numbers"):
        saved(tmp_path, "t,gyro\n0,1 2 3\n1,1 2 3\n2,1 2\n")


def test_two_vectors_that_fit_alike_are_left_to_the_user(tmp_path):
    header = ",".join(f"{side} gyro {axis}" for side in ("left", "right") for axis in "xyz")
    content = f"t,{header}\n0,9,9,9,1,2,3\n"
    with pytest.raises(InputError, match=r"may be left gyro x.* or right gyro x"):
        saved(tmp_path, content).read()
    assert firsts(saved(tmp_path, content, gyro_columns=[5, 6, 7])) == GYRO


@pytest.mark.parametrize("columns", [[3, 4, 5], ["C", "D", "E"]])
def test_without_a_header_columns_go_by_number_or_letter(tmp_path, columns):
    prose = "about:\n  - time: seconds of GPS time since the epoch of the mission\n# end\n"
    content = prose + rows("", lambda k: (k / 2, "C", 1, 2, 3), separator=" ")
    with pytest.raises(InputError, match=r"no header row.*line 4.* 5 columns"):
        saved(tmp_path, content).read()
    recording = saved(tmp_path, content, gyro_columns=columns)
    assert firsts(recording) == GYRO
    assert recording.read()["gyro"].times[1] == 500_000_000


@pytest.mark.parametrize(
    "files",
    [
        *(rows("", on_a_sphere, 40, separator) for separator in (" ", ",", ", ", "\t", ";")),
        rows("", on_a_sphere, 40, ";").replace(".", ","),
        rows("", lambda k: 1000 * on_a_sphere(k), 40),
        rows("", lambda k: (k, 1.7e9 + k, "ok", *on_a_sphere(k)), 40),
        rows("x,y,z", on_a_sphere, 40),
        rows("mag_x [uT],mag_y [uT],mag_z [uT]", on_a_sphere, 40),
        rows("time,Field", lambda k: (k, " \\ ".join(map(str, on_a_sphere(k)))), 40),
        workbook({"Sheet": [[k, *on_a_sphere(k)] for k in range(40)]}),
    ],
    ids=range(12),
)
def test_the_subject_needs_no_names_times_or_unit(tmp_path, files):
    mag = saved(tmp_path, files, subject="mag").read()["mag"]
    np.testing.assert_allclose(mag.values, 1e-6 * np.array([*map(on_a_sphere, range(40))]))


def test_a_bad_first_row_is_counted_and_not_taken_for_a_header(tmp_path):
    recording = saved(tmp_path, "nan 2 3\n" + rows("", on_a_sphere, 40, " "), subject="mag")
    assert (len(recording.read()["mag"]), sum(recording.dropped.values())) == (40, 1)


def test_another_sensor_is_not_taken_for_the_subject(tmp_path):
    files = {"gyro.csv": rows("time,x,y,z", lambda k: (k, 1, 2, 3))}
    assert firsts(saved(tmp_path, files, subject="mag")) == GYRO
    in_turns = rows("time,sensor,x,y,z", lambda k: (k, ["ACC", "MAG"][k % 2], 1, 2, 3))
    with pytest.raises(InputError, match="nothing usable"):
        saved(tmp_path, in_turns, subject="mag").read()


def test_a_sheet_for_each_sensor(tmp_path):
    header = ["Time (s)", "x", "y", "z"]
    sheets = {"Gyroscope": [header, [0, 1, 2, 3]], "Magnetometer": [header, [0, 4, 5, 6]]}
    assert firsts(saved(tmp_path, workbook(sheets))) == GYRO | {"mag": [4, 5, 6]}


@pytest.mark.parametrize("row", [["=A2+1", 1, 2, 3], [1, "=B2", 2, 3]])
def test_a_formula_without_a_stored_value_is_named(tmp_path, row):
    lines = [["time", "gx", "gy", "gz", "note"], [0, 1, 2, 3, "=1+1"], ["Total", "=SUM(B2)"]]
    assert firsts(saved(tmp_path, workbook({"Log": lines}))) == GYRO
    with pytest.raises(InputError, match=r"row 4.*the formula =.* has no stored value"):
        saved(tmp_path, workbook({"Log": [*lines, row]}))


@pytest.mark.parametrize(("degrees_a_second", "metres"), [(0.064, 420e3), (0.002, 420)])
def test_an_altitude_is_in_km_only_at_orbital_speed(tmp_path, degrees_a_second, metres):
    content = rows("t,lat,lon,alt,mx,my,mz", lambda k: (k, 5, degrees_a_second * k, 420, 1, 2, 3))
    assert firsts(saved(tmp_path, content))["geodetic"][2] == metres
    assert firsts(saved(tmp_path, content, geodetic_unit="m"))["geodetic"][2] == 420


@pytest.mark.parametrize(
    ("name", "cell", "celsius"),
    [
        ("temperature", 100, [100]),
        ("Temperature (°F)", 212, [100]),
        ("temperature_K", 373.15, [100]),
        ("temperature", "212 F", [100]),
        ("temperature (LSB)", 512, None),
        ("temperature", "nominal", None),
    ],
)
def test_a_temperature(tmp_path, name, cell, celsius):
    found = firsts(saved(tmp_path, f"t,gx,gy,gz,{name}\n0,1,2,3,{cell}\n"))
    assert found.get("temperature") == celsius


def test_of_a_temperature_in_each_file_the_gyros_is_read(tmp_path):
    files = {
        "a.csv": rows("t,mx,my,mz,temperature", lambda k: (k, 4, 5, 6, 30)),
        "b.csv": rows("t,gx,gy,gz,temperature", lambda k: (k, 1, 2, 3, 20)),
    }
    assert set(saved(tmp_path, files).read()["temperature"].values[:, 0]) == {20}
