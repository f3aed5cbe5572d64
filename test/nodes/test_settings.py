"""No setting is ignored in silence."""

import json

import pytest
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Odometry
from rcl_interfaces.srv import ListParameters, SetParameters
from rclpy.parameter import Parameter
from rosgraph_msgs.msg import Clock

from privkf_ros.hosting import ros_arguments
from privkf_ros.nodes.plumbing.unused_settings import Reader, unused_settings
from support.lab import stamped
from support.paths import ROOT
from support.rig import SECOND, in_groups, sensors

pytestmark = pytest.mark.ros
COMMON = ["use_sim_time", "deployment", "keys", "sealed_domain"]


def parameter_file(folder, sections):
    file = folder / "given.yaml"
    file.write_text(json.dumps({k: {"ros__parameters": v} for k, v in sections.items()}))
    return file


def warnings_of(lab, party, namespace=""):
    name = f"{namespace}/privkf/{party}"
    lab.until(lambda: "role" in lab.status[name])
    return [text for key, text in lab.status[name].items() if key.startswith("warning.")]


def test_peeking_at_parameters(tmp_path):
    (file := tmp_path / "all.yaml").write_text(
        "driver: {ros__parameters: {connect: usb}}\n"
        "/cf1: {ours: {ros__parameters: {listen: here}}}\n"
        "/cf2: {ours: {ros__parameters: {listen: there}}}\n"
        "/**: {ros__parameters: {a: 1, b: 1}}\n"
    )
    rules = ["-r", "__node:=ours", "-r", "__ns:=/cf1", "-r", "__node:=second"]
    values = ["--params-file", str(file), "-p", 'b:="2"', "-p", "driver:c:=3"]
    assert ros_arguments.peek(rules + values, "default") == {"listen": "here", "a": "1", "b": "2"}


@pytest.mark.parametrize(
    ("sections", "of_query", "of_sensor"),
    [
        ({"/**": {"tf": "odom"}}, None, None),
        ({"/*/privkf_query": {"tf": "odom"}}, None, None),
        ({"/**/privkf_query": {"tf": "odom"}, "amcl": {"use_sim_time": True, "x": 1}}, None, None),
        ({"/r1/privkf_query": {"tf": "odom"}, "/r2/privkf_query": {"px4": "ned"}}, None, None),
        ({"/r1/privkf_query": {"tf": "odom"}, "/r2/privkf_uwb": {"keys": "k"}}, None, None),
        ({"privkf_query": {"tf": "odom"}}, "under /privkf_query are ignored", None),
        ({"/r1/query": {"tf": "odom"}, "/**": {"keys": "k"}}, "under /r1/query are", None),
        ({"/r1/privkf_qeury": {"x": 1}, "/**": {"keys": "k"}}, "privkf_qeury", "privkf_qeury"),
        ({"amcl": {"x": 1}}, "under /amcl are ignored", "under /amcl are ignored"),
        ({"/**": {"publish_rat": 1}}, "did you mean publish_rate?", "publish_rat is unknown"),
        ({"/r1/privkf_a": {"tf": "odom"}}, None, "only a query reads it"),
        ({"/**": {"publish_estimate": True}}, "only a manager reads it", "only a manager"),
    ],
)
def test_who_warns_of_a_file(tmp_path, sections, of_query, of_sensor):
    found = ros_arguments.sections(["--params-file", str(parameter_file(tmp_path, sections))])
    query = Reader("/r1", "privkf_query", [*COMMON, "tf", "px4", "publish_rate"], {"a": "sensor"})
    sensor = Reader("/r1", "privkf_a", COMMON, {"query": "query"})
    for reader, words in ((query, of_query), (sensor, of_sensor)):
        warnings = unused_settings(found, reader)
        assert len(warnings) == (1 if words else 0)
        assert all(words in warning for warning in warnings)


def test_the_nodes_name_what_they_ignore_and_run_in_the_namespace_asked_for(lab):
    lab.deploy({"sensors": sensors(1, 0.002)})
    sections = {"/**": {"inital_state": [0.31415], "tf_hold": 9}, "privkf_query": {"px4": "ned"}}
    file = parameter_file(lab.folder, sections)
    lab.odometry = lab.listen(Odometry, "/r2/privkf/odometry")
    lab.up("--params-file", file, "--ros-args", "-r", "__ns:=/r2", "-r", "__node:=mine")
    lab.fly(5)
    assert warnings_of(lab, "query", "/r2") == [
        "parameter tf_hold has no effect without tf:=odom",
        "parameter inital_state is unknown, and ignored; did you mean initial_state?",
        f"{file}: the parameters under /privkf_query are ignored, as this node is "
        "/r2/privkf_query; put them under that name, or under /**",
    ]
    assert "query: parameter inital_state is unknown" in lab.log
    assert "__node is ignored" in lab.log
    assert "31415" not in lab.log + str(lab.status)


def test_the_shipped_settings_draw_no_warning_and_none_changes_at_run_time(lab):
    lab.deploy({"sensors": sensors(1), **in_groups("a")})
    lab.up("--params-file", ROOT / "config/query_nav2.yaml", "--ros-args", "-p", "every_step:=true")
    assert [text for party in lab.parties for text in warnings_of(lab, party)] == []

    def names(party):
        service = f"/privkf_{party}/list_parameters"
        return set(lab.call(ListParameters, service, ListParameters.Request()).result.names)

    roles = dict.fromkeys(names("query") - names("a"), "query")
    roles |= dict.fromkeys(names("g1") - names("a"), "manager")
    assert roles == ros_arguments.PARAMETER_ROLES

    changes = [Parameter("use_sim_time", value=v).to_parameter_msg() for v in (True, False)]
    request = SetParameters.Request(parameters=changes)
    changed, unchanged = lab.call(SetParameters, "/privkf_query/set_parameters", request).results
    assert (changed.successful, unchanged.successful) == (False, True)
    assert changed.reason == "use_sim_time is read once; set it when the node starts"


def test_a_slow_clock_is_named_while_it_caps_the_steady_rate(lab):
    lab.deploy({"sensors": sensors(1)})
    lab.up("--only", "query", "--use-sim-time", publish_rate=20)
    ticks = [SECOND]

    def tick_by(step):
        def tick(_):
            ticks.append(ticks[-1] + step)
            stamp = stamped(PoseStamped(), ticks[-1]).header.stamp
            lab.publisher(Clock, "/clock").publish(Clock(clock=stamp))

        return tick

    def said():
        return lab.status["/privkf/query"]["message"]

    words = "publish_rate is 20 Hz, but /clock allows only 10.0 Hz"
    lab.fly_until(lambda: words in said(), publish=tick_by(SECOND // 10))
    lab.fly_until(lambda: "/clock allows" not in said(), publish=tick_by(SECOND // 100))
