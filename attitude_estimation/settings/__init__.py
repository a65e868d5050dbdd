"""Private. One tree of frozen dataclasses gives the YAML schema, --set and the ROS parameters."""

from attitude_estimation.settings.loading import dump_settings, load_settings, parse_assignment
from attitude_estimation.settings.schema import Spec, flatten, override, specs
from attitude_estimation.settings.tree import Settings

__all__ = [
    "Settings",
    "Spec",
    "dump_settings",
    "flatten",
    "load_settings",
    "override",
    "parse_assignment",
    "specs",
]
