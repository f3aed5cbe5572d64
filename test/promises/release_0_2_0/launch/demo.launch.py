"""Fly a simulated quadrotor through the nodes, as `privkf demo` does."""

from launch import LaunchDescription
from launch.actions import OpaqueFunction

from privkf_ros.cli.launching import optional, start_demo


def generate_launch_description() -> LaunchDescription:
    """Declare the arguments."""
    return LaunchDescription(
        [
            optional("protocol", "sensors (Protocol 1) or groups (Protocol 2)", default="sensors"),
            optional("seconds", "How long to fly", default="20"),
            optional("fault", "Make one sensor fail: jump, drift, freeze or origin"),
            optional("out", "The folder for the results; else a new one in the working directory"),
            optional("namespace", "The namespace of the nodes and of their relative topics"),
            OpaqueFunction(function=start_demo),
        ]
    )
