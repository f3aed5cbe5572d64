"""A lab and a vehicle, each behind a masquerading router, and a cloud without ROS."""

import shutil
import struct
import sys
import time

import numpy as np
import pytest

from support import hosts
from support.cloud import privkf_without_ros
from support.lab import PRIVKF

pytestmark = pytest.mark.ros
SENSORS = {name: {"topic": "/mocap/pose", "std": 0.002} for name in "ab"}
GROUPS = {"protocol": "groups", "groups": {"g": ["a", "b"]}}


class Sites:
    def __init__(self, network, lab):
        self.network, self.lab, self.start = network, lab, time.time()
        self.connect = "--connect", f"tcp/{network.addresses['cloud']}:7447"
        self.listen = "--listen", "tcp/0.0.0.0:7447"
        self.bare = privkf_without_ros(lab.folder)

    def up(self, host, parties, *flags):
        lab = self.lab
        keys = hosts.hand_out_keys(lab.keys, lab.folder / f"keys{len(lab.processes)}", parties)
        privkf = self.bare if host.startswith("cloud") else PRIVKF
        return lab.run(
            *self.network.on(
                host, *privkf, "up", lab.file, "--keys", keys, "--only", *parties, *flags
            )
        )

    def fly(self, *namespaces):
        script = sys.executable, hosts.__file__
        self.lab.run(*self.network.on("lab", *script, "fly", 300, self.start))
        self.lab.run(*self.network.on("drone", *script, "record", 300, *namespaces))
        self.log = self.lab.folder / f"{len(self.lab.processes) - 1}.log"

    def estimates(self, after, vehicle=0):
        return hosts.recorded(self.log, after, vehicle)

    def wait_for(self, count, vehicle=0):
        """Give the estimates with stamps from now on."""
        since = time.time()
        self.lab.until(lambda: time.sleep(0.1) or len(self.estimates(since, vehicle)) >= count)
        return self.estimates(since, vehicle)

    def check(self, vehicle=0):
        rows = self.estimates(self.start, vehicle)
        assert (np.diff(rows[:, 1]) > 0).all()
        truth = [hosts.position(stamp - self.start) for stamp in rows[:, 1]]
        np.testing.assert_allclose(rows[:, 2:5], truth, atol=0.02)
        return rows


def describe(name, rows):
    ages = (rows[:, 0] - rows[:, 1]) * 1000
    print(f"{name}: {len(rows) / np.ptp(rows[:, 1]):.1f} Hz; latency ", end="")
    print(f"{np.median(ages):.0f} ms, p99 {np.quantile(ages, 0.99):.0f}, most {ages.max():.0f}")


@pytest.fixture
def sites(tmp_path, lab):
    if not (hosts.can_make_namespaces() and shutil.which("nft")):
        pytest.skip("needs iproute2, nftables, and the right to make network namespaces")
    network = hosts.Network(["cloud", "cloud2", "lab", "drone"], tmp_path)
    try:
        network.open()
        for name in ("lab", "drone"):
            network.hide_behind_nat(name)
        yield Sites(network, lab)
    finally:
        network.close()


@pytest.mark.parametrize("protocol", [{}, GROUPS], ids=["sensors", "groups"])
@pytest.mark.soak_if("groups")
def test_a_flight_through_the_cloud(sites, lab, protocol):
    network = sites.network
    lab.deploy({"sensors": SENSORS, "orientation": "a", **protocol})
    cloud = sites.up("cloud", ["aggregator"], *sites.listen)
    sites.up("lab", [*SENSORS, *protocol.get("groups", ())], *sites.connect)
    sites.up("drone", ["query"], *sites.connect)
    sites.fly()
    sites.wait_for(150)
    before = sum(map(len, network.captured["cloud"]))
    describe("no delay", rows := sites.wait_for(250))
    print(
        f"{(sum(map(len, network.captured['cloud'])) - before) / np.ptp(rows[:, 1]) / 1e3:.0f} kB/s"
    )
    assert (rows[:, 5] == 0.6).all()
    network.delay, network.loss = 0.04, 0.02
    sites.wait_for(50)
    describe("delay and loss", sites.wait_for(500))

    def back_after(name):
        since = time.time()
        print(f"back {sites.wait_for(25)[0, 0] - since:.2f} s after {name}")

    if not protocol:
        for seconds in (1.3, 10):  # one that TCP outlasts, and one that it does not
            network.cut_off, cut = "cloud", time.time()
            lab.until(lambda end=cut + seconds: time.time() > end)
            network.cut_off = None
            back_after(f"a partition of {seconds} s")
        for site in ("lab", "drone"):
            network.change_nat_address(site)
            back_after(f"a new address of the {site}")
        cloud.kill()
        cloud.wait()
        cloud = sites.up("cloud", ["aggregator"], *sites.listen)
        back_after("SIGKILL")

    rows = sites.check()
    describe("in all", rows)
    # An estimate from before a partition has no business after it.
    assert protocol or not ((rows[:, 0] > cut + 5) & (rows[:, 1] < cut + 5)).any()
    capture = b"".join(network.captured["cloud"])
    assert capture.count(b"aggregator") > 1000
    numbers = [struct.pack(order, value) for order in ("<d", ">d") for value in (hosts.HEIGHT, 0.6)]
    for plain in (*numbers, b"mocap/pose", b"PoseStamped", b"Odometry", b"RTPS"):
        assert plain not in capture
    cloud.terminate()
    assert cloud.wait(20) == 0


@pytest.mark.parametrize(("count", "rate"), [(2, 10), pytest.param(10, 5, marks=pytest.mark.soak)])
def test_vehicles_share_one_port_and_killing_one_disturbs_no_other(sites, lab, count, rate):
    lab.run(*sites.network.on("cloud", *sites.bare, "router", *sites.listen))
    sites.fly(*(f"/v{number}" for number in range(count)))
    aggregators = []
    for number in range(count):  # one after the other, as forty starts at once swamp two cores
        lab.deploy({"rate": rate, "sensors": SENSORS}, name=f"v{number}")
        flags = *sites.connect, "--namespace", f"v{number}"
        aggregators.append(sites.up(["cloud", "cloud2"][number % 2], ["aggregator"], *flags))
        sites.up("lab", [*SENSORS], *flags)
        sites.up("drone", ["query"], *flags)
        sites.wait_for(2 * rate, number)
    aggregators[0].kill()
    killed = time.time()
    sites.wait_for(75 if count > 2 else 50, 1)
    assert not len(sites.estimates(killed + 0.1, 0))
    for number in range(1, count):
        sites.check(number)
        describe(f"vehicle {number}", rows := sites.estimates(killed - 1, number))
        assert np.diff(rows[:, 1]).max() < 1
    if count == 2:  # nor does one whose host vanishes without a word
        sites.network.cut_off = "cloud2"
        lab.deploy({"rate": 10, "sensors": SENSORS}, name="v0")
        sites.up("cloud", ["aggregator"], *sites.connect, "--namespace", "v0")
        describe("beside a lost host", rows := sites.wait_for(80, 0))
        assert np.diff(rows[:, 0]).max() < 2


@pytest.mark.parametrize("is_open", [False, True])
def test_only_envelopes_leave_a_host_whatever_ros_is_told(tmp_path, lab, is_open):
    if not hosts.can_make_namespaces():
        pytest.skip("needs iproute2, and the right to make network namespaces")
    network = hosts.Network(["home", "neighbour"], tmp_path)
    try:
        network.open()
        lab.deploy({"sensors": {"a": SENSORS["a"]}})
        home, neighbour = network.addresses.values()
        wide = "env", "ROS_AUTOMATIC_DISCOVERY_RANGE=SUBNET"
        script, logs = (sys.executable, hosts.__file__), []
        up = *PRIVKF, "up", lab.file, "--keys", lab.keys, "--listen", "tcp/127.0.0.1:7447"
        lab.run(
            *network.on(
                "home",
                *wide,
                f"ROS_STATIC_PEERS={neighbour}",
                *up,
                *["--open-plain-side"] * is_open,
            )
        )
        lab.run(*network.on("home", *script, "fly", 100, time.time()))
        for host, peers in (("neighbour", home), ("home", "")):
            settings = (*wide, f"ROS_STATIC_PEERS={peers}") if peers else ()
            lab.run(*network.on(host, *settings, *script, "record", 100))
            logs.append(lab.folder / f"{len(lab.processes) - 1}.log")
        lab.until(lambda: len(hosts.recorded(logs[not is_open], 0)) > 250)
        assert bool(len(hosts.recorded(logs[0], 0))) == is_open
        assert (b"privkf_query" in b"".join(network.captured["home"])) == is_open
    finally:
        network.close()
