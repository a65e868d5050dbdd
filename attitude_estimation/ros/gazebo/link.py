"""Gazebo's rigid body, stepped in lock-step through ros_gz_bridge."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from sensor_msgs.msg import Imu
from std_msgs.msg import Float64

from attitude_estimation import rotations
from attitude_estimation.errors import InputError
from attitude_estimation.ros.gazebo.world import (
    CONTROL,
    CONTROL_TYPE,
    IMU,
    MODEL,
    WHEELS,
    WRENCH,
    Pace,
)
from attitude_estimation.ros.transport.flow import Wait
from attitude_estimation.ros.transport.ports import message_class
from attitude_estimation.samples import Floats

_PROBE_RATE = 1e-9  # rad/s: far above rounding, far below any gyro's noise
_RETRY = 0.25  # s
_SETTLE = 0.5  # s for a command to cross the bridge, where its very step matters


class GazeboLink:
    """Blocking calls to a paused world. It spins a node of its own, so a callback may use it."""

    def __init__(
        self,
        owner: Node,
        inertia: Floats,
        pace: Pace,
        patience: float,
        stopping: Callable[[], bool],
    ) -> None:
        try:
            control, wrench = message_class(CONTROL_TYPE), message_class(WRENCH.type)
        except ImportError as error:
            raise InputError(
                "ros_gz_interfaces is missing. Install ros-$ROS_DISTRO-ros-gz."
            ) from error
        self.q_eci_body = np.array(rotations.IDENTITY)
        self.rate_body = np.zeros(3)
        self._q_eci_origin = np.array(rotations.IDENTITY)  # of the IMU's orientation
        self._inertia, self._pace, self._patience = inertia, pace, patience
        self._stopping, self._waiting = stopping, Wait(owner)
        self._requested_ns, self._reached_ns = 0, -1  # Gazebo's own clock
        self._wheel_torque = np.zeros(3)
        self._pending_impulse = np.zeros(3)

        self._node = rclpy.create_node(
            "gazebo_link",
            namespace=owner.get_namespace(),
            context=owner.context,
            use_global_arguments=False,
            start_parameter_services=False,
            enable_rosout=False,
        )
        self._executor = SingleThreadedExecutor(context=owner.context)
        self._executor.add_node(self._node)
        self._node.create_subscription(message_class(IMU.type), IMU.name, self._on_imu, 10)
        self._wheels = [
            self._node.create_publisher(message_class(w.type), w.name, 10) for w in WHEELS
        ]
        self._wrenches = self._node.create_publisher(wrench, WRENCH.name, 10)
        self._control = self._node.create_client(control, CONTROL)
        self._wrench = wrench()
        self._wrench.entity.name, self._wrench.entity.type = MODEL, self._wrench.entity.MODEL
        self._request = control.Request()
        self._request.world_control.pause = True

    def connect(self, q_eci_body: Floats) -> None:
        """Wait until every channel works. The body is at rest, at the attitude given.

        Gazebo Transport drops what is sent before its peers have met, and does not tell when they
        have. So each channel is tried, at rest and with tiny torques, until the IMU shows it.
        """
        publishers = [*self._wheels, self._wrenches]
        self._require(
            lambda: (
                self._control.service_is_ready()
                and all(publisher.get_subscription_count() for publisher in publishers)
            ),
            "ros_gz_bridge to come up",
        )
        # DDS drops a reply until the way back is connected. Asking for no steps can be repeated.
        self._require(
            lambda: self._wait(self._control.call_async(self._request).done, 4 * _RETRY),
            "Gazebo to answer through the bridge",
        )
        nudge = np.full(3, _PROBE_RATE * np.trace(self._inertia))  # N m s
        self._probe("Imu", lambda: None, lambda _: True)
        # Fortress 6.7 ignores <localization> and reports relative to the first pose.
        self._q_eci_origin = rotations.multiply(q_eci_body, rotations.conjugate(self.q_eci_body))
        self.q_eci_body = q_eci_body
        self._probe(
            "ApplyLinkWrench",
            lambda: self._send_impulse(nudge),
            lambda momentum: all(momentum > nudge / 2),
        )
        self._probe(
            "ApplyJointForce",
            lambda: self._send_wheel_torque(-10 * nudge / (self._pace.stride_ns / 1e9)),
            lambda momentum: all(momentum < 0),
        )
        self._send_wheel_torque(np.zeros(3))

    def spin_up(self, wheel_momentum: Floats) -> None:
        """Give the wheels their momentum in one step, in which the body is held still."""
        if not wheel_momentum.any():
            return
        self._send_wheel_torque(-wheel_momentum / (self._pace.step_ns / 1e9))
        self._send_impulse(wheel_momentum)
        time.sleep(_SETTLE)
        self._ask(1)
        time.sleep(_SETTLE)
        self._send_wheel_torque(np.zeros(3))
        time.sleep(_SETTLE)
        self._ask(self._pace.steps - 1)
        self._require(self._caught_up, "Gazebo's IMU to report a step")
        if np.linalg.norm(self._inertia @ self.rate_body) > 1e-4 + 1e-3 * max(abs(wheel_momentum)):
            raise InputError("Gazebo was too slow to take spacecraft.wheel_momentum. Try again.")

    def kick(self, rate_body: Floats) -> None:
        """Have the next stride start at this rate."""
        self._pending_impulse = self._inertia @ (rate_body - self.rate_body)
        self.rate_body = rate_body

    def stride(self, wheel_torque_body: Floats, outside_torque_body: Floats) -> None:
        """Advance by one stride. Both torques are those on the body, in N m."""
        if np.any(wheel_torque_body != self._wheel_torque):
            self._send_wheel_torque(wheel_torque_body)
        # Persistent wrenches add up, and clearing one races with the next: use one-step impulses.
        impulse = self._pending_impulse + outside_torque_body * (self._pace.stride_ns / 1e9)
        if impulse.any():
            self._send_impulse(impulse)
        if self._pending_impulse.any():
            time.sleep(_SETTLE)  # the request to step must not overtake the first rate
            self._pending_impulse = np.zeros(3)
        self._ask(self._pace.steps)
        # The reply comes before the steps are taken.
        self._require(self._caught_up, "Gazebo's IMU to report a step")
        if self._reached_ns > self._requested_ns:
            raise InputError("Gazebo ran ahead of its driver. Leave the world paused in the GUI.")

    def close(self) -> None:
        self._executor.shutdown()
        self._node.destroy_node()

    def _probe(self, system: str, act: Callable[[], Any], shows: Callable[[Floats], bool]) -> None:
        deadline = time.monotonic() + self._patience
        while time.monotonic() < deadline:
            act()
            self._ask(self._pace.steps)
            if self._wait(self._caught_up, _RETRY) and shows(self._inertia @ self.rate_body):
                return
            time.sleep(_RETRY)
        raise InputError(
            f"Gazebo's {system} system had no effect within {self._patience:g} s."
            " Check Gazebo's messages above, and that gazebo_release:= names the one installed."
        )

    def _ask(self, steps: int) -> None:
        self._request.world_control.multi_step = steps
        reply = self._control.call_async(self._request)
        self._requested_ns += steps * self._pace.step_ns
        self._require(reply.done, "Gazebo to answer through the bridge")

    def _send_wheel_torque(self, torque_body: Floats) -> None:
        self._wheel_torque = np.array(torque_body)
        for publisher, torque in zip(self._wheels, torque_body, strict=True):
            publisher.publish(Float64(data=-float(torque)))  # the body feels the reaction

    def _send_impulse(self, impulse_body: Floats) -> None:
        torque_eci = rotations.rotate(self.q_eci_body, impulse_body) / (self._pace.step_ns / 1e9)
        torque = self._wrench.wrench.torque
        torque.x, torque.y, torque.z = torque_eci.tolist()
        self._wrenches.publish(self._wrench)

    def _on_imu(self, message: Imu) -> None:
        q, rate, stamp = message.orientation, message.angular_velocity, message.header.stamp
        self.q_eci_body = rotations.multiply(self._q_eci_origin, [q.x, q.y, q.z, q.w])
        self.rate_body = np.array([rate.x, rate.y, rate.z])
        self._reached_ns = stamp.sec * 1_000_000_000 + stamp.nanosec

    def _caught_up(self) -> bool:
        return self._reached_ns >= self._requested_ns

    def _require(self, condition: Callable[[], bool], cause: str) -> None:
        deadline = time.monotonic() + self._patience
        while not self._wait(condition, _RETRY):
            if time.monotonic() > deadline:
                raise InputError(
                    f"Gazebo does not respond: waited {self._patience:g} s for {cause}."
                )
            self._waiting.note(cause)
        self._waiting.end()

    def _wait(self, condition: Callable[[], bool], seconds: float) -> bool:
        deadline = time.monotonic() + seconds
        while not condition():
            if self._stopping():
                raise InputError("Stopped while waiting for Gazebo.")
            if time.monotonic() > deadline:
                return False
            self._executor.spin_once(timeout_sec=0.05)
        return True
