"""What the launch files do. They start the same nodes as the commands."""

import atexit
import os
import shutil
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from launch.actions import DeclareLaunchArgument, ExecuteProcess, LogInfo, Shutdown
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from privkf_ros.cli.arguments import parse_arguments
from privkf_ros.cli.launch_arguments import errors_with_arguments, ignored_arguments
from privkf_ros.cli.scenarios import new_folder, scenario_for
from privkf_ros.errors import PrivkfError
from privkf_ros.hosting.endpoints import Endpoints
from privkf_ros.replay.results.folder import check_folder
from privkf_ros.runner.processes import PRIVKF, SAFE_IMPORTS
from privkf_ros.runner.roster import NodeSpec, Testbed, roster
from privkf_ros.runner.throwaway import throwaway_nodes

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


def optional(name: str, description: str, default: str = "") -> Any:
    """Declare an argument that may be left out."""
    return DeclareLaunchArgument(name, default_value=default, description=description)


def start_testbed(context: Any) -> list[Any]:
    """Give the nodes of testbed.launch.py."""
    return _start(context, _TESTBED_ARGUMENTS, _testbed)


def start_demo(context: Any) -> list[Any]:
    """Give the nodes and the player of demo.launch.py."""
    return _start(context, [*_DEMO_FLAGS, *_PLAYER_ARGUMENTS], _demo)


def start_replay(context: Any) -> list[Any]:
    """Give the nodes and the player of replay.launch.py."""
    return _start(context, ["flight", *_REPLAY_FLAGS, *_PLAYER_ARGUMENTS], _replay)


def _start(context: Any, declared: Sequence[str], actions: Callable[[Any], list[Any]]) -> list[Any]:
    warnings = ignored_arguments(context.launch_configurations, declared)
    with errors_with_arguments(declared):
        return [LogInfo(msg=f"privkf: warning: {each}") for each in warnings] + actions(context)


def _testbed(context: Any) -> list[Any]:
    given = context.launch_configurations
    # A copy of an older launch file declares fewer arguments.
    domain, config = given["sealed_domain"], given.get("zenoh_config")
    if domain and not domain.isdecimal():
        raise PrivkfError("sealed_domain: expected a number from 0 to 232")
    testbed = Testbed(
        Path(given["deployment"]).expanduser(),
        Path(given["keys"]).expanduser(),
        [given["only"]],
        given["namespace"],
        _flag(given, "use_sim_time"),
        Path(given["params_file"]).expanduser() if given["params_file"] else None,
        int(domain) if domain else None,
        given["sealed_peers"],
        ros_args=_remappings(given.get("remap", "")),
        endpoints=Endpoints(
            given.get("listen", ""),
            given.get("connect", ""),
            Path(config).expanduser() if config else None,
        ),
        open_plain_side=_flag(given, "open_plain_side"),
    )
    return [_node(spec, {}) for spec in roster(testbed)]


def _demo(context: Any) -> list[Any]:
    return _with_player(context, ["demo"], _DEMO_FLAGS)


def _replay(context: Any) -> list[Any]:
    flight = Path(context.launch_configurations["flight"]).expanduser().absolute()
    return _with_player(context, ["replay", str(flight)], _REPLAY_FLAGS)


def _remappings(listed: str) -> list[str]:
    rules = listed.replace(",", " ").split()
    if any(rule.count(":=") != 1 for rule in rules):
        raise PrivkfError("remap: expected FROM:=TO, with commas between, as in /tf:=tf")
    return [word for rule in rules for word in ("-r", rule)]


def _flag(given: Any, name: str) -> bool:
    if (value := given.get(name, "false").lower()) not in ("true", "false", "1", "0"):
        raise PrivkfError(f"{name}: expected true or false")
    return value in ("true", "1")


def _with_player(context: Any, command: list[str], flags: tuple[str, ...]) -> list[Any]:
    given = context.launch_configurations
    out = Path(given["out"]).expanduser() if given["out"] else new_folder(command[0])
    check_folder(out)
    values = {flag: given[flag] for flag in flags if given.get(flag)} | {"out": str(out)}
    if "deployment" in values:
        values["deployment"] = str(Path(values["deployment"]).expanduser())
    command = [*command, *(f"--{flag.replace('_', '-')}={value}" for flag, value in values.items())]
    folder = Path(tempfile.mkdtemp(prefix="privkf-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    document = scenario_for(parse_arguments(command)).document
    specs = throwaway_nodes(document, folder, given["namespace"])
    # The user's domain, so that their tools see the topics; but by default only on this host.
    reach = os.environ.get("ROS_AUTOMATIC_DISCOVERY_RANGE", "LOCALHOST")
    environment = {"ROS_AUTOMATIC_DISCOVERY_RANGE": reach, **SAFE_IMPORTS}
    namespace = given["namespace"]
    if not namespace.startswith("/"):  # below that of PushRosNamespace, as the nodes are
        namespace = f"{given.get('ros_namespace', '').rstrip('/')}/{namespace}"
    player = ExecuteProcess(
        cmd=[*PRIVKF, *command, f"--attach={namespace.rstrip('/')}"],
        name=command[0],
        additional_env=environment,
        output="screen",
        on_exit=Shutdown(reason="the flight is over"),
    )
    return [*(_node(spec, environment) for spec in specs), player]


def _node(spec: NodeSpec, environment: dict[str, str]) -> Any:
    # With their types: a party called `on` would else be read as YAML.
    parameters = {k: ParameterValue(v, value_type=type(v)) for k, v in spec.parameters.items()}
    return Node(
        package="privkf_ros",
        executable=spec.role,
        name=spec.name,
        namespace=spec.namespace or None,
        parameters=[*([spec.params_file] if spec.params_file else []), parameters],
        ros_arguments=list(spec.ros_args) or None,
        additional_env=environment,
        output="screen",
    )
