"""The yardstick of the node benchmark: the estimator's topics and executor, and no work.

With the argument `raw` it does not even convert messages: that leaves only rclpy and DDS.
"""

import sys
from typing import Any

import rclpy
from rclpy.serialization import serialize_message

from attitude_estimation.ros.launching.ending import Interruption
from attitude_estimation.ros.launching.host import Host
from attitude_estimation.ros.transport import topics
from attitude_estimation.ros.transport.ports import message_class, qos

OUTPUTS = (topics.POSE, topics.ODOMETRY, topics.IMU, topics.GYRO_BIAS)
OTHER_INPUTS = (topics.STARS["star"], topics.MAG, topics.REFERENCE_FIELD)
DEPTH = 2000


def main(raw: bool) -> None:
    with Interruption() as interrupted, Host() as host:
        node = host.adopt(rclpy.create_node("estimator", context=host.context))
        outputs = []
        for topic in OUTPUTS:
            kind = message_class(topic.type)
            message = serialize_message(kind()) if raw else kind()
            outputs.append((node.create_publisher(kind, topic.name, qos(DEPTH)), message))

        def answer(sample: Any) -> None:
            for publisher, message in outputs:
                if raw:
                    publisher.publish(sample[:12] + message[12:])
                else:
                    message.header.stamp = sample.header.stamp
                    publisher.publish(message)

        for topic in (topics.GYRO, *OTHER_INPUTS):
            callback = answer if topic is topics.GYRO else lambda _: None
            kind = message_class(topic.type)
            node.create_subscription(kind, topic.name, callback, qos(DEPTH, False), raw=raw)
        host.spin_until(interrupted, poll=0.2)


if __name__ == "__main__":
    main(raw="raw" in sys.argv)
