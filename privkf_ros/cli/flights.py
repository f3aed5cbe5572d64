"""Open the flight that a command line names."""

import argparse
from collections.abc import Collection
from pathlib import Path

from privkf_ros.recordings.reader import open_flight
from privkf_ros.recordings.tracks import Hints, Recording


def flight_for(
    first: str,
    arguments: argparse.Namespace,
    ranges: Collection[str] = (),
    clock_of: str | None = None,
) -> Recording:
    """`ranges` and `clock_of` are as in `Hints`."""
    hints = Hints(arguments.time_unit, ranges, arguments.columns, arguments.clock_offset, clock_of)
    return open_flight(list(map(Path, [first, *arguments.more_files])), hints)
