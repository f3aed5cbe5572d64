"""The running nodes keep a release's names, and work with its nodes."""

import json
import sys

import pytest
from rcl_interfaces.srv import GetParameters, ListParameters
from rclpy.parameter import parameter_value_to_python

from privkf_ros.nodes.plumbing.message_types import installed_type
from support.command import privkf
from support.release import KEYS, STORED, released_sources, stored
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


def test_parameters_topics_services_and_diagnostics(lab):
    lab.file, lab.keys = STORED / "config/lab_groups.yaml", KEYS
    lab.up(publish_estimate=True)
    lab.fly(60, "/a", "/b")
    released = stored("graph.json")
    if not installed_type("tf2_msgs/msg/TFMessage"):
        del released["query"]["publishes"]["/tf"]
    assert missing(released, {party: graph(lab, party) for party in released}) == []


@pytest.mark.parametrize("name", ["query", "query_nav2", "query_px4"])
def test_a_parameter_file_still_starts_the_query(lab, name):
    lab.file, lab.keys = STORED / "config/lab.yaml", KEYS
    lab.up("--only", "query", "--params-file", STORED / f"config/{name}.yaml")
    lab.until_says("query", "waiting for aggregator")


def test_a_released_sensor_reports_to_todays_aggregator_and_query(lab):
    lab.file, lab.keys = STORED / "config/lab.yaml", KEYS
    code = "import sys; sys.path.insert(0, sys.argv.pop(1)); import privkf_ros.cli.main as cli; "
    code += "print('running', cli.__file__, flush=True); sys.exit(cli.main())"
    parameters = ["-p", f"deployment:={lab.file}", "-p", f"keys:={KEYS}", "-p", "party:=a"]
    lab.run(
        sys.executable, "-c", code, released_sources(), "node", "sensor", "--ros-args", *parameters
    )
    lab.up("--only", "aggregator", "query")
    lab.fly(50)
    assert f"running {released_sources()}" in lab.log
    assert lab.errors().max() < 0.01
    assert lab.odometry[-1].pose.covariance[35] < 1  # its attitude came too


def test_the_benchmark_runs_and_keeps_its_json_fields(capsys):
    assert privkf("bench", "--quick", "--json") == 0
    results = json.loads(capsys.readouterr().out)
    assert missing(stored("surface.json")["bench"], shape(results)) == []
    plain, private, far = results["live"]
    assert list(plain["peak_mb"]) == ["plain"]
    assert len(private["peak_mb"]) == 6
    assert far["latency_ms"]["q1"] > 50  # the delay that it adds itself
