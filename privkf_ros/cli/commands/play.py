"""`privkf play`."""

import argparse
import sys
import time

from privkf_ros.cli.flights import flight_for
from privkf_ros.deployment.loader import load_deployment
from privkf_ros.deployment.settings import POSITION, RANGE
from privkf_ros.errors import PrivkfError
from privkf_ros.recordings.attitudes import attitude_track
from privkf_ros.recordings.selection import first_choices, fitting_tracks
from privkf_ros.recordings.tracks import TABLE_TOPIC, Track
from privkf_ros.replay.matching import TrackMatcher
from privkf_ros.replay.scenario import range_names
from privkf_ros.runner import stopping
from privkf_ros.runner.ros_check import require_ros
from privkf_ros.stamps import NANOSECONDS

# Between two laps, so that the last samples of one are through before the next begins.
_LAP_PAUSE = 0.2
_POLL = 0.02  # seconds between looks for a signal


def run(arguments: argparse.Namespace) -> int:
    """Play to the end, or until a signal comes."""
    if arguments.deployment and arguments.topic:
        raise PrivkfError("--deployment names its own topics; leave out --topic")
    ranges = {*range_names(arguments.deployment), arguments.topic or ""}
    recording = flight_for(arguments.flight, arguments, ranges)
    matcher = TrackMatcher(recording)
    topics = _topics(arguments, matcher)
    for track in topics:
        is_of_a_bag = track.topic in recording.all_types
        if not is_of_a_bag and (fault := matcher.surveys[track].time_fault):
            raise PrivkfError(f"{recording.name}: {fault}")
    for warning in matcher.warnings:
        print(f"privkf: warning: {warning}", file=sys.stderr)
    require_ros()
    should_stop = stopping.defer_signals()
    from privkf_ros.nodes.playback.player import Player
    from privkf_ros.nodes.plumbing.domain_node import DomainNode

    def pause(seconds: float) -> None:
        end = time.monotonic() + seconds
        while time.monotonic() < end and not should_stop():
            time.sleep(_POLL)

    domain = DomainNode("privkf_play", arguments.ros_args)
    try:
        player = Player(domain, recording, matcher.surveys, topics, clock=arguments.clock)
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


def _topics(arguments: argparse.Namespace, matcher: TrackMatcher) -> dict[Track, str | None]:
    """Give the tracks to play, each with the topic that the user has given it, if any."""
    recording, surveys = matcher.recording, matcher.surveys
    topic, body = arguments.topic, arguments.body
    if arguments.deployment:
        deployment = load_deployment(arguments.deployment)
        inputs = matcher.inputs_of(deployment, body, str(arguments.deployment))
        of_attitudes: dict[Track, str | None] = {
            attitude_track(recording, surveys, deployment, sensor): sensor.input.attitude_topic
            for sensor in deployment.sensors.values()
            if sensor.input.attitude_topic
        }
        return of_attitudes | {
            track: deployment.sensors[name].input.topic for name, track in inputs.items()
        }
    fitting = fitting_tracks(recording, surveys, topic, body)
    tracks = first_choices(surveys, [track for track in fitting if track.measures == POSITION])
    if topic is None:  # no twist, which may be a command to a real vehicle
        tracks += [t for t in fitting if t.measures == RANGE or surveys[t].is_geodetic]
    if not tracks and topic:
        tracks = fitting
    if not tracks:
        tracks = [matcher.pick(topic, body)]
    topics: dict[Track, str | None] = dict.fromkeys(tracks)
    if recording.names_topics:
        return topics
    poses = [track for track in topics if topic or track.topic == TABLE_TOPIC]
    for track in poses:
        name = topic or track.topic
        topics[track] = f"{name}/{track.body}" if track.body and len(poses) > 1 else name
    return topics
