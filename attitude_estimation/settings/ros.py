"""How the nodes run."""

from dataclasses import dataclass

from attitude_estimation.settings.schema import setting


@dataclass(frozen=True)
class Ros:
    reliable: bool = setting(False, "Subscribe reliably; best effort suits any publisher.")
    queue: int = setting(2000, "Messages that may wait on each topic.", minimum=100, maximum=100000)
    body_frame: str = setting("base_link", "The name of the body's frame.")
    reference_frame: str = setting("", "The name of the reference frame; `frame` if empty.")
    frame_prefix: str = setting("", "Put before the body's frame, to tell vehicles apart.")
    mounting_from_tf: bool = setting(
        True, "Look a sensor's frame_id up in /tf_static, unless its mounting is set."
    )
    publish_tf: bool = setting(
        True, "Publish the estimate on /tf, until the body has another parent."
    )
    publish_position: bool = setting(
        True, "Put the orbit's position in the estimate; off keeps it at the origin, for RViz."
    )
    parameters_file: str = setting(
        "parameters.yaml", "Where the service save_parameters writes the learnt errors."
    )
    orbit_period: float = setting(
        1.0, "Longest time between two positions while the gyro speaks.", unit="s", minimum=1e-3
    )
    diagnostics_period: float = setting(
        1.0, "Simulated time between the diagnostics kept for a report.", unit="s", minimum=0
    )

    lockstep: bool = setting(
        False, "The simulation waits for every node; implies reliable. Give it to all nodes."
    )
    speed: float = setting(0.0, "Simulated seconds in a real one; 0 for no limit.", minimum=0)
    patience: float = setting(
        120.0, "A simulation ends if a node is silent for this long.", unit="s", minimum=1
    )
    record: str = setting("", "Folder for a bag of the simulation; none if empty.")
