"""Private. One tree of frozen dataclasses gives the YAML schema, --set and the ROS parameters."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from attitude_estimation.settings.schema import Spec, flatten, override, specs

if TYPE_CHECKING:
    from attitude_estimation.settings.loading import dump_settings, load_settings, parse_assignment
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


def __getattr__(name: str) -> Any:
    """The tree imports the sensors, and they import `schema`: so the tree waits for its use."""
    if name not in __all__:
        raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
    return getattr(import_module(f"{__name__}.{'tree' if name == 'Settings' else 'loading'}"), name)
