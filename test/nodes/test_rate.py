"""Real nodes hold the rate, with sensors that are out of step and an aggregator that stalls."""

import contextlib
import time

import numpy as np
import pytest

from privkf_ros.bench.live import memory_mb
from support.lab import nanoseconds
from support.rig import SECOND, sensors

pytestmark = pytest.mark.ros


class Flight:
    """Sensor `a` sets the rate, at 50 Hz."""

    def __init__(self, lab, names):
        self.lab, self.offered = lab, []
        lab.deploy({"sensors": sensors(len(names), 0.002)})
        self.up = lab.up()
        lab.until_ready([f"/{name}" for name in names])

    @contextlib.contextmanager
    def beside(self, **others):
        """Stream the other sensors too, each at a rate and a phase."""

        def fastest(stamp):
            self.lab.sensor("/a")(stamp)
            self.offered.append(stamp)

        streams = [(self.lab.sensor(f"/{name}"), *timing) for name, timing in others.items()]
        with self.lab.streaming((fastest, 50, 0), *streams):
            self.lab.until(lambda: len(self.lab.odometry) > 50)
            yield

    def fly_for(self, seconds):
        end = time.time_ns() + seconds * SECOND
        self.lab.until(lambda: self.offered[-1] > end)

    def stall(self, party, seconds):
        node = self.lab.node_of(self.up, party)
        node.suspend()
        try:
            self.fly_for(seconds)
        finally:
            node.resume()

    def delivered(self, start, end):
        """Give the share of `a`'s samples that got an estimate before its next one."""
        edges = [stamp for stamp in self.offered if start <= stamp <= end]
        counts = np.diff(np.searchsorted([nanoseconds(each) for each in self.lab.odometry], edges))
        return np.count_nonzero(counts) / len(counts)


def test_the_rate_comes_back_after_ten_stalls(lab):
    flight = Flight(lab, "ab")
    with flight.beside(b=(20, 0.007)):
        for _ in range(10):
            flight.stall("aggregator", 0.15)
            flight.fly_for(0.15)
        stalls_end = time.time_ns()

        def has_had_a_full_second():
            flight.fly_for(0.1)
            newest = nanoseconds(lab.odometry[-1])
            return newest > stalls_end + SECOND and flight.delivered(newest - SECOND, newest) > 0.9

        lab.until(has_had_a_full_second)
        print(f"full from {(time.time_ns() - stalls_end) / SECOND - 1:.2f} s after the last stall")
        lab.until(lambda: lab.status["/privkf/aggregator"]["rate_asked_hz"] == "50.0")
    assert np.median(lab.errors()) < 0.01


@pytest.mark.soak
def test_twenty_minutes_with_unlike_sensors_and_a_stall_in_each(lab):
    flight, shares, sizes = Flight(lab, "abcd"), [], []
    nodes = [lab.node_of(flight.up, party) for party in lab.parties]
    with flight.beside(b=(20, 0.007), c=(29.7, 0.004), d=(10.1, 0.002)):
        for minute in range(20):
            start = time.time_ns()
            flight.stall(lab.parties[minute % len(nodes)], 0.15)
            for _ in range(6):
                flight.fly_for(10)
            shares.append(flight.delivered(start, nanoseconds(lab.odometry[-1])))
            sizes.append(sum(memory_mb(node.pid, "VmRSS") for node in nodes))
            print(f"minute {minute + 1}: {shares[-1]:.2%}, {sizes[-1]:.1f} MB", flush=True)
            lab.odometry.clear()
            flight.offered[:-1] = []
    assert np.mean(shares) > 0.99
    assert min(shares) > 0.95
    assert sizes[-1] < sizes[1] * 1.02


def test_a_fast_driver_does_not_wake_its_sensor_for_each_sample(lab):
    """A period has three times the samples that the sensor keeps."""
    lab.deploy({"rate": 1, "sensors": sensors(1, 0.002)})
    up = lab.up()
    lab.until_ready(["/a"])
    node = lab.node_of(up, "a")

    def totals_after(count):
        wanted = lab.count("a", "count.samples") + count
        lab.until(lambda: lab.count("a", "count.samples") >= wanted)
        counts = [lab.count("a", name) for name in ("count.samples", "dropped.overload")]
        return np.array([*counts, node.num_ctx_switches().voluntary])

    with lab.streaming((lab.sensor("/a"), 200, 0)):
        start = totals_after(300)
        samples, dropped, sleeps = totals_after(600) - start
    print(f"{samples} samples, {dropped} dropped, {sleeps} sleeps")
    assert sleeps < 0.75 * samples
    assert dropped < 0.1 * samples
    assert np.median(lab.errors()) < 0.01
