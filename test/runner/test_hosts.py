import struct
import sys
import time

import numpy as np
import pytest

from support import hosts
from support.lab import PRIVKF

pytestmark = pytest.mark.ros
PARTIES = {"lab": ["a", "b"], "cloud": ["aggregator"], "drone": ["query"]}


@pytest.fixture
def network(tmp_path):
    if not hosts.can_make_namespaces():
        pytest.skip("needs iproute2, and the right to make network namespaces")
    network = hosts.Network(list(PARTIES), tmp_path)
    try:
        network.open()
        yield network
    finally:
        network.close()


def test_three_hosts_with_loss_and_then_a_partition(network, lab):
    lab.deploy({"sensors": {name: {"topic": "/mocap/pose", "std": 0.002} for name in "ab"}})
    for host, parties in PARTIES.items():
        keys = hosts.hand_out_keys(lab.keys, lab.folder / host / "keys", parties)
        others = ["lab", "drone"] if host == "cloud" else ["cloud"]
        peers = ",".join(network.addresses[other] for other in others)
        sealed = "--sealed-domain", 7, "--sealed-peers", peers
        lab.run(
            *network.on(host, *PRIVKF, "up", lab.file, "--keys", keys, "--only", *parties, *sealed)
        )
    start = time.time()
    lab.run(*network.on("lab", sys.executable, hosts.__file__, "fly", 200, start))
    lab.run(*network.on("drone", sys.executable, hosts.__file__, "record", 200))
    log = lab.folder / f"{len(lab.processes) - 1}.log"

    def estimates(after):
        return hosts.recorded(log, after)

    lab.until(lambda: len(estimates(start)) > 20)
    network.loss, lossy = 0.1, time.time()
    lab.until(lambda: len(estimates(lossy)) > 150)
    network.cut_off, cut = "cloud", time.time()
    lab.until(lambda: time.time() > cut + 5)
    assert not len(estimates(cut + 0.1))
    network.cut_off, healed = None, time.time()
    lab.until(lambda: len(estimates(healed)) > 50)

    rows = estimates(start)
    ages = rows[:, 0] - rows[:, 1]
    print(f"with loss: median {np.median(ages[rows[:, 1] > lossy]) * 1000:.0f} ms, ", end="")
    print(f"most {ages[rows[:, 1] > lossy].max() * 1000:.0f} ms; ", end="")
    print(f"back {estimates(cut + 0.1)[0, 0] - healed:.2f} s after the partition")
    # Nothing is queued up during the partition, to come out late.
    assert not len(rows[(rows[:, 1] > cut + 0.1) & (rows[:, 1] < healed - 1)])
    assert (np.diff(rows[:, 1]) > 0).all()
    np.testing.assert_allclose(
        rows[:, 2:5], [hosts.position(t - start) for t in rows[:, 1]], atol=0.01
    )

    capture = b"".join(network.captured["cloud"])
    assert capture.count(b"aggregator") > 400
    for plain in (struct.pack("<d", hosts.HEIGHT), b"mocap/pose", b"PoseStamped", b"Odometry"):
        assert plain not in capture
