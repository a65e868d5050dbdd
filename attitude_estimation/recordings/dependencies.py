"""Libraries that only some files need, and that apt does not supply."""

import sys
from functools import cache
from importlib import import_module
from typing import Any

from attitude_estimation.errors import InputError


def library(name: str, user: str, package: str) -> Any:
    try:
        return import_module(name)
    except ImportError as error:
        raise InputError(f"{user} needs the module {name}: pip install {package}.") from error


def bag_library(name: str) -> Any:
    """A module of rosbags, or of a package that it brings."""
    return library(name, "A bag", "rosbags")


def zstd() -> Any:
    return bag_library("compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd")


@cache
def standard_types() -> Any:
    """The type store of ROS 2's common messages."""
    typesys = bag_library("rosbags.typesys")
    return typesys.get_typestore(typesys.Stores.ROS2_JAZZY)
