"""For comparison only: one ordinary rclpy node with an unencrypted Kalman filter."""

import sys
from typing import Any

import numpy as np
import rclpy
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Odometry
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import qos_profile_sensor_data
from rclpy.signals import SignalHandlerOptions

from privkf_ros.bench.plain_filter import PlainFilter
from privkf_ros.bench.workload import STD
from privkf_ros.nodes.plumbing.message_types import set_vector
from privkf_ros.runner import stopping
from privkf_ros.sensing.messages.poses import nanoseconds

_POLL = 0.2  # seconds between looks for a signal


class PlainNode:
    """Fuses a step once all its sensors have reported."""

    def __init__(self, topics: list[str], rate: float) -> None:
        self.node = rclpy.create_node("plain_filter")
        self._publisher = self.node.create_publisher(Odometry, "privkf/odometry", 100)
        self._filter = PlainFilter(1 / rate, len(topics), [STD] * 3)
        self._state = np.zeros(6)
        self._count = len(topics)
        self._steps: dict[int, list[float]] = {}
        for topic in topics:
            self.node.create_subscription(
                PoseStamped, topic, self._on_pose, qos_profile_sensor_data
            )

    def _on_pose(self, message: Any) -> None:
        position = message.pose.position
        stamp = nanoseconds(message.header.stamp)
        values = self._steps.setdefault(stamp, [])
        values += position.x, position.y, position.z
        if len(values) < 3 * self._count:
            return
        self._steps = {later: step for later, step in self._steps.items() if later > stamp}
        kalman = self._filter
        kalman.predict()
        prior = kalman.process @ self._state
        self._state = prior + kalman.update() @ (values - kalman.observation @ prior)
        odometry = Odometry(header=message.header)
        set_vector(odometry.pose.pose.position, self._state[:3].tolist())
        set_vector(odometry.twist.twist.linear, self._state[3:].tolist())
        odometry.pose.covariance.reshape(6, 6)[:3, :3] = kalman.covariance[:3, :3]
        odometry.twist.covariance.reshape(6, 6)[:3, :3] = kalman.covariance[3:, 3:]
        self._publisher.publish(odometry)


def main(rate: float, topics: list[str]) -> None:
    """Run until a signal comes."""
    should_stop = stopping.defer_signals()
    rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
    executor = SingleThreadedExecutor()
    plain = PlainNode(topics, rate)
    executor.add_node(plain.node)
    while not should_stop():
        executor.spin_once(_POLL)
    rclpy.shutdown()


if __name__ == "__main__":
    main(float(sys.argv[1]), sys.argv[2:])
