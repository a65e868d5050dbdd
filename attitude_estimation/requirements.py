"""The least version of each library. setup.py reads this file, so it imports none of them."""

import re
import sys

# None is newer than Ubuntu 24.04's, where that has the library.
LEAST = {
    "click": "8.1",
    "Jinja2": "3.1",
    "matplotlib": "3.6",
    "numba": "0.58.1",
    "numpy": "1.26",
    "openpyxl": "3.1",
    "pyerfa": "2.0",
    "pymavlink": "2.4.41",
    "pyulog": "1.1",
    "PyYAML": "6.0",
    "rich": "13.7",
    "rosbags": "0.11.8",
    "scipy": "1.11",
    "sgp4": "2.22",
    "sympy": "1.12",
    "transforms3d": "0.4.1",
}
_ESSENTIAL = {"numba", "numpy"}  # much works with an older one of the others


def check_versions() -> None:
    """Name every library that is too old. One that is missing is named where it is needed."""
    from importlib import metadata

    from attitude_estimation.errors import InputError

    old = {}
    for name, least in LEAST.items():
        try:
            found = metadata.version(name)
        except metadata.PackageNotFoundError:
            continue
        if (0, 0, 0) < _numbers(found or "") < _numbers(least):
            old[name] = f"{name} {found} (at least {least} is needed)"
    text = f"Too old: {', '.join(old.values())}. Upgrade with pip, or use Ubuntu 24.04 or later."
    if old.keys() & _ESSENTIAL:
        raise InputError(text)
    if old:
        print(f"Warning: {text}", file=sys.stderr)


def _numbers(version: str) -> tuple[int, ...]:
    return (*map(int, re.findall(r"\d+", version.partition("+")[0])), 0, 0, 0)[:3]
