"""What a program written against a release uses is still there."""

import ast
import json
import re
import runpy

import pytest
from packaging.version import Version

import privkf_ros
from privkf_ros import api
from support import surface
from support.command import privkf
from support.paths import ROOT
from support.release import RELEASES, each_release, in_each_release

each_launch_file = in_each_release(lambda release: release.names("launch/*.py"))


def test_the_package_has_one_version_and_it_is_no_releases():
    (listed,) = re.findall(r"<version>(.*)</version>", (ROOT / "package.xml").read_text())
    assert listed == privkf_ros.__version__
    assert Version(listed) > max(Version(release.version) for release in RELEASES)


@each_release
def test_the_python_example_runs(release, capsys):
    example = runpy.run_path(release.folder / "example.py")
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


@each_release
def test_signatures(release):
    then, today = release.stored("surface.json")["python_api"], surface.python_api()
    assert surface.missing(then, today) == []
    for function, parameters in then.items():
        added = [each for name, each in today[function].items() if name not in parameters]
        assert all(len(each) == 3 for each in added), "a new parameter needs a default"


@each_release
def test_commands_and_flags(release):
    assert surface.missing(release.stored("surface.json")["commands"], surface.commands()) == []


@each_release
def test_executables_and_installed_files(release):
    assert (
        surface.missing(release.stored("surface.json")["executables"], surface.executables(ROOT))
        == []
    )
    # The docs have users name these by their paths.
    for name in [*release.names("config/query*.yaml"), "robot_localization.yaml"]:
        assert (ROOT / "config" / name).is_file()
    assert (ROOT / "privkf_ros/nodes/fast_discovery.xml").is_file()


@each_launch_file
def test_launch_arguments(release, name):
    then, today = (
        surface.launch_arguments(root / "launch" / name) for root in (release.folder, ROOT)
    )
    assert len(then) >= 4
    assert surface.missing(then, today) == []
    assert None not in [today[argument] for argument in today.keys() - then.keys()]


@each_launch_file
def test_a_copy_of_a_launch_file_finds_what_it_imports(release, name):
    """`cli/test_launch.py` runs the copies, but only where `launch_ros` is installed."""
    (ours,) = [
        node
        for node in ast.parse((release.folder / "launch" / name).read_text()).body
        if isinstance(node, ast.ImportFrom) and node.module.startswith("privkf_ros")
    ]
    module = ast.parse((ROOT / f"{ours.module.replace('.', '/')}.py").read_text())
    defined = {node.name for node in module.body if isinstance(node, ast.FunctionDef)}
    assert {alias.name for alias in ours.names} <= defined


@in_each_release(lambda release: release.names("msg/*.msg"))
def test_messages_keep_their_fields(release, name):
    then, today = (surface.message_fields(root / "msg" / name) for root in (release.folder, ROOT))
    assert today == then


@in_each_release(lambda release: release.stored("surface.json")["audit"])
def test_the_audits_json_fields(release, name, capsys):
    assert privkf("audit", release.folder / f"config/{name}.yaml", "--json") == 0
    today = surface.shape(json.loads(capsys.readouterr().out))
    assert surface.missing(release.stored("surface.json")["audit"][name], today) == []
