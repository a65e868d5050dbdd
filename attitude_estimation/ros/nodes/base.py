"""What all nodes share: settings as parameters, counted topics, diagnostics and flow control."""

from collections.abc import Callable
from typing import Any, ClassVar

from rcl_interfaces.msg import SetParametersResult
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.parameter import Parameter
from std_srvs.srv import Trigger

from attitude_estimation.errors import InputError
from attitude_estimation.ros.nodes.diagnostics import Diagnosis, Warnings, Watch
from attitude_estimation.ros.transport import flow, parameters, topics
from attitude_estimation.ros.transport.ports import Input, Output, RawInput, qos
from attitude_estimation.ros.transport.topics import Topic
from attitude_estimation.ros.transport.wire import Numbers
from attitude_estimation.rotations import IDENTITY
from attitude_estimation.samples import NANOSECONDS
from attitude_estimation.settings import Settings, override

__all__ = ["AttitudeNode", "Diagnosis"]

_SHARED = (
    *("frame", "ros.reliable", "ros.queue", "ros.lockstep"),
    *("ros.body_frame", "ros.reference_frame", "ros.frame_prefix"),
)
_DIAGNOSTICS_PERIOD = 1.0  # s


class AttitudeNode(Node):
    """A subclass makes its topics in `setup`, and overrides the hooks it needs.

    FIXED and LIVE name the sections or keys of the settings that it declares as read-only and as
    changeable parameters. With HISTORY, a fast simulation gets diagnostics by simulated time too.
    """

    FIXED: ClassVar[tuple[str, ...]] = ()
    LIVE: ClassVar[tuple[str, ...]] = ()
    HISTORY: ClassVar[bool] = False

    def __init__(
        self,
        name: str,
        settings: Settings | None = None,
        stopping: Callable[[], bool] = lambda: False,
        **node_options: Any,
    ) -> None:
        super().__init__(name, **node_options)
        self.stopping = stopping  # whether the process has been asked to end
        self.done = False  # set it to end the process
        # The host raises this. Raised in a callback, the executor would print a traceback.
        self.failure: InputError | None = None
        self.phase = flow.MEET
        self._inputs: list[RawInput] = []
        self._outputs: list[Output] = []
        self.watches: list[Watch] = []
        self._diagnosed = 0  # the stamp of the last diagnostics
        self._warnings = Warnings(self.get_logger().warning)
        try:
            self.settings = self.initial_settings(settings)
            parameters.declare(self, self.settings, (*_SHARED, *self.FIXED), self.live_settings())
            self._diagnostics = self.advertise(topics.DIAGNOSTICS)
            self.setup()
        except BaseException:
            self.destroy_node()
            raise
        self.add_on_set_parameters_callback(self._on_parameters)
        self.every(_DIAGNOSTICS_PERIOD, self._check_up)
        if self.settings.ros.lockstep:
            self._join_flow()

    # Hooks

    def initial_settings(self, base: Settings | None) -> Settings:
        given = parameters.given(self, (*self.FIXED, *self.LIVE, "ros"))
        return parameters.initial_settings(self, given, base)

    def change_parameters(self, changes: dict[str, Any]) -> None:
        """Put changed parameters into effect, or refuse them with an InputError."""
        settings = override(self.settings, changes)
        if settings != self.settings:
            self.reconfigure(settings)
        self.settings = settings

    def live_settings(self) -> tuple[str, ...]:
        return self.LIVE

    def setup(self) -> None:
        """Make the node's state, topics and services from `self.settings`."""

    def reconfigure(self, settings: Settings) -> None:
        """Put new settings into effect, or refuse them with an InputError."""

    def jumped_back(self) -> None:
        """The stamps went back, as when a bag loops."""

    def busy(self) -> str:
        """What a simulation should wait for before it starts, if anything."""
        return ""

    def diagnose(self) -> Diagnosis:
        return Diagnosis()

    def finish(self) -> None:
        """The simulation has ended, and every message has been taken."""

    def close(self) -> None:
        """The process ends. Nothing can be published any more."""

    # For subclasses

    def listen(
        self, topic: Topic, callback: Callable[[int, Numbers], None], needed: bool = False
    ) -> Watch:
        """Call back with each message's stamp and doubles. A `needed` topic must not be silent."""
        window = round(self.settings.timing.window * NANOSECONDS)
        source = Input(self, topic, self._input_qos(), callback, window, self._on_jump_back)
        self._inputs.append(source)
        self.watches.append(Watch(self, source, needed))
        return self.watches[-1]

    def listen_raw(self, topic: Topic, callback: Callable[[bytes], None]) -> RawInput:
        self._inputs.append(RawInput(self, topic, self._input_qos(), callback))
        return self._inputs[-1]

    def advertise(self, topic: Topic) -> Output:
        frames = [self.frame_id(frame) for frame in topic.frames]
        self._outputs.append(Output(self, topic, self.settings.ros.queue, frames))
        return self._outputs[-1]

    def serve(self, name: str, action: Callable[[], str]) -> None:
        """Offer the Trigger service NODE/name."""

        def respond(_: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
            try:
                response.message, response.success = action(), True
            except InputError as error:
                response.message = str(error)
            return response

        self.create_service(Trigger, f"~/{name}", respond)

    def every(self, seconds: float, callback: Callable[[], Any]) -> Any:
        """A timer that runs whatever the simulated clock does."""
        return self.create_timer(seconds, callback, clock=Clock(clock_type=ClockType.STEADY_TIME))

    def frame_id(self, frame: str) -> str:
        """The name of `reference`, of `body`, or of a sensor's axes where they differ from it."""
        ros = self.settings.ros
        if frame == "reference":
            return ros.reference_frame or self.settings.frame
        turned = getattr(getattr(self.settings, frame, None), "mounting", IDENTITY) != IDENTITY
        return ros.frame_prefix + (frame if turned else ros.body_frame)

    def newest_stamp(self) -> int:
        return max([0, *(watch.source.last for watch in self.watches)])

    def publish_diagnostics(self) -> Diagnosis:
        diagnosis, paced = self.diagnose(), self.settings.ros.lockstep
        for watch in self.watches:
            diagnosis.problems += watch.problems(paced)
        self._diagnosed = stamp = self.newest_stamp()
        if not paced:
            stamp = self.get_clock().now().nanoseconds
        if self.phase != flow.MEET or not paced:
            self._diagnostics.publish(
                diagnosis.to_message(self.get_name(), self.get_namespace(), stamp)
            )
        return diagnosis

    def flow_report(self, phase: str) -> flow.Report:
        if phase != self.phase:
            self.phase = phase
            if phase == flow.END:
                self.finish()
                self.publish_diagnostics()
        elif self.HISTORY:
            period = self.settings.ros.diagnostics_period * NANOSECONDS
            if self.newest_stamp() - self._diagnosed >= max(period, 1):
                self.publish_diagnostics()
        report: flow.Report = {
            "sent": {port.name: port.count for port in self._outputs},
            "received": {port.name: port.count for port in self._inputs},
        }
        if phase == flow.MEET:
            report["busy"] = self.busy()
            report["peers"] = {
                "sent": {p.name: p.publisher.get_subscription_count() for p in self._outputs},
                "received": {p.name: self.count_publishers(p.name) for p in self._inputs},
            }
        return report

    def _check_up(self) -> None:
        if self.settings.ros.lockstep and self.phase == flow.MEET:
            self._warnings.postpone()  # nothing is amiss before the simulation starts
        self._warnings.report(self.publish_diagnostics().problems)

    def _join_flow(self) -> None:
        self._follower = flow.Follower(self, self.flow_report)

    def _input_qos(self) -> Any:
        ros = self.settings.ros
        return qos(ros.queue, ros.reliable or ros.lockstep)

    def _on_jump_back(self) -> None:
        self.get_logger().info("Time jumped back: starting afresh.", throttle_duration_sec=5.0)
        for watch in self.watches:
            watch.source.forget_time()
        self._diagnosed = 0
        self.jumped_back()

    def _on_parameters(self, changed: list[Parameter]) -> SetParametersResult:
        try:
            for parameter in changed:
                if parameter.type_ == Parameter.Type.NOT_SET:
                    raise InputError(f"{parameter.name} cannot be deleted.")
            self.change_parameters(parameters.changes(changed))
        except InputError as error:
            return SetParametersResult(successful=False, reason=str(error))
        for watch in self.watches:
            watch.source.window = round(self.settings.timing.window * NANOSECONDS)
        return SetParametersResult(successful=True)
