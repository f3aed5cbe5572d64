"""Run a deployment's parties, as `privkf up` does."""

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction

from privkf_ros.cli.launching import optional, start_testbed


def generate_launch_description() -> LaunchDescription:
    """Declare the arguments."""
    return LaunchDescription(
        [
            DeclareLaunchArgument("deployment", description="The deployment file"),
            DeclareLaunchArgument("keys", description="The folder that privkf keygen wrote"),
            optional("only", "The parties to run on this host, with commas between; else all"),
            optional("namespace", "The namespace of the nodes and of their relative topics"),
            optional("use_sim_time", "Take the time from /clock", default="false"),
            optional("params_file", "A ROS parameter file for the nodes, such as query.yaml"),
            optional("sealed_domain", "The ROS domain of the sealed side; else the nodes' own"),
            optional("sealed_peers", "Hosts to find on the sealed side, with commas between"),
            optional("listen", "A Zenoh endpoint for the sealed side, such as tcp/0.0.0.0:7447"),
            optional("connect", "A Zenoh endpoint for the sealed side to call: tcp/HOST:7447"),
            optional("zenoh_config", "A Zenoh configuration file, as for TLS"),
            optional("open_plain_side", "With those, let ROS reach other hosts", default="false"),
            optional(
                "remap", "Topics to rename, with commas between: /tf:=tf,/tf_static:=tf_static"
            ),
            OpaqueFunction(function=start_testbed),
        ]
    )
