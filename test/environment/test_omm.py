import json

import numpy as np
import pytest

from attitude_estimation import InputError
from attitude_estimation.environment.tle import load_tle

pytest.importorskip("sgp4")

# Vallado's case for Vanguard 1, and the same numbers under the keywords of an OMM.
TLE = """1 00005U 58002B   00179.78495062  .00000023  00000-0  28098-4 0  4753
2 00005  34.2682 348.7242 1859667 331.7664  19.3264 10.82419157413667
"""
OMM = {
    "OBJECT_NAME": "VANGUARD 1",
    "EPOCH": "2000-06-27T18:50:19.733568",
    "MEAN_MOTION": 10.82419157,
    "ECCENTRICITY": 0.1859667,
    "INCLINATION": 34.2682,
    "RA_OF_ASC_NODE": 348.7242,
    "ARG_OF_PERICENTER": 331.7664,
    "MEAN_ANOMALY": 19.3264,
    "EPHEMERIS_TYPE": 0,
    "NORAD_CAT_ID": 799500005,
    "BSTAR": 2.8098e-5,
}
TIMES = (962131819 + np.arange(0, 200_000, 9_000)) * 10**9


def as_kvn(messages):
    lines = [
        f"{key} = {value}{' [deg]' * (key == 'INCLINATION')}"
        for message in messages
        for key, value in {"CCSDS_OMM_VERS": 2.0, **message}.items()
    ]
    return "\nCOMMENT a = b\n".join(lines)


def as_xml(messages):
    inner = ["".join(f"<{key}>{value}</{key}>" for key, value in m.items()) for m in messages]
    omms = [f"<omm><body><segment><data>{text}</data></segment></body></omm>" for text in inner]
    return f'<?xml version="1.0" encoding="UTF-8"?>\n<ndm xmlns="urn:ccsds">{"".join(omms)}</ndm>'


def as_csv(messages):
    rows = [messages[0], *(message.values() for message in messages)]
    return "\r\n".join(",".join(map(str, row)) for row in rows)


def as_spreadsheet(messages):
    return "\ufeff" + as_csv(messages).replace(",", ";").replace(".", ",") + "\r\n;;\r\n"


def as_json_of_text(messages):
    return json.dumps([{key: str(value) for key, value in m.items()} for m in messages])


FORMS = [json.dumps, as_json_of_text, as_kvn, as_xml, as_csv, as_spreadsheet]


def load(folder, text, name="elements"):
    (folder / name).write_text(text, encoding="utf-8")
    return load_tle(str(folder / name))


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_orbit_of_the_tle(form, tmp_path):
    stale = OMM | {"EPOCH": "2000-100T00:00:00Z"}
    position, _ = load(tmp_path, form([stale, OMM, stale])).state(TIMES)
    assert np.abs(position - load(tmp_path, TLE, "tle").state(TIMES)[0]).max() < 0.1


@pytest.mark.parametrize("form", FORMS[1:5])
@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"EPHEMERIS_TYPE": 4}, "SGP4-XP"),
        ({"MEAN_ELEMENT_THEORY": "SGP4-XP"}, "SGP4-XP"),
        ({"MEAN_ELEMENT_THEORY": "DSST"}, "DSST"),
        ({"REF_FRAME": "GCRF"}, "needs TEME"),
        ({"BSTAR": ""}, "no BSTAR"),
        ({"INCLINATION": "nan"}, "INCLINATION"),
        ({"EPOCH": "27/06/2000"}, "EPOCH"),
    ],
)
def test_what_sgp4_cannot_serve_is_refused_by_name(form, change, cause, tmp_path):
    with pytest.raises(InputError, match=f"element set 1: .*{cause}"):
        load(tmp_path, form([OMM | change]))


@pytest.mark.parametrize("form", FORMS)
def test_two_satellites_or_half_a_file_are_refused(form, tmp_path):
    with pytest.raises(InputError, match="satellite 100001 follows 799500005"):
        load(tmp_path, form([OMM, OMM | {"NORAD_CAT_ID": 100001}]))
    with pytest.raises(InputError, match="half"):
        load(tmp_path, form([OMM])[:-45], "half")


def test_a_tle_of_sgp4_xp_is_refused_and_one_with_a_letter_in_its_number_is_read(tmp_path):
    first, second = (line[:68] for line in TLE.splitlines())
    with pytest.raises(InputError, match=r"line 1: .*SGP4-XP"):
        load(tmp_path, f"{first[:62]}4{first[63:]}\n{second}")
    lettered = load(tmp_path, f"{first}\n{second}".replace(" 00005", " A0005"), "lettered")
    assert np.array_equal(lettered.state(TIMES)[0], load(tmp_path, TLE, "tle").state(TIMES)[0])
