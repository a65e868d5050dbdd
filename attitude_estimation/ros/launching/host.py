"""Nodes in this process, on a ROS context of their own."""

import io
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from typing import Any

from attitude_estimation.errors import InputError
from attitude_estimation.ros.launching.graph import NODES, NodeSpec
from attitude_estimation.settings import Settings

_POLL = 0.05  # s


def require_ros() -> None:
    try:
        import rclpy  # noqa: F401
    except ImportError as error:
        raise InputError(
            f"This needs ROS 2 ({error}). Source a ROS 2 installation or, on Linux x86-64"
            " without one, install attitude_estimation[ros]."
        ) from error


class Host:
    """Starts ROS, and closes its nodes and itself whatever happens."""

    def __init__(
        self,
        arguments: Sequence[str] = (),
        stopping: Callable[[], bool] = lambda: False,
        domain: int | None = None,
    ) -> None:
        require_ros()
        import rclpy
        from rclpy.signals import SignalHandlerOptions

        self.nodes: dict[str, Any] = {}
        self.context = rclpy.Context()
        self._stopping = stopping
        self._cleanup, self._open_nodes = ExitStack(), ExitStack()
        try:
            rclpy.init(
                args=list(arguments),
                context=self.context,
                domain_id=domain,
                signal_handler_options=SignalHandlerOptions.NO,
            )
        except RuntimeError as error:
            raise InputError(f"ROS 2 did not start: {error}") from error
        self._cleanup.callback(self.context.try_shutdown)
        self.executor = _executor(self.context)
        self._cleanup.callback(self.executor.shutdown)

    def __enter__(self) -> "Host":
        return self

    def __exit__(self, *_: Any) -> None:
        with self._cleanup:
            self.close_nodes()

    def close_nodes(self) -> None:
        """Make the nodes' files safe. This comes before the middleware's end, which can hang."""
        self._open_nodes.close()

    def start(
        self, which: str | NodeSpec, settings: Settings | None = None, **node_options: Any
    ) -> Any:
        """Start one of the graph's nodes. Its ROS parameters override `settings`."""
        spec = NODES[which] if isinstance(which, str) else which
        kind, name = spec.load(), spec.name
        node = self.adopt(
            kind(name, settings, self._stopping, context=self.context, **node_options)
        )
        self._open_nodes.callback(node.close)
        self.nodes[name] = node
        return node

    def adopt(self, node: Any) -> Any:
        """Spin any node of this context, and destroy it at the end."""
        self._cleanup.callback(node.destroy_node)
        self.executor.add_node(node)
        self._cleanup.callback(self.executor.remove_node, node)
        return node

    def spin_until(self, condition: Callable[[], Any], poll: float = _POLL) -> None:
        """Run callbacks, and look at the condition every `poll` seconds."""
        # One at a time: the events executor ignores a timeout for as long as it has work. And with
        # one timeout: at each new value the default executor starts over, which starves nodes.
        while not condition():
            end = time.monotonic() + poll
            while time.monotonic() < end:
                self.executor.spin_once(timeout_sec=poll)
            for node in self.nodes.values():
                if node.failure:
                    raise node.failure


def _executor(context: Any) -> Any:
    """The events executor where there is one: it takes a third of the default's CPU."""
    try:
        from rclpy.experimental import EventsExecutor

        return EventsExecutor(context=context)
    except (ImportError, io.UnsupportedOperation):  # it needs a real file as stderr
        from rclpy.executors import SingleThreadedExecutor

        return SingleThreadedExecutor(context=context)
