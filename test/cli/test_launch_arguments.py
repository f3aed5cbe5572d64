import pytest

from privkf_ros.cli.launch_arguments import errors_with_arguments, ignored_arguments
from privkf_ros.errors import PrivkfError
from privkf_ros.runner import roster
from support.command import write_yaml
from support.rig import sensors

DECLARED = ["only", "namespace", "zenoh_config", "out", "simulate", "topic", "body"]


def test_a_missing_key_names_the_launch_argument(tmp_path):
    testbed = roster.Testbed(write_yaml(tmp_path / "lab.yaml", {"sensors": sensors(1)}), tmp_path)
    with (
        pytest.raises(PrivkfError, match=r"own host with only:=$"),
        errors_with_arguments(DECLARED),
    ):
        roster.roster(testbed)


@pytest.mark.parametrize(
    ("for_a_command", "for_a_launch_file"),
    [
        ("pass it with --zenoh-config (docs)", "pass it with zenoh_config:= (docs)"),
        ("give --out a new folder", "give out:= a new folder"),
        ("add --simulate COUNT", "add simulate:=COUNT"),
        ("--topic /a --body cf1 | --body quad", "topic:=/a body:=cf1 | body:=quad"),
        ("/lab/a--only/b: add --offline now", "/lab/a--only/b: add --offline now"),
    ],
)
def test_flags_become_arguments(for_a_command, for_a_launch_file):
    with pytest.raises(PrivkfError) as caught, errors_with_arguments(DECLARED):
        raise PrivkfError(for_a_command)
    assert str(caught.value) == for_a_launch_file


def test_a_misspelt_argument_is_named_and_an_including_files_own_are_not():
    given = ["only", "ony", "publish_rate", "ros_namespace", "use_namespace", "map"]
    assert ignored_arguments(given, DECLARED) == [
        "ony:= is ignored; did you mean only:=?",
        "publish_rate:= is ignored; it is a node's parameter, so use params_file:=",
    ]
