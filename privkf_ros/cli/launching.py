"""Turn the launch files' plans into actions. They start the same nodes as the commands."""

from collections.abc import Mapping
from typing import Any

from launch.actions import DeclareLaunchArgument, ExecuteProcess, LogInfo, Shutdown
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from privkf_ros.cli.launch_plans import Plan, plan_demo, plan_replay, plan_testbed
from privkf_ros.runner.processes import PRIVKF
from privkf_ros.runner.roster import NodeSpec


def optional(name: str, description: str, default: str = "") -> Any:
    """Declare an argument that may be left out."""
    return DeclareLaunchArgument(name, default_value=default, description=description)


def start_testbed(context: Any) -> list[Any]:
    """Give the nodes of testbed.launch.py."""
    return _actions(plan_testbed(context.launch_configurations))


def start_demo(context: Any) -> list[Any]:
    """Give the nodes and the player of demo.launch.py."""
    return _actions(plan_demo(context.launch_configurations))


def start_replay(context: Any) -> list[Any]:
    """Give the nodes and the player of replay.launch.py."""
    return _actions(plan_replay(context.launch_configurations))


def _actions(plan: Plan) -> list[Any]:
    actions = [LogInfo(msg=f"privkf: warning: {warning}") for warning in plan.warnings]
    actions += [_node(spec, plan.environment) for spec in plan.nodes]
    if plan.player:
        player = ExecuteProcess(
            cmd=[*PRIVKF, *plan.player],
            name=plan.player[0],
            additional_env=dict(plan.environment),
            output="screen",
            on_exit=Shutdown(reason="the flight is over"),
        )
        actions.append(player)
    return actions


def _node(spec: NodeSpec, environment: Mapping[str, str]) -> Any:
    # With their types: a party called `on` would else be read as YAML.
    parameters = {k: ParameterValue(v, value_type=type(v)) for k, v in spec.parameters.items()}
    files = [spec.params_file] if spec.params_file else []
    return Node(
        package="privkf_ros",
        executable=spec.role,
        name=spec.name,
        namespace=spec.namespace or None,
        parameters=[*files, parameters],
        ros_arguments=list(spec.ros_args) or None,
        additional_env=dict(environment),
        output="screen",
    )
