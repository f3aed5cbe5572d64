"""Parties over Zenoh, on loopback."""

import sys

import psutil
import pytest
from rclpy.serialization import deserialize_message

from privkf_ros.crypto.channel import Envelope
from privkf_ros.crypto.handshake import Caller
from privkf_ros.crypto.keyring import load_keyring
from privkf_ros.hosting import cdr
from privkf_ros.hosting.zenoh_link import inbox_key
from privkf_ros.msg import Envelope as EnvelopeMessage
from support import stranger
from support.cloud import free_port, tls_files
from support.lab import PRIVKF
from support.rig import sensors

pytestmark = pytest.mark.ros


def test_a_stranger_stops_no_session_and_keeps_no_restarted_party_out(lab):
    lab.deploy({"sensors": sensors(1, 0.002)})
    port = free_port()
    cloud = lab.up("--only", "aggregator", "--listen", f"tcp/127.0.0.1:{port}")
    connect = "--connect", f"tcp/127.0.0.1:{port}"
    lab.up("--only", "query", *connect)
    sensor = lab.up("--only", "a", *connect)
    lab.fly(50)
    memory = psutil.Process(cloud.pid).memory_info().rss

    keys = load_keyring(lab.keys, "a", ["aggregator"])
    theirs = keys.peers["aggregator"]
    recorded = [Caller("a", keys.secret, "aggregator", theirs).hello() for _ in range(1000)]
    recorded += [Envelope(3, "a", "aggregator", 1, n, bytes(600)) for n in range(100)]
    recorded += [Envelope(1, "\x1b[2J\nERROR forged", "aggregator", 1, 1)] * 100
    (file := lab.folder / "recorded").write_text(
        " ".join(cdr.envelope_bytes(e).hex() for e in recorded)
    )
    flood = lab.run(
        sys.executable, stranger.__file__, port, inbox_key("", "aggregator", theirs), file, 60
    )
    lab.fly_until(lambda: "??2J?ERROR?forged' calls" in lab.status["/privkf/query"]["message"])
    lab.fly(200)
    lab.node_of(sensor, "a").kill()
    lab.until(lambda: "waiting for a" in lab.status["/privkf/query"]["message"])
    lab.up("--only", "a", *connect)
    lab.fly(50)
    assert flood.poll() is None
    flood.terminate()
    assert psutil.Process(cloud.pid).memory_info().rss < memory + 100e6
    assert "\x1b[2J" not in lab.log
    assert "\nERROR forged" not in lab.log
    assert lab.errors()[-20:].max() < 0.05


def test_through_a_stock_router_where_no_wildcard_hears_an_envelope(lab):
    lab.deploy({"sensors": sensors(2, 0.002), "verify": True})
    port, overheard, heard = free_port(), [], []
    with stranger.stock_session("router", port) as router:
        key = load_keyring(lab.keys, "a", ["aggregator"]).peers["aggregator"]
        router.declare_subscriber("**", overheard.append)
        router.declare_subscriber(inbox_key("", "aggregator", key), heard.append)
        lab.up("--connect", f"tcp/127.0.0.1:{port}")
        lab.fly(50, "/a", "/b")
        lab.until(lambda: lab.count("query", "count.proved") >= 50)
    assert not overheard
    messages = [deserialize_message(each.payload.to_bytes(), EnvelopeMessage) for each in heard]
    assert {message.sender for message in messages} == {"a", "b", "query"}
    assert lab.errors()[-20:].max() < 0.02


@pytest.mark.parametrize("protocol", ["tls", "quic"])
def test_mutual_tls_lets_only_members_in(lab, protocol):
    lab.deploy({"sensors": sensors(3, 0.002)})
    port, files = free_port(), tls_files(lab.folder)
    listen = "--listen", f"{protocol}/127.0.0.1:{port}"
    lab.up("--only", "aggregator", "query", *listen, "--zenoh-config", files["member"])
    for sensor, file in zip("abc", files.values(), strict=True):
        lab.up(
            "--only", sensor, "--connect", f"{protocol}/localhost:{port}", "--zenoh-config", file
        )
    lab.fly(50, "/a", "/b", "/c")
    lab.until(lambda: all(f"{sensor}: cannot reach" in lab.log for sensor in "bc"))
    lab.until_says("query", "the aggregator says: waiting for b, c")
    assert (
        lab.count("a", "count.sent")
        > 0
        == lab.count("b", "count.sent") + lab.count("c", "count.sent")
    )


def test_a_lab_keeps_its_groups_messages_at_home_and_a_wrong_namespace_is_named(lab):
    lab.deploy({"sensors": sensors(2, 0.002), "protocol": "groups", "groups": {"g": ["a", "b"]}})
    far, near = (f"tcp/127.0.0.1:{free_port()}" for _ in range(2))
    lab.up("--only", "g", "a", "b", "--listen", near, "--connect", far)
    lab.up("--only", "query", "--connect", far)
    lab.until_says("query", f"cannot reach {far}")
    lab.fly_until(lambda: lab.count("g", "count.reports") > 10, ("/a", "/b"))
    lab.run(*PRIVKF, "router", "--listen", far)
    lab.up("--only", "aggregator", "--connect", far, "--namespace", "other")
    lab.until_says(
        "query", "aggregator does not answer: it is not running, or has another namespace"
    )
    lab.up("--only", "aggregator", "--connect", far)
    lab.fly(50, "/a", "/b")
    assert lab.errors()[-20:].max() < 0.02
