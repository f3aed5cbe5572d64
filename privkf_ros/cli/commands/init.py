"""`privkf init`."""

import argparse
import re
import shlex
import sys
from pathlib import Path

from privkf_ros.cli.flights import flight_for
from privkf_ros.deployment.sensor_section import TOPIC_PATTERN
from privkf_ros.errors import PrivkfError
from privkf_ros.recordings.survey import Surveys, survey
from privkf_ros.recordings.tracks import Recording
from privkf_ros.replay.drafting.draft import DraftOptions, draft_deployment
from privkf_ros.runner import stopping
from privkf_ros.runner.ros_check import require_ros
from privkf_ros.text import readable


def run(arguments: argparse.Namespace) -> int:
    """Write the draft. A file that exists is never overwritten."""
    source, others = arguments.source, arguments.more_files
    out = arguments.out
    if out and out.exists():
        raise PrivkfError(f"{out}: exists already; give --out a new file")
    is_topic = source.startswith("/") and re.fullmatch(TOPIC_PATTERN, source)
    if (source == "live" or is_topic) and not others and not Path(source).exists():
        name = "the live graph"
        recording, surveys = _from_graph(source if is_topic else None, arguments.seconds)
    else:
        name = ", ".join(readable(Path(each).name) for each in (source, *others))
        ranges = [anchor for anchor, _ in arguments.anchor]
        recording = flight_for(source, arguments, ranges, arguments.reference)
        surveys = survey(recording)
    if flags := _reading_flags(arguments):
        recording.note(f"give {flags} to replay and play too")
    options = DraftOptions(arguments.reference, arguments.anchor)
    draft, notes = draft_deployment(name, recording, surveys, options)
    for note in notes:
        print(f"privkf: warning: {note}", file=sys.stderr)
    if out is None:
        sys.stdout.write(draft)
        return 0
    try:
        with out.open("x", encoding="utf-8") as file:
            file.write(draft)
    except OSError as error:
        raise PrivkfError(f"{out}: cannot be written: {error.strerror}") from None
    print(f"Wrote {out}. Check it, then: privkf keygen {out} --keys keys")
    return 0


def _reading_flags(arguments: argparse.Namespace) -> str:
    flags = ["--time-unit", arguments.time_unit] if arguments.time_unit else []
    for flag, pairs in (
        ("--columns", arguments.columns),
        ("--clock-offset", arguments.clock_offset),
    ):
        if pairs:
            flags += [flag, *(f"{name}={value}" for name, value in pairs)]
    return shlex.join(flags)


def _from_graph(topic: str | None, seconds: float) -> tuple[Recording, Surveys]:
    require_ros()
    should_stop = stopping.defer_signals()
    from privkf_ros.nodes.playback.graph_survey import GraphListener
    from privkf_ros.nodes.plumbing.domain_node import DomainNode

    domain = DomainNode("privkf_init")
    listener = GraphListener(domain, topic)
    try:
        listener.listen(seconds, should_stop)
        return listener, survey(listener)
    except PrivkfError:
        what = f"{topic} is no file, and no pose came on such a topic" if topic else "no pose came"
        absent = "".join(f"; {name} is not installed here" for name in listener.not_installed)
        raise PrivkfError(f"{what} in {seconds:g} s{absent}; check ROS_DOMAIN_ID") from None
    finally:
        domain.close()
