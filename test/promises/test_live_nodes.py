"""The running nodes keep a release's names, and work with its nodes."""

import json

import pytest
from rcl_interfaces.srv import GetParameters, ListParameters
from rclpy.parameter import parameter_value_to_python

from privkf_ros.nodes.plumbing.message_types import installed_type
from support.cloud import free_port
from support.command import privkf
from support.lab import PRIVKF
from support.release import RELEASE_0_2, RELEASES, each_release, in_each_release
from support.surface import missing, shape

pytestmark = pytest.mark.ros
# These are rclpy's own, and differ between distributions.
OF_ROS = ("parameter", "type_description", "rosout")


def graph(lab, party):
    node = f"privkf_{party}"
    request = ListParameters.Request()
    listed = lab.call(ListParameters, f"/{node}/list_parameters", request).result.names
    names = [name for name in listed if not any(word in name for word in OF_ROS)]
    values = lab.call(GetParameters, f"/{node}/get_parameters", GetParameters.Request(names=names))
    ends = {
        "publishes": lab.node.get_publisher_names_and_types_by_node,
        "subscribes": lab.node.get_subscriber_names_and_types_by_node,
        "serves": lab.node.get_service_names_and_types_by_node,
    }
    return {
        "parameters": {
            name: name in ("deployment", "keys") or parameter_value_to_python(value)
            for name, value in zip(names, values.values, strict=True)
        },
        "diagnostics": {
            key: True for key in lab.status[f"/privkf/{party}"] if "dropped." not in key
        },
        **{
            kind: {n: types for n, types in find(node, "/") if not any(w in n for w in OF_ROS)}
            for kind, find in ends.items()
        },
    }


@each_release
def test_parameters_topics_services_and_diagnostics(release, lab):
    lab.file, lab.keys = release.folder / "config/lab_groups.yaml", release.keys
    lab.up(publish_estimate=True)
    lab.fly(60, "/a", "/b")
    # Each party's diagnostics come at their own time, and list a count once it is above zero.
    counts = {"a": "sent", "g1": "estimates", "aggregator": "sent", "query": "estimates"}
    lab.fly_until(
        lambda: all(lab.count(party, f"count.{name}") for party, name in counts.items()),
        ("/a", "/b"),
    )
    released = release.stored("graph.json")
    if not installed_type("tf2_msgs/msg/TFMessage"):
        del released["query"]["publishes"]["/tf"]
    assert missing(released, {party: graph(lab, party) for party in released}) == []


@in_each_release(lambda release: release.names("config/query*.yaml"))
def test_a_parameter_file_still_starts_the_query(lab, release, name):
    if "px4_dds" in name and not installed_type("px4_msgs/msg/VehicleOdometry"):
        pytest.skip("px4_msgs is not installed")
    lab.file, lab.keys = release.folder / "config/lab.yaml", release.keys
    lab.up("--only", "query", "--params-file", release.folder / "config" / name)
    lab.until_says("query", "waiting for aggregator")
    assert "is ignored" not in lab.log


def fly_mixed(lab, release, old, addresses):
    """Start the parties in `old` from the release's code, and the others from today's."""
    lab.file, lab.keys = release.folder / "config/lab.yaml", release.keys
    for party, role in {"aggregator": "aggregator", "query": "query", "a": "sensor"}.items():
        given = {"deployment": lab.file, "keys": release.keys, "party": party} | addresses.get(
            party, {}
        )
        parameters = [word for name in given for word in ("-p", f"{name}:={given[name]}")]
        command = release.command if party in old else PRIVKF
        lab.run(*command, "node", role, "--ros-args", *parameters)
    lab.fly(50)
    assert lab.log.count(f"running {release.sources}") == len(old)
    assert lab.errors().max() < 0.01
    assert lab.odometry[-1].pose.covariance[35] < 1  # the attitude came too


@each_release
@pytest.mark.parametrize("old", [["a"], ["aggregator"]], ids=" ".join)
def test_released_nodes_work_with_todays(lab, release, old):
    fly_mixed(lab, release, old, {})


@pytest.mark.parametrize("old", [["a", "query"], ["aggregator", "query"]], ids=" ".join)
def test_released_nodes_work_with_todays_over_zenoh(lab, old):
    cloud = f"tcp/127.0.0.1:{free_port()}"
    addresses = {
        "aggregator": {"listen": cloud},
        "query": {"connect": cloud},
        "a": {"connect": cloud},
    }
    fly_mixed(lab, RELEASE_0_2, old, addresses)


def test_the_benchmark_runs_and_keeps_its_json_fields(capsys, monkeypatch):
    monkeypatch.setenv("PRIVKF_NO_C", "")  # it sets that, so have it put back
    assert privkf("bench", "--quick", "--json") == 0
    results = json.loads(capsys.readouterr().out)
    for release in RELEASES:
        assert missing(release.stored("surface.json")["bench"], shape(results)) == []
    plain, private, far = results["live"]
    assert list(plain["peak_mb"]) == ["plain"]
    assert len(private["peak_mb"]) == 6
    assert far["latency_ms"]["q1"] > 50  # the delay that it adds itself
