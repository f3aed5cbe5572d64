import json
import os
import signal

import numpy as np
import psutil
import pytest
from geometry_msgs.msg import PoseStamped
from rosgraph_msgs.msg import Clock

from privkf_ros.api import load_deployment
from privkf_ros.errors import PrivkfError
from privkf_ros.nodes.plumbing.domain_node import DomainNode
from privkf_ros.nodes.plumbing.message_types import installed_type
from support.bags import DRIVER_TYPES, POSE_STAMPED, write_bag
from support.command import positions, privkf, replay, write_yaml
from support.lab import PRIVKF, nanoseconds, xyz
from support.rig import DT, PERIOD, SECOND, START, path, sensors

pytestmark = pytest.mark.ros


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.parametrize(("protocol", "count"), [("sensors", 4), ("groups", 6)])
@pytest.mark.soak_if("groups")
def test_the_demo(tmp_path, protocol, count):
    assert privkf("demo", "--protocol", protocol, "--seconds", 1, "--out", tmp_path) == 0
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (summary["mode"], summary["estimates"], len(summary["sensors"])) == ("live", 50, count)
    assert summary["rmse_m"] < 0.5 * min(each["rmse_m"] for each in summary["sensors"].values())
    assert summary["proved"]
    assert len(summary["one_step"]["reports"]) == (4 if protocol == "sensors" else 3)
    assert not psutil.Process().children()


def test_the_demo_with_a_fault(tmp_path):
    assert privkf("demo", "--fault", "--seconds", 4.5, "--out", tmp_path) == 0
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["warnings"] == ["query: sensor_1 disagreed with the others, and was left out"]
    assert "left_out" in [span["state"] for span in summary["sensors"]["sensor_1"]["timeline"]]
    assert summary["max_error_m"] < 0.2


def test_live_and_offline_replays_agree(tmp_path):
    topics = {"/a": "nav_msgs/msg/Odometry", "/b": DRIVER_TYPES[2], "/c": DRIVER_TYPES[0]}
    bag, document = (
        write_bag(tmp_path / "bag", topics, range(60)),
        {"sensors": sensors(3, body="cf1")},
    )
    document["sensors"]["a"]["std"] = "message"
    flags = (
        "--deployment",
        write_yaml(tmp_path / "d.yaml", document | {"orientation": "c", "max_wait": 5}),
    )
    _, offline = replay(bag, tmp_path / "offline", *flags)
    summary, live = replay(bag, tmp_path / "live", *flags, "--speed", 100, offline=False)
    assert summary["sensors"]["b"]["sent"] == len(live) == 60
    for column in ("t", "x", "y", "z", "vx", "vy", "std_x", "std_vx"):
        np.testing.assert_allclose(live[column], offline[column], rtol=0, atol=5e-6)
    np.testing.assert_allclose(positions(live)[-1], path(59 * DT), atol=0.01)
    assert live["qz"][-1] == pytest.approx(0.6)


@pytest.mark.parametrize("when", ["starting", "flying"])
def test_ctrl_c_ends_the_demo_and_all_its_nodes(lab, when):
    demo = lab.run(*PRIVKF, "demo", "--seconds", 80, "--out", "out")
    lab.until(lambda: ("Starting 6 nodes" if when == "starting" else " of 80 s") in lab.log)
    children = psutil.Process(demo.pid).children()
    assert len(children) == 6
    os.killpg(demo.pid, signal.SIGINT)
    assert demo.wait(30) == 130
    assert all(map(is_gone, children))
    assert (lab.folder / "out/report.html").exists() == (when == "flying")


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_up_leaves_no_process_behind(lab, number):
    lab.deploy({"sensors": sensors(1)})
    up = lab.up()
    lab.until_ready(["/a"])
    children = psutil.Process(up.pid).children()
    assert len(children) == 3
    up.send_signal(number)
    assert up.wait(30) == (-number if number == signal.SIGKILL else 0)
    lab.until(lambda: all(map(is_gone, children)))


def test_a_bad_parameter_stops_up_with_one_line(lab):
    lab.deploy({"sensors": sensors(1)})
    assert lab.up(initial_state=[1.25, 2.5]).wait(60) == 2
    assert "privkf: initial_state has 2 numbers" in lab.log
    assert "1.25" not in lab.log


@pytest.mark.parametrize("words", [["[1.25,", "2.5,", "3.75]"], ["[1.25,2,3.75]"]])
def test_ros_does_not_quote_an_initial_state_that_it_cannot_read(words):
    with pytest.raises(PrivkfError, match="cannot read its arguments") as refused:
        DomainNode("query", ros_args=["--ros-args", "-p", f"initial_state:={words[0]}", *words[1:]])
    assert not any(number in str(refused.value) for number in ("1.25", "2.5", "3.75"))


@pytest.mark.parametrize("name", ["bag", "old.bag"])
def test_play_keeps_a_bags_types_and_stamps(lab, name):
    topics = {"/a": "geometry_msgs/msg/PointStamped"} | (
        {"/poses": DRIVER_TYPES[0]} if name == "bag" else {}
    )
    points, clocks = lab.listen(installed_type(topics["/a"]), "/a"), lab.listen(Clock, "/clock")
    bodies = lab.listen(PoseStamped, "/poses/cf1")
    lab.run(
        *PRIVKF, "play", write_bag(lab.folder / name, topics), "--clock", "--loop", "--delay", 0
    )
    lab.until(lambda: len(points) >= 45 and clocks)
    assert {nanoseconds(each) for each in points} == {START + k * PERIOD for k in range(20)}
    for each in points:
        np.testing.assert_allclose(xyz(each.point), path((nanoseconds(each) - START) / 1e9))
    assert clocks[-1].clock.sec == START // 10**9
    assert bool(bodies) == (name == "bag" and not installed_type(DRIVER_TYPES[0]))


def test_a_looping_table_through_init_keygen_and_up(lab):
    np.savetxt(lab.folder / "f.txt", [[k * DT, *path(k * DT)] for k in range(100)])
    lab.run(
        *PRIVKF, "play", "f.txt", "--loop", "--topic", "/mocap/pose", "--speed", 2, "--delay", 0
    )
    lab.until(lambda: lab.node.count_publishers("/mocap/pose"))
    lab.file, lab.keys, lab.start = lab.folder / "d.yaml", lab.folder / "keys", 1000 * 10**9
    assert lab.run(*PRIVKF, "init", "live", "--seconds", 2, "--out", lab.file).wait(60) == 0
    assert load_deployment(lab.file).sensors["mocap"].input.topic == "/mocap/pose"
    assert privkf("keygen", lab.file, "--keys", lab.keys) == 0
    lab.up()
    lab.until(lambda: lab.count("aggregator", "count.restarts.time_went_back") >= 2)
    assert lab.errors().max() < 0.005


def test_play_puts_several_files_on_one_clock(lab):
    t = np.arange(20) * DT
    np.savetxt(lab.folder / "uwb.txt", [[each + 7, *path(each)] for each in t])
    bags = [
        write_bag(lab.folder / "near", {"/a": POSE_STAMPED}),
        write_bag(lab.folder / "far", {"/b": POSE_STAMPED}, offsets={"/b": 90 * SECOND}),
    ]
    heard = [lab.listen(PoseStamped, topic) for topic in ("/a", "/b", "/uwb")]
    offsets = "--clock-offset", f"uwb={START // SECOND - 7}", "far=-90"
    lab.run(*PRIVKF, "play", "uwb.txt", *bags, "--loop", "--delay", 0, *offsets)
    lab.until(lambda: min(map(len, heard)) >= 40)
    for messages in heard:
        assert {nanoseconds(each) for each in messages} == {START + k * PERIOD for k in range(20)}
        for each in messages:
            np.testing.assert_allclose(
                xyz(each.pose.position), path((nanoseconds(each) - START) / 1e9)
            )


def test_a_draft_from_the_live_graph_leaves_a_running_query_out(lab):
    lab.deploy({"sensors": sensors(1)})
    lab.up("--ros-args", "-r", "privkf/pose:=/fused")
    lab.fly(5)
    init = lab.run(*PRIVKF, "init", "live", "--seconds", 2, "--out", "d.yaml")
    lab.fly_until(lambda: init.poll() is not None)
    assert list(load_deployment(lab.folder / "d.yaml").sensors) == ["a"]
    assert "own outputs: /fused; /tf, body base_link" in (lab.folder / "d.yaml").read_text()
