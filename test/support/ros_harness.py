"""Real nodes on real DDS, in a domain of their own on the loopback interface."""

import fcntl
import os
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import rclpy
from rcl_interfaces.srv import SetParameters
from std_srvs.srv import Trigger

from attitude_estimation import load_settings
from attitude_estimation.ros.launching import graph
from attitude_estimation.ros.launching.host import Host
from attitude_estimation.ros.transport import topics
from attitude_estimation.ros.transport.parameters import as_parameters
from attitude_estimation.ros.transport.ports import message_class, qos

ROOT = Path(__file__).parents[2]
PATIENCE = 300.0  # s; a filter may have to compile on a busy machine


def stamp_of(message):
    return message.header.stamp.sec * 1_000_000_000 + message.header.stamp.nanosec


def stamped(topic, stamp):
    """An empty message of the topic's type."""
    message = message_class(topic.type)()
    message.header.stamp.sec, message.header.stamp.nanosec = divmod(int(stamp), 1_000_000_000)
    return message


def _free_domain(cleanup):
    """A domain that no other test holds. Those up to 100 stay clear of the ephemeral ports."""
    for domain in range(40, 100):
        lock = (Path(tempfile.gettempdir()) / f"attitude-test-{os.getuid()}-{domain}").open("w")
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            lock.close()
        else:
            cleanup.enter_context(lock)
            return domain
    raise RuntimeError("no free ROS domain")


class Rig:
    """Hosts nodes, and a client node that talks to them as a user's would."""

    def __init__(self, monkeypatch, log_folder):
        self._cleanup = ExitStack()
        monkeypatch.setenv("ROS_DOMAIN_ID", str(_free_domain(self._cleanup)))
        monkeypatch.setenv("ROS_AUTOMATIC_DISCOVERY_RANGE", "LOCALHOST")
        monkeypatch.setenv("ROS_LOG_DIR", str(log_folder))
        monkeypatch.delenv("ROS_STATIC_PEERS", raising=False)
        path = os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")]))
        self.environment = {**os.environ, "PYTHONPATH": path}
        self.environment.pop("ATTITUDE_COMPILE", None)  # a process starts as a user's does
        self.host = self._cleanup.enter_context(Host())
        self.client = self.host.adopt(rclpy.create_node("client", context=self.host.context))
        self._statuses = None

    def close(self):
        self._cleanup.close()

    def add(self, name, parameters=None, **options):
        """Start a node with these ROS parameters, and wait until it is ready."""
        node = self.host.start(name, parameter_overrides=as_parameters(parameters or {}), **options)
        self.until(lambda: not node.busy())
        return node

    def simulate(self, scenario, overrides=None):
        """Start a scenario's whole graph in lock-step. Returns the nodes by name."""
        settings = load_settings(scenario, {"ros.lockstep": True, **(overrides or {})})
        return {s.name: self.host.start(s.name, settings) for s in graph.simulation_nodes(settings)}

    def spawn(self, *arguments):
        """`python -m ARGUMENTS` in this domain, with stderr in stdout. It is killed at the end."""
        process = subprocess.Popen(
            [sys.executable, "-m", *map(str, arguments)],
            env=self.environment,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )
        self._cleanup.enter_context(process)
        self._cleanup.callback(process.kill)
        return process

    def until(self, condition, seconds=PATIENCE):
        deadline = time.monotonic() + seconds
        self.host.spin_until(lambda: condition() or time.monotonic() > deadline, poll=0.005)
        assert condition(), f"still waiting after {seconds} s"

    def collect(self, topic):
        """A list that grows by each message of the topic."""
        messages = []
        kind = message_class(topic.type)
        self.client.create_subscription(
            kind, topic.name, lambda message: messages.append(message), qos(5000)
        )
        return messages

    def publisher(self, topic, reliable=True, wait=True):
        kind = message_class(topic.type)
        publisher = self.client.create_publisher(kind, topic.name, qos(5000, reliable))
        if wait:
            self.until(publisher.get_subscription_count)
        return publisher

    def ask(self, kind, service, **fields):
        client = self.client.create_client(kind, service)
        self.until(client.service_is_ready)
        reply = client.call_async(kind.Request(**fields))
        self.until(reply.done)
        return reply.result()

    def call(self, service):
        return self.ask(Trigger, service)

    def set(self, node, values):
        """Set parameters through the node's service. Returns the last one's result."""
        messages = [parameter.to_parameter_msg() for parameter in as_parameters(values)]
        return self.ask(SetParameters, f"{node}/set_parameters", parameters=messages).results[-1]

    def status(self, name, saying=""):
        """The node's next DiagnosticStatus whose message holds `saying`."""
        if self._statuses is None:
            self._statuses = self.collect(topics.DIAGNOSTICS)
        self._statuses.clear()

        def found():
            own = [s for array in self._statuses for s in array.status if s.name == name]
            return [status for status in own if saying in status.message]

        self.until(found, seconds=30)
        return found()[0]
