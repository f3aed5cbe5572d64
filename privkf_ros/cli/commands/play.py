"""`privkf play`."""

import argparse
import time

from privkf_ros.errors import PrivkfError
from privkf_ros.recordings.reader import open_recording
from privkf_ros.recordings.selection import fitting_tracks, select_track
from privkf_ros.recordings.survey import survey
from privkf_ros.runner import stopping
from privkf_ros.runner.ros_check import require_ros
from privkf_ros.stamps import NANOSECONDS

# Between two laps, so that the last samples of one are through before the next begins.
_LAP_PAUSE = 0.2


def run(arguments: argparse.Namespace) -> int:
    """Play to the end, or until a signal comes."""
    recording = open_recording(arguments.flight)
    surveys = survey(recording.name, recording.records())
    topic, body = arguments.topic, arguments.body
    tracks = fitting_tracks(surveys, topic, body) or [
        select_track(recording.name, surveys, topic, body)
    ]
    for track in tracks:
        if not recording.types and (fault := surveys[track].time_fault):
            raise PrivkfError(f"{recording.name}: {fault}")
    require_ros()
    should_stop = stopping.defer_signals()
    from privkf_ros.nodes.playback.player import Player
    from privkf_ros.nodes.plumbing.domain_node import DomainNode

    def pause(seconds: float) -> None:
        end = time.monotonic() + seconds
        while time.monotonic() < end and not should_stop():
            time.sleep(0.02)

    domain = DomainNode("privkf_play", arguments.ros_args)
    try:
        chosen = {track: surveys[track] for track in tracks}
        player = Player(domain, recording, chosen, table_topic=topic, clock=arguments.clock)
        for name, type_name in player.topics.items():
            print(f"Publishing {name} as {type_name}", flush=True)
        if player.shift:
            print(f"Its times are moved by {player.shift // NANOSECONDS} s, to fit ROS stamps.")
        pause(arguments.delay)
        while not should_stop():
            player.play(arguments.speed, should_stop)
            pause(_LAP_PAUSE)
            if not arguments.loop:
                break
    finally:
        domain.close()
    return 0
