"""Play a recorded flight through the nodes, as `privkf replay` does."""

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction

from privkf_ros.cli.launching import optional, start_replay


def generate_launch_description() -> LaunchDescription:
    """Declare the arguments."""
    return LaunchDescription(
        [
            DeclareLaunchArgument(
                "flight",
                description="A bag, a table or a flight log; or several, with commas between",
            ),
            optional("deployment", "The deployment file; else one is made for the flight's track"),
            optional("topic", "The track's topic, if the flight has several"),
            optional("body", "The track's rigid body, if the topic has several"),
            optional("truth", "The topic, body or sensor to score against"),
            optional("units", "Of a track that does not state them: m, cm or mm"),
            optional("time_unit", "Of a table that does not state it: s, ms, us or ns"),
            optional("simulate", "Derive this many noisy sensors from the track"),
            optional("noise", "Their standard deviation, in metres"),
            optional("speed", "How many times faster than recorded", default="1"),
            optional("seconds", "Stop after this much of the flight"),
            optional("out", "The folder for the results; else a new one in the working directory"),
            optional("namespace", "The namespace of the nodes and of their relative topics"),
            OpaqueFunction(function=start_replay),
        ]
    )
