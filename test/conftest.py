import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60)
settings.load_profile("seeded")
# Tests compare results to the bit, and uncompiled code rounds differently.
os.environ.setdefault("ATTITUDE_COMPILE", "first")


@pytest.fixture(scope="session")
def real_data():
    """The folder of public recordings, which are not part of the project."""
    folder = Path(os.environ.get("ATTITUDE_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip(f"no real data at {folder}: set ATTITUDE_DATA")
    return folder


@pytest.fixture
def rig(monkeypatch, tmp_path_factory):
    """Real ROS 2 nodes in a domain of this test's own."""
    pytest.importorskip("rclpy", reason="needs ROS 2: source one, or install the extra [ros]")
    from ros_harness import Rig

    rig = Rig(monkeypatch, tmp_path_factory.mktemp("ros_log"))
    yield rig
    rig.close()
