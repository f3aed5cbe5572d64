"""What a program written against a release uses is still there."""

import ast
import json
import runpy

import pytest

from privkf_ros import api
from support import surface
from support.command import privkf
from support.paths import ROOT
from support.release import STORED, stored

RELEASED = stored("surface.json")
LAUNCH_FILES = sorted(file.name for file in (STORED / "launch").glob("*.py"))


def test_the_python_example_runs(capsys):
    example = runpy.run_path(STORED / "example.py")
    assert capsys.readouterr().out.strip() == "x = 1.98 m, vx = 1.00 m/s"
    estimate, deployment = example["last"], example["deployment"]
    assert (estimate.stamp, estimate.state.shape, estimate.covariance.shape) == (
        2980 * 10**6,
        (6,),
        (6, 6),
    )
    assert estimate.position_covariance.shape == estimate.velocity_covariance.shape == (3, 3)
    assert (deployment.protocol, deployment.rate) == ("sensors", 50)
    assert (deployment.frame, deployment.child_frame) == ("map", "base_link")
    assert example["estimator"].dropped == {party: {} for party in deployment.parties}
    assert (type(estimate), type(deployment)) == (api.Estimate, api.Deployment)
    with pytest.raises(api.PrivkfError):
        api.parse_deployment({})


def test_signatures():
    today = surface.python_api()
    assert surface.missing(RELEASED["python_api"], today) == []
    for function, parameters in RELEASED["python_api"].items():
        added = [each for name, each in today[function].items() if name not in parameters]
        assert all(len(each) == 3 for each in added), "a new parameter needs a default"


def test_commands_and_flags():
    assert surface.missing(RELEASED["commands"], surface.commands()) == []


def test_executables_and_installed_files():
    assert surface.missing(RELEASED["executables"], surface.executables(ROOT)) == []
    # The docs have users name these by their paths.
    for name in ("query", "query_nav2", "query_px4", "robot_localization"):
        assert (ROOT / f"config/{name}.yaml").is_file()
    assert (ROOT / "privkf_ros/nodes/fast_discovery.xml").is_file()


@pytest.mark.parametrize("name", LAUNCH_FILES)
def test_launch_arguments(name):
    then, today = (surface.launch_arguments(root / "launch" / name) for root in (STORED, ROOT))
    assert len(then) >= 4
    assert surface.missing(then, today) == []
    assert None not in [today[argument] for argument in today.keys() - then.keys()]


@pytest.mark.parametrize("name", LAUNCH_FILES)
def test_a_copy_of_a_launch_file_finds_what_it_imports(name):
    """`cli/test_launch.py` runs the copies, but only where `launch_ros` is installed."""
    (ours,) = [
        node
        for node in ast.parse((STORED / "launch" / name).read_text()).body
        if isinstance(node, ast.ImportFrom) and node.module.startswith("privkf_ros")
    ]
    module = ast.parse((ROOT / f"{ours.module.replace('.', '/')}.py").read_text())
    defined = {node.name for node in module.body if isinstance(node, ast.FunctionDef)}
    assert {alias.name for alias in ours.names} <= defined


@pytest.mark.parametrize("name", sorted(file.name for file in (STORED / "msg").iterdir()))
def test_messages_keep_their_fields(name):
    then, today = (surface.message_fields(root / "msg" / name) for root in (STORED, ROOT))
    assert today == then


@pytest.mark.parametrize("name", RELEASED["audit"])
def test_the_audits_json_fields(name, capsys):
    assert privkf("audit", STORED / f"config/{name}.yaml", "--json") == 0
    today = surface.shape(json.loads(capsys.readouterr().out))
    assert surface.missing(RELEASED["audit"][name], today) == []
