import numpy as np
import pytest
from magnetic import PAPER, calibrated, flight

pytest.importorskip("rclpy")

from ros_harness import stamp_of, stamped

from attitude_estimation.ros.transport import topics


def send(rig, log, rows, output, factor=1.0):
    """Publish readings, each ahead of its model field, and wait for their answers."""
    ports = {"mag": topics.MAG, "ref": topics.REFERENCE_FIELD}
    publishers = {group: rig.publisher(topic) for group, topic in ports.items()}
    rig.until(lambda: rig.client.count_publishers(topics.MAG_CALIBRATED.name))
    for row in rows:
        count = len(output)
        for group, topic in ports.items():
            message = stamped(topic, log[group].times[row] + 1)
            vector, scale = message.magnetic_field, factor if group == "mag" else 1.0
            vector.x, vector.y, vector.z = (scale * log[group].values[row]).tolist()
            publishers[group].publish(message)
        rig.until(lambda count=count: len(output) > count, seconds=20)


def start(rig, parameters):
    output = rig.collect(topics.MAG_CALIBRATED)
    node = rig.add("calibrator", {"ros.reliable": True, **parameters})
    rig.until(lambda: node.count_subscribers(topics.MAG_CALIBRATED.name))
    rig.status("calibrator")
    return node, output


def vectors(messages):
    return np.array(
        [[m.magnetic_field.x, m.magnetic_field.y, m.magnetic_field.z] for m in messages]
    )


def test_the_node_equals_the_library_saves_and_resumes(rig, tmp_path):
    log, parameters = flight(120, 20.0), {"calibrator.file": str(tmp_path / "state.yaml")}
    biases = rig.collect(topics.MAG_BIAS)
    _, output = start(rig, parameters)
    assert not rig.call("calibrator/save").success
    send(rig, log, range(120), output)
    expected = calibrated(log)[1]
    assert [stamp_of(message) - 1 for message in output] == expected.times.tolist()
    np.testing.assert_allclose(vectors(output), expected.values, rtol=0, atol=1e-17)
    stated = [message.magnetic_field_covariance for message in output]
    np.testing.assert_allclose(stated, expected.covariance.reshape(-1, 9), rtol=1e-8, atol=1e-26)

    values = {v.key: v.value for v in rig.status("calibrator", "all nine").values}
    assert abs(float(values["D_22"]) - PAPER[4]) < 4 * float(values["D_22_sigma"])
    assert vectors(biases)[-1, 0] == pytest.approx(PAPER[0], abs=1e-7)
    assert rig.set("calibrator", {"calibrator.method": "ukf"}).successful
    assert "must be one of" in rig.set("calibrator", {"calibrator.method": "nonsense"}).reason
    assert "no such" in rig.set("calibrator", {"magnetometer.calibration": "missing.yaml"}).reason
    assert rig.call("calibrator/save").success
    assert rig.call("calibrator/reset").success
    rig.status("calibrator", "Passing readings through")

    rig.add("calibrator", parameters, namespace="restarted")
    resumed = {v.key: v.value for v in rig.status("restarted/calibrator", "all nine").values}
    assert resumed["b_x"] == values["b_x"]


def test_the_node_takes_a_calibration_as_a_parameter_file(rig, tmp_path):
    calibrated(flight(100, 20.0))[0].save(tmp_path / "calibration.yaml")
    rig.add("calibrator", cli_args=["--ros-args", "--params-file", f"{tmp_path}/calibration.yaml"])
    assert "all nine" in rig.status("calibrator").message


def test_the_node_names_a_wrong_unit(rig):
    _, output = start(rig, {})
    send(rig, flight(30, 20.0), range(30), output, factor=1e4)
    assert "probably in gauss" in rig.status("calibrator", "times the field").message


def test_a_calibration_survives_a_clock_step(rig):
    log = flight(100, 20.0)
    _, output = start(rig, {})
    send(rig, log, range(100), output)
    send(rig, log, range(10, 16), output)
    assert stamp_of(output[-1]) - 1 == log["mag"].times[15]
    strength = np.linalg.norm(log["ref"].values[15])
    assert np.linalg.norm(vectors(output)[-1]) == pytest.approx(strength, abs=3e-7)
