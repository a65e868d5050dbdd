"""Package metadata lives here, where colcon reads it."""

from pathlib import Path
from runpy import run_path

from setuptools import find_packages, setup

NAME = "attitude_estimation"
LEAST = run_path(f"{NAME}/requirements.py")["LEAST"]
NODES = [
    *("spacecraft", "gazebo", "orbit", "sensor", "wheels"),
    *("calibrator", "estimator", "controller", "recorder", "view"),
    # `sensor` runs any sensor. These four were released under names of their own.
    *("gyro", "magnetometer", "star_tracker", "sun_sensor"),
]


def shared(*folders: str) -> list[tuple[str, list[str]]]:
    """Every file under the folders, installed to share/ as ament expects."""
    files = [file for folder in folders for file in sorted(Path(folder).rglob("*.*"))]
    return [
        (f"share/{NAME}/{file.parent.as_posix()}", [file.as_posix()])
        for file in files
        if file.is_file() and file.suffix != ".pyc"
    ]


setup(
    name=NAME,
    version="0.1.0",
    description="Attitude estimation and magnetometer calibration for ROS 2",
    license="Apache-2.0",
    python_requires=">=3.10",
    packages=find_packages(include=[NAME, f"{NAME}.*"]),
    package_data={"": ["py.typed", "data/*", "templates/*"]},
    data_files=[
        ("share/ament_index/resource_index/packages", [f"resource/{NAME}"]),
        (f"share/{NAME}", ["package.xml"]),
        *shared("config", "hooks", "launch", "sim"),
    ],
    install_requires=[f"{name}>={version}" for name, version in LEAST.items()],
    extras_require={
        "dask": ["dask[distributed]"],
        # Community wheels, for Linux x86-64 without a ROS install. Never add them to a sourced one.
        "ros": [
            "ros-jazzy-diagnostic-msgs==5.3.6",
            "ros-jazzy-geometry-msgs==5.3.6",
            "ros-jazzy-nav-msgs==5.3.6",
            "ros-jazzy-rclpy==7.1.6",
            "ros-jazzy-rmw-fastrtps-cpp==8.4.3",
            "ros-jazzy-rosgraph-msgs==2.0.3",
            "ros-jazzy-sensor-msgs==5.3.6",
            "ros-jazzy-std-srvs==5.3.6",
        ],
        "test": ["h5py", "hypothesis", "ppigrf", "pytest", "pytest-xdist"],
        "lint": ["import-linter", "mypy", "ruff", "types-PyYAML"],
    },
    entry_points={
        "console_scripts": [
            f"attitude-estimation = {NAME}.cli:main",
            *(f"{node}_node = {NAME}.ros.executables:{node}" for node in NODES),
            f"imu_filter_node = {NAME}.ros.imu_filter:main",
        ],
    },
    zip_safe=False,
)
