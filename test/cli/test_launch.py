import json
import sys

import pytest
from nav_msgs.msg import Odometry

from privkf_ros.nodes.plumbing.message_types import installed_type
from support.bags import POSE_STAMPED, write_bag
from support.cloud import free_port
from support.paths import ROOT
from support.release import RELEASES
from support.rig import sensors

TFMessage = installed_type("tf2_msgs/msg/TFMessage")
pytest.importorskip("launch_ros", reason="launch_ros is not on PyPI; these run in a ROS workspace")
pytestmark = pytest.mark.ros

INCLUDING = """
import json, sys
from launch import LaunchDescription, LaunchService
from launch.actions import GroupAction, IncludeLaunchDescription
from launch_ros.actions import PushRosNamespace

path, namespace, arguments = sys.argv[1:]
service = LaunchService(noninteractive=True)
included = IncludeLaunchDescription(path, launch_arguments=json.loads(arguments).items())
service.include_launch_description(
    LaunchDescription([GroupAction([PushRosNamespace(namespace), included])])
)
sys.exit(service.run())
"""


@pytest.fixture(
    params=[ROOT, *(release.folder for release in RELEASES)], ids=["today", *map(str, RELEASES)]
)
def include(request):
    def include(lab, name, **arguments):
        given = json.dumps({key: str(value) for key, value in arguments.items()})
        file = request.param / f"launch/{name}.launch.py"
        return lab.run(sys.executable, "-c", INCLUDING, file, "outer", given)

    return include


def test_testbed(lab, include):
    lab.deploy({"sensors": {"on": sensors(1, 0.002)["a"]}})
    lab.odometry = lab.listen(Odometry, "/outer/cf1/privkf/odometry")
    shared = {"deployment": lab.file, "keys": lab.keys, "namespace": "cf1"}
    include(lab, "testbed", only="on,aggregator", **shared)
    include(lab, "testbed", only="query", params_file=ROOT / "config/query.yaml", **shared)
    lab.fly(20)
    assert lab.errors().max() < 0.01


def test_testbed_over_zenoh_with_tf_in_its_namespace(lab):
    lab.deploy({"sensors": sensors(1, 0.002)})
    transforms, endpoint = lab.listen(TFMessage, "/outer/tf"), f"tcp/127.0.0.1:{free_port()}"
    for arguments in (
        {"only": "aggregator", "listen": endpoint},
        {"only": "a,query", "connect": endpoint, "remap": "/tf:=tf,/tf_static:=tf_static"},
    ):
        given = json.dumps({"deployment": str(lab.file), "keys": str(lab.keys)} | arguments)
        lab.run(sys.executable, "-c", INCLUDING, ROOT / "launch/testbed.launch.py", "outer", given)
    lab.fly_until(lambda: len(transforms) > 10)
    assert not lab.node.count_publishers("/tf")


def test_a_mistake_is_told_in_launch_arguments(lab, include):
    lab.deploy({"sensors": sensors(1)})
    (lab.keys / "query.secret.json").unlink()
    assert include(lab, "testbed", deployment=lab.file, keys=lab.keys).wait(60) == 1
    assert "its own host with only:=" in lab.log
    include(lab, "testbed", deployment=lab.file, keys=lab.keys, only="a", namespce="cf1")
    lab.until(lambda: "namespce:= is ignored; did you mean namespace:=?" in lab.log)
    lab.until(lambda: "a: started" in lab.log)  # launch misses a node that starts during Ctrl-C


def test_demo(lab, include):
    assert include(lab, "demo", seconds=1, out="out").wait(120) == 0
    assert json.loads((lab.folder / "out/summary.json").read_text())["estimates"] == 50


def test_replay(lab, include):
    bag = write_bag(lab.folder / "bag", {"/a": POSE_STAMPED})
    assert include(lab, "replay", flight=bag, out="out").wait(120) == 0
    assert json.loads((lab.folder / "out/summary.json").read_text())["estimates"] == 20
