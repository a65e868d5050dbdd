from types import SimpleNamespace

import numpy as np
import pytest
from saved_files import firsts, saved
from scipy.spatial.transform import Rotation

from attitude_estimation import InputError, load_settings
from attitude_estimation.recordings import AemEstimates

NEW_YEAR = 1_704_067_200 * 10**9
# The body's axes are the inertial ones turned by 90 deg about z, then about the new x.
TURNED = "0.5 0.5 0.5 0.5"
FACTS = {
    "OBJECT_ID": "2000-000A",
    "REF_FRAME_A": "EME2000",
    "REF_FRAME_B": "SC_BODY_1",
    "TIME_SYSTEM": "UTC",
    "ATTITUDE_TYPE": "QUATERNION",
}


def kvn(numbers=TURNED, date="2024-001T00:00:00", **facts):
    lines = "".join(f"{name} = {value}\n" for name, value in (FACTS | facts).items())
    data = f"DATA_START\nCOMMENT a = b\n{date} {numbers}\nDATA_STOP\n"
    return f"CCSDS_AEM_VERS = 1.0\n\nMETA_START\n{lines}META_STOP\n{data}"


def xml(state, **given):
    facts = "".join(f"<{name}>{value}</{name}>" for name, value in (FACTS | given).items())
    state = f"<attitudeState><EPOCH>2024-01-01T00:00:00Z</EPOCH>{state}</attitudeState>"
    segment = f"<segment><metadata>{facts}</metadata><data>{state}</data></segment>"
    return f'<?xml version="1.0"?>\n<aem xmlns="urn:ccsds"><body>{segment}</body></aem>'


@pytest.mark.parametrize(
    "content",
    [
        kvn(),
        kvn().encode("utf-16"),
        kvn("-.5 .5 .5 .5", QUATERNION_TYPE="FIRST", ATTITUDE_DIR="B2A"),
        kvn(".5 .5 .5 -.5", REF_FRAME_A="SC_BODY_1", REF_FRAME_B="ICRF"),
        kvn(f"{TURNED} 1 2 3", ATTITUDE_TYPE="QUATERNION/ANGVEL"),
        kvn("90 90 0", ATTITUDE_TYPE="EULER_ANGLE", EULER_ROT_SEQ="312"),
        kvn(date="2024-01-01T00:00:37", TIME_SYSTEM="TAI"),
        xml("<quaternion><QC>-.5</QC><Q1>-.5</Q1><Q2>-.5</Q2><Q3>-.5</Q3></quaternion>"),
        xml(
            "".join(
                f"<rotation{k % 3 + 1}>{v}</rotation{k % 3 + 1}>"
                for k, v in enumerate([90, 90, 0, 1, 2, 3])
            ),
            ATTITUDE_TYPE="EULER_ANGLE/RATE",
            EULER_ROT_SEQ="312",
        ),
    ],
    ids=range(9),
)
def test_every_form_gives_the_same_attitude(tmp_path, content):
    estimate = saved(tmp_path, content).read()["estimate"]
    assert estimate.times.tolist() == [NEW_YEAR]
    body_x_and_y = Rotation.from_quat(estimate.values[0]).apply(np.eye(3)[:2])
    np.testing.assert_allclose(body_x_and_y, [[0, 1, 0], [0, 0, 1]], atol=1e-12)


def test_its_role_is_chosen_by_the_file(tmp_path):
    assert list(firsts(saved(tmp_path, {"a.aem": kvn()}, star_file="a.aem"))) == ["star"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (kvn(REF_FRAME_A="LVLH"), "LVLH.*must be GCRF"),
        (kvn(TIME_SYSTEM="SCLK"), "TIME_SYSTEM is SCLK"),
        (kvn(ATTITUDE_TYPE="SPIN"), "ATTITUDE_TYPE is SPIN"),
        (kvn("0 0 1"), "line 12: expected a date and 4 numbers"),
        (kvn(date="noon"), "line 12: 'noon' is not a date"),
        (kvn() + kvn(REF_FRAME_B="STARTRACKER_1"), "segments are of .*STARTRACKER_1"),
        (xml("<Q1>"), "not valid XML"),
        ('<!DOCTYPE aem [<!ENTITY a "b">]>' + xml(""), "DOCTYPE"),
    ],
    ids=range(8),
)
def test_what_cannot_be_read_is_named(tmp_path, content, message):
    with pytest.raises(InputError, match=f"log.csv.*{message}"):
        saved(tmp_path, content)


def test_estimates_come_back_in_a_segment_for_each_time_that_they_were_found(tmp_path):
    times, status = 100_000_001 * np.arange(6), np.array([0, 1, 2, 0, 1, 1])
    quaternion = Rotation.random(6, 0).as_quat()
    settings = load_settings(None, {"epoch": "2024-01-01T00:00:00Z"})
    with AemEstimates(tmp_path / "out.aem", settings) as writer:
        for rows in (slice(2), slice(2, None)):
            block = {"times": times, "quaternion": quaternion, "status": status}
            writer.write(SimpleNamespace(**{name: own[rows] for name, own in block.items()}))
    back = saved(tmp_path, {}, whole=True).read()["estimate"]
    np.testing.assert_array_equal(back.times, NEW_YEAR + times[status > 0])
    np.testing.assert_allclose(back.values, quaternion[status > 0], atol=1e-15)
    stops = [line for line in (tmp_path / "out.aem").read_text().split("\n") if "STOP_T" in line]
    assert [stop[-12:] for stop in stops] == ["00.200000002", "00.500000005"]
