"""Hosts in network namespaces, joined by a switch that loses and records packets.

Run as a script, this is the motion-capture system or the estimate's user on one of them.
"""

import contextlib
import ctypes
import fcntl
import functools
import os
import random
import select
import shutil
import signal
import socket
import struct
import subprocess
import sys
import threading
import time
from collections import deque
from pathlib import Path

HEIGHT = 1.2345678901
_ALL_PROTOCOLS, _OUTGOING = 3, 4


def position(seconds):
    return [seconds * 0.5, 2.0, HEIGHT]


def recorded(log, after, vehicle=0):
    """Rows of the receive time, the stamp, x, y, z, and the quaternion's z."""
    import numpy as np

    lines = [line.split() for line in log.read_text().split("\n")[:-1] if line[:1].isdigit()]
    rows = np.array(lines, float).reshape(-1, 7)
    return rows[(rows[:, 1] > after) & (rows[:, 6] == vehicle), :6]


def hand_out_keys(keys, folder, parties):
    shutil.copytree(keys, folder, ignore=shutil.ignore_patterns("*.secret.json"))
    for party in parties:
        shutil.copy(keys / f"{party}.secret.json", folder)
    return folder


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
        self.delay, self._in_transit, self._port_of = 0.0, deque(), {}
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
            ip("netns", "exec", space, sys.executable, __file__, "checksums", "0")
            (self._folder / name / "shm").mkdir(parents=True)
            (self._folder / name / "id").write_text(os.urandom(16).hex())
        self._thread = threading.Thread(target=self._switch)
        self._thread.start()

    def hide_behind_nat(self, name):
        """What ran on this host so far becomes its router, which masquerades."""
        router = self._spaces[f"{name}_router"] = self._spaces[name]
        inner = self._spaces[name] = f"{router}_inner"
        ip("netns", "add", inner)
        ip("-n", inner, "link", "add", "eth0", "type", "veth", "peer", "lan", "netns", router)
        for space, link, last in ((router, "lan", 1), (inner, "eth0", 2)):
            ip("-n", space, "address", "add", f"192.168.1.{last}/24", "dev", link)
            ip("-n", space, "link", "set", link, "up")
        ip("-n", inner, "link", "set", "lo", "up")
        ip("-n", inner, "route", "add", "default", "via", "192.168.1.1")
        ip("netns", "exec", router, "sh", "-c", "echo 1 > /proc/sys/net/ipv4/ip_forward")
        rules = "add table nat; add chain nat out { type nat hook postrouting priority 100; }; "
        ip("netns", "exec", router, "nft", rules + "add rule nat out oifname eth0 masquerade")

    def change_nat_address(self, name):
        router, old = self._spaces[f"{name}_router"], self.addresses[name]
        self.addresses[name] = f"10.77.0.{int(old.rpartition('.')[2]) + 100}"
        ip("-n", router, "address", "delete", f"{old}/24", "dev", "eth0")
        ip("-n", router, "address", "add", f"{self.addresses[name]}/24", "dev", "eth0")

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
        with contextlib.suppress(PermissionError):  # a real switch does not queue for a core
            os.setpriority(os.PRIO_PROCESS, threading.get_native_id(), -15)
        ports, chance = {}, random.Random(7)
        for name in self.addresses:
            port = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, socket.htons(_ALL_PROTOCOLS))
            port.bind((name, 0))
            ports[port] = name
        while not self._stop:
            while self._in_transit and self._in_transit[0][0] <= time.monotonic():
                _, port, frame = self._in_transit.popleft()
                port.send(frame)
            wait = self._in_transit[0][0] - time.monotonic() if self._in_transit else 0.1
            for port in select.select(list(ports), [], [], max(wait, 0))[0]:
                frame, (_, _, kind, *_) = port.recvfrom(65536)
                if kind != _OUTGOING:
                    self._forward(frame, port, ports, chance)
        for port in ports:
            port.close()

    def _forward(self, frame, source, ports, chance):
        self.captured[ports[source]].append(frame)
        is_lost = frame[12:14] == b"\x08\x00" and chance.random() < self.loss
        self._port_of[frame[6:12]] = source
        for port, name in ports.items():
            if port is not source and not is_lost and self.cut_off not in (name, ports[source]):
                self.captured[name].append(frame)  # as on a hub, each link sees everything
                if self._port_of.get(frame[:6], port) is port:
                    self._in_transit.append((time.monotonic() + self.delay, port, frame))


def compute_checksums():
    """veth leaves them, and the cutting of long packets, to hardware that is not there."""
    siocethtool, set_tx_checksum = 0x8946, 0x17
    command = ctypes.create_string_buffer(struct.pack("II", set_tx_checksum, 0))
    with socket.socket() as any_socket:
        request = struct.pack("16sP24x", b"eth0", ctypes.addressof(command))
        fcntl.ioctl(any_socket, siocethtool, request)


def main(job, seconds):
    import rclpy
    from geometry_msgs.msg import PoseStamped
    from nav_msgs.msg import Odometry

    def fly():
        message, now = PoseStamped(), time.time_ns()
        message.header.stamp.sec, message.header.stamp.nanosec = divmod(now, 10**9)
        point = message.pose.position
        point.x, point.y, point.z = position(now / 1e9 - float(sys.argv[3]))
        message.pose.orientation.z, message.pose.orientation.w = 0.6, 0.8
        publisher.publish(message)

    def record(vehicle, message):
        stamp, point = message.header.stamp, message.pose.pose.position
        row = stamp.sec + stamp.nanosec / 1e9, point.x, point.y, point.z
        print(time.time(), *row, message.pose.pose.orientation.z, vehicle, flush=True)

    signal.signal(signal.SIGINT, signal.SIG_DFL)
    rclpy.init(signal_handler_options=rclpy.SignalHandlerOptions.NO)
    node, end = rclpy.create_node(job), time.monotonic() + seconds
    if job == "fly":
        publisher = node.create_publisher(PoseStamped, "/mocap/pose", 10)
        node.create_timer(0.02, fly)
    else:
        for vehicle, namespace in enumerate(sys.argv[3:] or [""]):
            topic = f"{namespace}/privkf/odometry"
            node.create_subscription(Odometry, topic, functools.partial(record, vehicle), 100)
    while time.monotonic() < end:
        rclpy.spin_once(node, timeout_sec=0.1)


if __name__ == "__main__":
    compute_checksums() if sys.argv[1] == "checksums" else main(sys.argv[1], float(sys.argv[2]))
