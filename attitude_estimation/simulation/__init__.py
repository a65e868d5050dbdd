"""Private. The simulated spacecraft, sensors and controller: step by step, or a whole run."""

from attitude_estimation.simulation.control import Controller, Watchdog
from attitude_estimation.simulation.dynamics import limit_dipole, limit_torque
from attitude_estimation.simulation.instruments import LiveSensor, fitted_sensors
from attitude_estimation.simulation.offline import simulate
from attitude_estimation.simulation.schedule import Change, scheduled_changes, start_time
from attitude_estimation.simulation.spacecraft import Spacecraft

__all__ = [
    "Change",
    "Controller",
    "LiveSensor",
    "Spacecraft",
    "Watchdog",
    "fitted_sensors",
    "limit_dipole",
    "limit_torque",
    "scheduled_changes",
    "simulate",
    "start_time",
]
