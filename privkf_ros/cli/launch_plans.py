"""What each launch file starts, worked out from its arguments. Nothing here needs `launch`."""

import atexit
import os
import shutil
import tempfile
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TypeAlias

from privkf_ros.cli.arguments import parse_arguments
from privkf_ros.cli.launch_arguments import errors_with_arguments, ignored_arguments
from privkf_ros.cli.scenarios import new_folder, scenario_for
from privkf_ros.errors import PrivkfError
from privkf_ros.hosting.endpoints import Endpoints
from privkf_ros.replay.results.folder import check_folder
from privkf_ros.runner.processes import SAFE_IMPORTS
from privkf_ros.runner.roster import NodeSpec, Testbed, roster
from privkf_ros.runner.throwaway import throwaway_nodes

# By name. A user's copy of a launch file may declare fewer of them.
Arguments: TypeAlias = Mapping[str, str]

_REPLAY_FLAGS = (
    "deployment",
    "topic",
    "body",
    "truth",
    "simulate",
    "noise",
    "speed",
    "seconds",
    "units",
    "time_unit",
)
_DEMO_FLAGS = ("protocol", "seconds", "fault")
_PLAYER_ARGUMENTS = ("out", "namespace")
_TESTBED_ARGUMENTS = (
    "deployment",
    "keys",
    "only",
    "namespace",
    "use_sim_time",
    "params_file",
    "sealed_domain",
    "sealed_peers",
    "listen",
    "connect",
    "zenoh_config",
    "open_plain_side",
    "remap",
)


@dataclass(frozen=True)
class Plan:
    """The nodes, and for a replay the `privkf` command that plays to them and ends the launch."""

    nodes: Sequence[NodeSpec]
    player: Sequence[str] = ()
    environment: Mapping[str, str] = field(default_factory=dict)
    warnings: Sequence[str] = ()


def plan_testbed(given: Arguments) -> Plan:
    """Plan testbed.launch.py."""
    return _plan(given, _TESTBED_ARGUMENTS, _testbed)


def plan_demo(given: Arguments) -> Plan:
    """Plan demo.launch.py."""
    return _plan(given, [*_DEMO_FLAGS, *_PLAYER_ARGUMENTS], _demo)


def plan_replay(given: Arguments) -> Plan:
    """Plan replay.launch.py."""
    return _plan(given, ["flight", *_REPLAY_FLAGS, *_PLAYER_ARGUMENTS], _replay)


def _plan(given: Arguments, declared: Sequence[str], make: Callable[[Arguments], Plan]) -> Plan:
    with errors_with_arguments(declared):
        return replace(make(given), warnings=ignored_arguments(given, declared))


def _testbed(given: Arguments) -> Plan:
    domain = given["sealed_domain"]
    if domain and not domain.isdecimal():
        raise PrivkfError("sealed_domain: expected a number from 0 to 232")
    config = _optional_path(given, "zenoh_config")
    testbed = Testbed(
        deployment=Path(given["deployment"]).expanduser(),
        keys=Path(given["keys"]).expanduser(),
        only=[given["only"]],
        namespace=given["namespace"],
        use_sim_time=_flag(given, "use_sim_time"),
        params_file=_optional_path(given, "params_file"),
        sealed_domain=int(domain) if domain else None,
        sealed_peers=given["sealed_peers"],
        ros_args=_remappings(given.get("remap", "")),
        endpoints=Endpoints(given.get("listen", ""), given.get("connect", ""), config),
        open_plain_side=_flag(given, "open_plain_side"),
    )
    return Plan(roster(testbed))


def _demo(given: Arguments) -> Plan:
    return _with_player(given, ["demo"], _DEMO_FLAGS)


def _replay(given: Arguments) -> Plan:
    is_one_file = Path(given["flight"]).expanduser().exists()
    names = [given["flight"]] if is_one_file else given["flight"].split(",")
    files = [str(Path(name).expanduser().absolute()) for name in names]
    return _with_player(given, ["replay", *files], _REPLAY_FLAGS)


def _with_player(given: Arguments, command: list[str], flags: tuple[str, ...]) -> Plan:
    out = _optional_path(given, "out") or new_folder(command[0])
    check_folder(out)
    values = {flag: given[flag] for flag in flags if given.get(flag)} | {"out": str(out)}
    if deployment := _optional_path(values, "deployment"):
        values["deployment"] = str(deployment)
    command = [*command, *(f"--{flag.replace('_', '-')}={value}" for flag, value in values.items())]
    folder = Path(tempfile.mkdtemp(prefix="privkf-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    document = scenario_for(parse_arguments(command)).document
    nodes = throwaway_nodes(document, folder, given["namespace"])
    # The user's domain, so that their tools see the topics; but by default only on this host.
    reach = os.environ.get("ROS_AUTOMATIC_DISCOVERY_RANGE", "LOCALHOST")
    environment = {"ROS_AUTOMATIC_DISCOVERY_RANGE": reach, **SAFE_IMPORTS}
    namespace = given["namespace"]
    if not namespace.startswith("/"):  # below that of PushRosNamespace, as the nodes are
        namespace = f"{given.get('ros_namespace', '').rstrip('/')}/{namespace}"
    return Plan(nodes, [*command, f"--attach={namespace.rstrip('/')}"], environment)


def _optional_path(given: Arguments, name: str) -> Path | None:
    return Path(given[name]).expanduser() if given.get(name) else None


def _remappings(listed: str) -> list[str]:
    rules = listed.replace(",", " ").split()
    if any(rule.count(":=") != 1 for rule in rules):
        raise PrivkfError("remap: expected FROM:=TO, with commas between, as in /tf:=tf")
    return [word for rule in rules for word in ("-r", rule)]


def _flag(given: Arguments, name: str) -> bool:
    value = given.get(name, "false").lower()
    if value not in ("true", "false", "1", "0"):
        raise PrivkfError(f"{name}: expected true or false")
    return value in ("true", "1")
