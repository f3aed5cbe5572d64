"""What the launch files start, from their own defaults. `test_launch.py` needs `launch_ros`."""

import json
import re

import pytest

from privkf_ros.cli import launch_plans
from privkf_ros.errors import PrivkfError
from privkf_ros.runner.processes import PRIVKF, Processes, node_commands
from privkf_ros.runner.ros_check import has_ros
from support.bags import POSE_STAMPED, write_bag
from support.paths import ROOT
from support.release import RELEASE_0_2, RELEASES
from support.surface import launch_arguments

LAB = {"deployment": RELEASE_0_2.folder / "config/lab.yaml", "keys": RELEASE_0_2.keys}
FOLDERS = {"today": ROOT} | {str(release): release.folder for release in RELEASES}
each_copy = pytest.mark.parametrize("folder", FOLDERS.values(), ids=FOLDERS)


def plan(name, folder=ROOT, **given):
    file = folder / f"launch/{name}.launch.py"
    assert f"OpaqueFunction(function=start_{name})" in file.read_text()
    arguments = launch_arguments(file) | {key: str(value) for key, value in given.items()}
    return getattr(launch_plans, f"plan_{name}")(arguments)


@each_copy
def test_a_testbed_starts_every_party_and_sets_only_what_it_must(folder):
    planned = plan("testbed", folder, **LAB)
    assert [(node.name, node.role) for node in planned.nodes] == [
        ("privkf_query", "query"),
        ("privkf_aggregator", "aggregator"),
        ("privkf_a", "sensor"),
        ("privkf_b", "sensor"),
    ]
    assert planned.nodes[2].parameters == {name: str(LAB[name]) for name in LAB} | {"party": "a"}
    assert (planned.player, planned.warnings) == ((), [])


def test_a_testbeds_arguments_reach_its_nodes():
    parameters, endpoint = ROOT / "config/query.yaml", "tcp/127.0.0.1:7447"
    given = {"only": "query,b", "namespace": "cf1", "params_file": parameters, "remap": "/tf:=tf"}
    flags = {"use_sim_time": "True", "open_plain_side": "1"}
    query, sensor = plan("testbed", **LAB, **given, **flags, connect=endpoint).nodes
    assert (query.party, sensor.party) == ("query", "b")
    assert (query.namespace, query.params_file) == ("cf1", parameters)
    assert query.ros_args == ["-r", "/tf:=tf"]
    assert [sensor.parameters[name] for name in (*flags, "connect")] == [True, True, endpoint]
    sealed = plan("testbed", **LAB, sealed_domain=7, sealed_peers="subnet").nodes[0].parameters
    assert (sealed["sealed_domain"], sealed["sealed_peers"]) == (7, "subnet")


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"sealed_domain": "seven"}, "sealed_domain: expected a number"),
        ({"use_sim_time": "maybe"}, "use_sim_time: expected true or false"),
        ({"remap": "/tf=tf"}, "remap: expected FROM:=TO"),
        ({"keys": ROOT / "config"}, "with only:="),
    ],
)
def test_a_mistake_names_its_argument(given, words):
    with pytest.raises(PrivkfError, match=re.escape(words)):
        plan("testbed", **LAB | given)


def test_a_misspelt_argument_draws_a_warning():
    assert plan("testbed", **LAB, namespce="cf1").warnings == [
        "namespce:= is ignored; did you mean namespace:=?"
    ]


@each_copy
def test_a_replays_arguments_reach_its_player(folder, tmp_path):
    bag, out = write_bag(tmp_path / "bag", {"/a": POSE_STAMPED}), tmp_path / "out"
    planned = plan("replay", folder, flight=bag, out=out, simulate=2, noise=0.1, namespace="cf1")
    assert planned.player[:2] == ["replay", str(bag)]
    assert {"--simulate=2", "--noise=0.1", f"--out={out}", "--attach=/cf1"} < {*planned.player}
    assert [node.role for node in planned.nodes] == ["query", "aggregator", "sensor", "sensor"]
    assert planned.warnings == []


def test_a_replay_takes_several_files(tmp_path):
    bags = [str(write_bag(tmp_path / name, {f"/{name}": POSE_STAMPED})) for name in "ab"]
    planned = plan("replay", flight=",".join(bags), topic="/b", out=tmp_path / "out")
    assert planned.player[:3] == ["replay", *bags]


@pytest.mark.ros
@pytest.mark.skipif(not has_ros(), reason="it starts nodes")
def test_the_demos_player_flies_through_its_nodes(tmp_path):
    planned = plan("demo", seconds=1, out=tmp_path / "out", namespace="cf1")
    commands = node_commands(planned.nodes) | {"player": [*PRIVKF, *planned.player]}
    with Processes(commands, planned.environment) as processes:
        assert processes.running["player"].wait(120) == 0
    assert json.loads((tmp_path / "out/summary.json").read_text())["estimates"] == 50
