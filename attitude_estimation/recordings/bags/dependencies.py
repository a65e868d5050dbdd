"""rosbags, which only bags need and which apt does not supply."""

import sys
from functools import cache
from importlib import import_module
from typing import Any

from attitude_estimation.errors import InputError


def bag_library(name: str) -> Any:
    """A module of rosbags, or of a package that it brings."""
    try:
        return import_module(name)
    except ImportError as error:
        raise InputError(f"Bags need the module {name}: pip install rosbags.") from error


def zstd() -> Any:
    return bag_library("compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd")


@cache
def standard_types() -> Any:
    """The type store of ROS 2's common messages."""
    typesys = bag_library("rosbags.typesys")
    return typesys.get_typestore(typesys.Stores.ROS2_JAZZY)
