"""Other distributions and middlewares, as far as Fast DDS from the wheels can stand in."""

import re
import sys
import time

import pytest

from privkf_ros.errors import PrivkfError
from privkf_ros.nodes.plumbing import reach
from privkf_ros.runner.throwaway import MAX_LIVE_PARTIES
from support import hosts
from support.lab import PRIVKF
from support.rig import sensors

pytestmark = pytest.mark.ros
SERVER = """<profiles xmlns="http://www.eprosima.com">
<participant profile_name="server" is_default_profile="true"><rtps>
<prefix>44.53.00.5f.45.50.52.4f.53.49.4d.41</prefix>
<builtin><discovery_config><discoveryProtocol>SERVER</discoveryProtocol></discovery_config>
<metatrafficUnicastLocatorList><locator><udpv4><address>127.0.0.1</address><port>11811</port>
</udpv4></locator></metatrafficUnicastLocatorList></builtin></rtps></participant></profiles>"""


@pytest.mark.parametrize(
    "setting", [("ROS_DISTRO", "humble"), ("RMW_IMPLEMENTATION", "rmw_zenoh_cpp")]
)
def test_a_second_domain_is_refused_where_the_first_would_stay_open(monkeypatch, setting):
    reach.require_two_sides()
    monkeypatch.setenv(*setting)
    with pytest.raises(PrivkfError, match="would leave poses open to the network; use connect"):
        reach.require_two_sides()


def test_a_node_on_humble_refuses_it(lab):
    lab.deploy({"sensors": sensors(1)})
    up = *PRIVKF, "up", lab.file, "--keys", lab.keys, "--only", "query", "--sealed-domain", 7
    assert lab.run(*up, environment={"ROS_DISTRO": "humble"}).wait(60) == 2
    assert "Humble knows neither" in lab.log


def test_humble_is_told_the_range_in_its_own_words(monkeypatch):
    assert "ROS_LOCALHOST_ONLY" not in reach.as_the_user_has_set()
    monkeypatch.setenv("ROS_DISTRO", "humble")
    assert reach.as_the_user_has_set()["ROS_LOCALHOST_ONLY"] == "1"


def test_humbles_cyclone_gets_ports_for_a_whole_replay_unless_the_user_says_otherwise(monkeypatch):
    monkeypatch.setenv("ROS_DISTRO", "humble")
    monkeypatch.setenv("RMW_IMPLEMENTATION", "rmw_cyclonedds_cpp")
    monkeypatch.setenv("CYCLONEDDS_URI", "file:///lab.xml")
    ours, theirs = reach.as_the_user_has_set()["CYCLONEDDS_URI"].split(",")
    assert int(re.search(r"<MaxAutoParticipantIndex>(\d+)<", ours)[1]) > MAX_LIVE_PARTIES
    assert theirs == "file:///lab.xml"


def test_only_cyclone_hides_a_driver_from_a_node_on_loopback(monkeypatch):
    assert reach.why_unseen_on_loopback() == []
    monkeypatch.setenv("RMW_IMPLEMENTATION", "rmw_cyclonedds_cpp")
    assert "bound to loopback too" in reach.why_unseen_on_loopback()[0]


def test_rmw_zenoh_is_not_taken_to_stay_on_this_host(monkeypatch):
    monkeypatch.setenv("RMW_IMPLEMENTATION", "rmw_zenoh_cpp")
    assert "whoever reaches its router" in reach.ignored_range()
    with pytest.raises(PrivkfError, match="cannot keep the poses of rmw_zenoh_cpp on this host"):
        reach.this_host_only()


def test_a_sensor_finds_its_topic_under_a_discovery_server(tmp_path, lab):
    if not hosts.can_make_namespaces():
        pytest.skip("needs iproute2, and the right to make network namespaces")
    network = hosts.Network(["host"], tmp_path)
    try:
        network.open()
        lab.deploy({"sensors": {"a": {"topic": "/mocap/pose", "std": 0.002}}})
        (profile := tmp_path / "server.xml").write_text(SERVER)
        stock, script = (
            ("env", "ROS_AUTOMATIC_DISCOVERY_RANGE=SYSTEM_DEFAULT"),
            (sys.executable, hosts.__file__),
        )
        files = [f"{name}_DEFAULT_PROFILES_FILE={profile}" for name in ("FASTDDS", "FASTRTPS")]
        lab.run(*network.on("host", *stock, *files, *script, "record", 100, "/nobody"))
        client = *stock, "ROS_DISCOVERY_SERVER=127.0.0.1:11811"
        lab.run(*network.on("host", *client, *PRIVKF, "up", lab.file, "--keys", lab.keys))
        lab.run(*network.on("host", *client, *script, "fly", 100, time.time()))
        lab.run(*network.on("host", *client, *script, "record", 100))
        lab.until(lambda: len(hosts.recorded(lab.folder / "3.log", 0)) > 20)
    finally:
        network.close()
