"""The least version of each library. setup.py reads this file, so it imports none of them."""

import re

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
    "rosbags": "0.11",
    "scipy": "1.11",
    "sgp4": "2.22",
    "sympy": "1.12",
    "transforms3d": "0.4.1",
}


def check_versions() -> None:
    """Name every library that is too old. One that is missing is named where it is needed."""
    from importlib import metadata

    from attitude_estimation.errors import InputError

    old = []
    for name, least in LEAST.items():
        try:
            found = metadata.version(name)
        except metadata.PackageNotFoundError:
            continue
        if (0, 0, 0) < _numbers(found or "") < _numbers(least):
            old.append(f"{name} {found} (at least {least} is needed)")
    if old:
        raise InputError(
            f"Too old: {', '.join(old)}. Ubuntu 24.04's packages will do, and 22.04's will not."
            " `pip install .` in a virtual environment brings newer ones."
        )


def _numbers(version: str) -> tuple[int, ...]:
    return (*map(int, re.findall(r"\d+", version.partition("+")[0])), 0, 0, 0)[:3]
