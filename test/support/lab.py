"""Real nodes in their own processes, and an ordinary rclpy node that plays the lab around them."""

import contextlib
import functools
import json
import os
import signal
import subprocess
import sys
import time
from collections import defaultdict

import numpy as np
import psutil
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Odometry
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import qos_profile_sensor_data
from rclpy.signals import SignalHandlerOptions

from privkf_ros.api import parse_deployment
from privkf_ros.crypto.keygen import write_keys
from support.command import write_yaml
from support.rig import PERIOD, SECOND, path, private_key

PRIVKF = [sys.executable, "-m", "privkf_ros"]
PATIENCE = 40


def nanoseconds(message):
    return message.header.stamp.sec * SECOND + message.header.stamp.nanosec


def xyz(vector):
    return np.array([vector.x, vector.y, vector.z])


def stamped(message, stamp):
    message.header.stamp.sec, message.header.stamp.nanosec = divmod(stamp, SECOND)
    return message


def pose_message(stamp, position, quaternion=(0, 0, 0, 1)):
    message = stamped(PoseStamped(), stamp)
    point, turn = message.pose.position, message.pose.orientation
    point.x, point.y, point.z = map(float, position)
    turn.x, turn.y, turn.z, turn.w = map(float, quaternion)
    return message


class Lab:
    def __init__(self, folder, domain=None):
        self.folder, self.processes, self.start = folder, [], time.time_ns() // PERIOD * PERIOD
        self.context = rclpy.Context()
        rclpy.init(
            args=[],
            context=self.context,
            domain_id=domain,
            signal_handler_options=SignalHandlerOptions.NO,
        )
        self.node = rclpy.create_node("lab", context=self.context)
        self.executor = SingleThreadedExecutor(context=self.context)
        self.executor.add_node(self.node)
        self.status = defaultdict(lambda: {"message": ""})
        self.node.create_subscription(DiagnosticArray, "/diagnostics", self._note_status, 100)
        self.odometry = self.listen(Odometry, "privkf/odometry")
        self.publisher = functools.cache(
            lambda kind, topic, qos=100: self.node.create_publisher(kind, topic, qos)
        )

    def close(self):
        for process in self.processes:
            if process.poll() is None:
                process.send_signal(signal.SIGINT)
        for process in self.processes:
            try:
                process.wait(20)
            finally:
                process.kill()
        self.executor.shutdown()
        self.node.destroy_node()
        self.context.try_shutdown()
        assert "Traceback" not in self.log

    @property
    def log(self):
        return "".join(file.read_text() for file in sorted(self.folder.glob("*.log")))

    def deploy(self, document, name="lab", key=None):
        self.file, self.keys = (
            write_yaml(self.folder / f"{name}.yaml", document),
            self.folder / name,
        )
        self.parties = parse_deployment(document).parties
        for party in self.parties:
            write_keys(self.keys, party, lambda: key or private_key())

    def run(self, *command, environment=None):
        with (self.folder / f"{len(self.processes)}.log").open("w") as log:
            process = subprocess.Popen(
                list(map(str, command)),
                stdout=log,
                stderr=log,
                cwd=self.folder,
                env=os.environ | {"ROS_LOG_DIR": str(self.folder / "ros")} | (environment or {}),
                start_new_session=True,
            )
        self.processes.append(process)
        return process

    def up(self, *flags, **parameters):
        if parameters:
            file = self.folder / f"parameters{len(self.processes)}.yaml"
            file.write_text(json.dumps({"/**": {"ros__parameters": parameters}}))
            flags = (*flags, "--params-file", file)
        return self.run(*PRIVKF, "up", self.file, "--keys", self.keys, *flags)

    def node_of(self, up, party):
        children = psutil.Process(up.pid).children()
        (child,) = [each for each in children if f'party:="{party}"' in each.cmdline()]
        return child

    def listen(self, kind, topic, reliable=True, **options):
        messages = []
        qos = 1000 if reliable else qos_profile_sensor_data
        self.node.create_subscription(kind, topic, messages.append, qos, **options)
        return messages

    def until(self, condition):
        deadline = time.monotonic() + PATIENCE
        while not (result := condition()):
            assert time.monotonic() < deadline, f"{dict(self.status)}\n{self.log}"
            self.executor.spin_once(0.005)
        return result

    def until_ready(self, topics=(), namespace=""):
        publishers = [self.publisher(PoseStamped, topic) for topic in topics]
        names = [f"{namespace}/privkf/{party}" for party in self.parties]
        self.until(lambda: all(self.status[name].get("ready") == "true" for name in names))
        self.until(lambda: all(each.get_subscription_count() for each in publishers))

    def until_says(self, party, words):
        self.until(lambda: words in self.status[f"/privkf/{party}"]["message"])

    def count(self, party, key):
        return int(self.status[f"/privkf/{party}"].get(key, 0))

    def truth(self, stamp):
        return path((stamp - self.start) / SECOND)

    def sensor(self, topic):
        """Give a function that publishes the true position at a stamp."""
        publisher = self.publisher(PoseStamped, topic)
        return lambda stamp: publisher.publish(pose_message(stamp, self.truth(stamp)))

    def fly_until(self, condition, topics=("/a",), publish=None):
        """Publish the path at 50 Hz, stamped with the present time."""

        def publish_pose(stamp):
            for topic in topics:
                self.sensor(topic)(stamp)

        with self.streaming((publish or publish_pose, 50, 0)):
            return self.until(condition)

    @contextlib.contextmanager
    def streaming(self, *streams):
        """Call each function with the present time, at its own rate and phase."""
        timers = []
        for publish, rate, phase in streams:
            time.sleep(phase)
            timers.append(self.node.create_timer(1 / rate, lambda p=publish: p(time.time_ns())))
        try:
            yield
        finally:
            for timer in timers:
                self.node.destroy_timer(timer)

    def fly(self, estimates, *topics, **options):
        target = len(self.odometry) + estimates
        self.fly_until(lambda: len(self.odometry) >= target, topics or ("/a",), **options)

    def errors(self, messages=None):
        messages = self.odometry if messages is None else messages
        return np.array(
            [
                np.linalg.norm(xyz(m.pose.pose.position) - self.truth(nanoseconds(m)))
                for m in messages
            ]
        )

    def call(self, kind, service, request):
        client = self.node.create_client(kind, service)
        self.until(client.service_is_ready)
        answer = client.call_async(request)
        self.until(answer.done)
        return answer.result()

    def _note_status(self, message):
        for status in message.status:
            values = {entry.key: entry.value for entry in status.values}
            self.status[status.name] = values | {"message": status.message, "level": status.level}
