"""Hosts in network namespaces, joined by a switch that loses and records packets.

Run as a script, this is the motion-capture system or the estimate's user on one of them.
"""

import ctypes
import os
import random
import select
import signal
import socket
import subprocess
import sys
import threading
import time
from pathlib import Path

HEIGHT = 1.2345678901
_ALL_PROTOCOLS, _OUTGOING = 3, 4


def position(seconds):
    return [seconds * 0.5, 2.0, HEIGHT]


def ip(*arguments):
    subprocess.run(["ip", *arguments], check=True, capture_output=True)


def can_make_namespaces():
    try:
        ip("netns", "add", f"privkf{os.getpid()}")
    except (OSError, subprocess.CalledProcessError):
        return False
    ip("netns", "delete", f"privkf{os.getpid()}")
    return True


class Network:
    def __init__(self, names, folder):
        self.loss, self.cut_off, self.captured = 0.0, None, {name: [] for name in names}
        self.addresses = {name: f"10.77.0.{number}" for number, name in enumerate(names, 1)}
        self._folder, self._spaces, self._stop, self._thread = folder, {}, False, None

    def open(self):
        for name in ["switch", *self.addresses]:
            ip("netns", "add", f"privkf{os.getpid()}{name}")
            self._spaces[name] = f"privkf{os.getpid()}{name}"
        for name, address in self.addresses.items():
            space, switch = self._spaces[name], self._spaces["switch"]
            ip("-n", space, "link", "add", "eth0", "type", "veth", "peer", name, "netns", switch)
            ip("-n", space, "address", "add", f"{address}/24", "dev", "eth0")
            for where, link in ((space, "eth0"), (space, "lo"), (switch, name)):
                ip("-n", where, "link", "set", link, "up")
            (self._folder / name / "shm").mkdir(parents=True)
            (self._folder / name / "id").write_text(os.urandom(16).hex())
        self._thread = threading.Thread(target=self._switch)
        self._thread.start()

    def close(self):
        self._stop = True
        if self._thread:
            self._thread.join()
        for space in self._spaces.values():
            ip("netns", "delete", space)

    def on(self, name, *command):
        """Its own shared memory and identity too, or DDS would go round the network."""
        script = 'mount --bind "$0/shm" /dev/shm && { [ ! -e /etc/machine-id ] || '
        script += 'mount --bind "$0/id" /etc/machine-id; } && exec "$@"'
        return (
            "ip",
            "netns",
            "exec",
            self._spaces[name],
            "sh",
            "-c",
            script,
            self._folder / name,
            *command,
        )

    def _switch(self):
        with Path("/run/netns", self._spaces["switch"]).open() as space:
            assert ctypes.CDLL(None).setns(space.fileno(), 0) == 0  # this thread only
        ports, chance = {}, random.Random(7)
        for name in self.addresses:
            port = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, socket.htons(_ALL_PROTOCOLS))
            port.bind((name, 0))
            ports[port] = name
        while not self._stop:
            for port in select.select(list(ports), [], [], 0.1)[0]:
                frame, (_, _, kind, *_) = port.recvfrom(65536)
                if kind != _OUTGOING:
                    self._forward(bytearray(frame), port, ports, chance)
        for port in ports:
            port.close()

    def _forward(self, frame, source, ports, chance):
        is_udp = frame[12:14] == b"\x08\x00" and frame[23] == 17
        if is_udp and not int.from_bytes(frame[20:22], "big") & 0x1FFF:
            frame[40:42] = b"\0\0"  # veth leaves the checksum to hardware that is not there
        self.captured[ports[source]].append(bytes(frame))
        is_lost = is_udp and chance.random() < self.loss
        for port, name in ports.items():
            if port is not source and not is_lost and self.cut_off not in (name, ports[source]):
                self.captured[name].append(bytes(frame))  # a hub, so each link sees everything
                port.send(frame)


def main(job, seconds):
    import rclpy
    from geometry_msgs.msg import PoseStamped
    from nav_msgs.msg import Odometry

    def fly():
        message, now = PoseStamped(), time.time_ns()
        message.header.stamp.sec, message.header.stamp.nanosec = divmod(now, 10**9)
        point = message.pose.position
        point.x, point.y, point.z = position(now / 1e9 - float(sys.argv[3]))
        publisher.publish(message)

    def record(message):
        stamp, point = message.header.stamp, message.pose.pose.position
        print(time.time(), stamp.sec + stamp.nanosec / 1e9, point.x, point.y, point.z, flush=True)

    signal.signal(signal.SIGINT, signal.SIG_DFL)
    rclpy.init(signal_handler_options=rclpy.SignalHandlerOptions.NO)
    node, end = rclpy.create_node(job), time.monotonic() + seconds
    if job == "fly":
        publisher = node.create_publisher(PoseStamped, "/mocap/pose", 10)
        node.create_timer(0.02, fly)
    else:
        node.create_subscription(Odometry, "privkf/odometry", record, 100)
    while time.monotonic() < end:
        rclpy.spin_once(node, timeout_sec=0.1)


if __name__ == "__main__":
    main(sys.argv[1], float(sys.argv[2]))
