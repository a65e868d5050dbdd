"""`ros2 bag play`, for the topics that an estimator takes in."""

from typing import Any

from launch.actions import ExecuteProcess, RegisterEventHandler
from launch.event_handlers import OnProcessIO
from yaml import safe_dump

from attitude_estimation.recordings import open_recording
from attitude_estimation.ros.launching.description import Launch, ends_launch, require_package
from attitude_estimation.ros.transport import topics
from attitude_estimation.settings import Settings

# A bag's old estimates are not played: they would mingle with the new ones.
_PLAYED = {
    **topics.SENSOR_TOPICS,
    "ref": topics.REFERENCE_FIELD,
    "pos": topics.ORBIT,
    "torque": topics.TORQUE,
    "wheel_h": topics.WHEEL_MOMENTUM,
    "dipole": topics.DIPOLE,
    "true": topics.TRUTH,
    "true_bias": topics.TRUE_BIAS,
}
_READY = b"Estimator ready."
_TIME_TO_CONNECT = "3"  # s


def input_topics(bag: str, settings: Settings) -> dict[str, str]:
    """The node's topic for each of the bag's, found as `attitude-estimation replay` finds them."""
    sources = open_recording([bag], settings).sources
    return {sources[group]: topic.name for group, topic in _PLAYED.items() if group in sources}


def player(launch: Launch, played: dict[str, str]) -> Any:
    """Starts the player once the estimator is ready."""
    require_package("ros2bag", "`ros2 bag`", "rosbag2")
    prefix = f"/{launch.namespace}/" if launch.namespace else "/"
    depth = launch.settings.ros.queue
    # Whatever the recorded publishers offered, a replay should lose nothing.
    qos = {n: {"reliability": "reliable", "history": "keep_last", "depth": depth} for n in played}
    process = ExecuteProcess(
        cmd=[
            *("ros2", "bag", "play", launch.arguments["bag"], "--disable-keyboard-controls"),
            *("--rate", str(launch.settings.ros.speed), "--delay", _TIME_TO_CONNECT),
            *("--clock", "40", "--wait-for-all-acked", "5000"),
            *("--qos-profile-overrides-path", launch.write("qos.yaml", safe_dump(qos))),
            *("--topics", *played),
            *("--remap", f"/clock:={prefix}clock"),
            *(f"{recorded}:={prefix}{name}" for recorded, name in played.items()),
        ],
        name="player",
        output="screen",
        on_exit=ends_launch("`ros2 bag play`", may_finish=True, grace=2.0),
    )
    waiting = [process]

    def start_when_ready(event: Any) -> Any:
        return waiting.pop() if waiting and _READY in event.text else None

    return RegisterEventHandler(OnProcessIO(on_stdout=start_when_ready, on_stderr=start_when_ready))
