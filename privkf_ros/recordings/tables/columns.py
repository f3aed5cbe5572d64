"""Where a table keeps its times and poses."""

import statistics
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal

from privkf_ros.deployment.settings import POSITION
from privkf_ros.recordings.tables.cells import Cells, Row, is_number
from privkf_ros.recordings.tracks import TABLE_TOPIC
from privkf_ros.stamps import NANOSECONDS

SECONDS = Decimal(NANOSECONDS)
TIME_UNITS = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), SECONDS),
    **dict.fromkeys(("ms", "msec", "milliseconds"), Decimal(10**6)),
    **dict.fromkeys(("us", "\xb5s", "\u03bcs", "usec", "microseconds"), Decimal(10**3)),
    **dict.fromkeys(("ns", "nsec", "nanoseconds"), Decimal(1)),
    **dict.fromkeys(("min", "minutes"), 60 * SECONDS),
    **dict.fromkeys(("hr", "hours"), 3600 * SECONDS),
}
# The least that a Unix time counts in each of these units.
_LEAST_UNIX_TIME = {"ns": 10**17, "us": 10**14, "ms": 5 * 10**11}
_GPS_EPOCH, _WEEK = 315_964_800, 604_800  # seconds
_PREFIXES = {"": 1.0, "centi": 0.01, "milli": 0.001}
LENGTH_UNITS = {
    "m": 1.0,
    "cm": 0.01,
    "mm": 0.001,
    "ft": 0.3048,
    "in": 0.0254,
    "feet": 0.3048,
    "km": 1000.0,
} | {
    prefix + word: metres
    for prefix, metres in _PREFIXES.items()
    for word in ("meter", "meters", "metre", "metres")
}


@dataclass(frozen=True)
class TimeColumn:
    """A time is `unit` nanoseconds for each count above `origin`."""

    column: int
    unit: Decimal
    nanoseconds: int | None = None  # a second column, as in a ROS stamp
    origin: int = 0
    is_guess: bool = False  # nothing in the file bears `unit` out

    def read(self, cells: Cells, row: Row, index: int) -> int | None:
        """`index` counts the rows of data from 0."""
        time = cells.time(row, self.column, self.unit)
        if time is not None and self.nanoseconds is not None:
            time += cells.time(row, self.nanoseconds, Decimal(1)) or 0
        return None if time is None else time - round(self.origin * self.unit)


@dataclass(frozen=True)
class DayAndTime(TimeColumn):
    """A date and a time of day, or a GPS week and its seconds."""

    day: int = 0  # its column

    def read(self, cells: Cells, row: Row, index: int) -> int | None:
        day = row.at(self.day)
        if not (day and row.at(self.column)):
            return None
        if not day.isdigit():
            return cells.time(Row(row.line, [f"{day} {row.at(self.column)}"]), 0, SECONDS)
        weeks = cells.time(row, self.day, _WEEK * SECONDS)
        rest = cells.time(row, self.column, SECONDS)
        return None if weeks is None or rest is None else round(_GPS_EPOCH * SECONDS) + weeks + rest


@dataclass(frozen=True)
class TrackColumns:
    """The columns of one sample in each row."""

    values: Sequence[int]  # a position in the plane has two
    quaternion: Sequence[int] = ()  # x, y, z, w
    rotation_vector: Sequence[int] = ()
    radians: float = 1.0  # for each unit of `rotation_vector`
    rotation_matrix: Sequence[int] = ()  # row by row
    velocity: Sequence[int] = ()
    covariance: Sequence[int] = ()  # all 36, or a fix's nine, row by row
    stds: Sequence[int] = ()  # along x, y and z
    anchors: Mapping[str, Sequence[float]] = field(default_factory=dict)  # of ranges, by body
    stamp: TimeColumn | None = None  # where it differs from the row's time
    scale: float | None = None
    topic: str = TABLE_TOPIC
    body: str | None = None
    body_column: int | None = None
    measures: str = POSITION
    # For latitude, longitude and height: what brings each to degrees or to metres.
    geodetic_scales: Sequence[float] = ()
    # For each value, a column and the least that it holds where the value is valid.
    valid: Sequence[tuple[int, float]] = ()
    zeros_are_lost: bool = False

    def body_in(self, row: Row) -> str | None:
        body = self.body if self.body_column is None else row.at(self.body_column)
        return (body or "").lstrip("/") or None


@dataclass(frozen=True)
class TableLayout:
    """How to read the rows after `header`."""

    time: TimeColumn
    tracks: Sequence[TrackColumns]
    first_line: int
    header: Row | None = None
    is_sparse: bool = False  # a row holds only some of the poses, so an empty one is no dropout
    ends_at_title: bool = False  # another section may follow
    up: str | None = None
    width: int = 0  # the cells that a row may have, if the header has fewer
    is_export: bool = False  # of one vendor's system
    lone_body: str | None = None
    notes: Sequence[str] = ()
    named_columns: Sequence[str] = ()  # as in `Recording`


def unlabelled_time(cells: Cells, column: int) -> TimeColumn:
    """Unix time shows its unit by its size. Any other is left to be judged."""
    times = [time for row in cells.data if (time := cells.time(row, column, SECONDS)) is not None]
    size = statistics.median_low(times or [0]) // NANOSECONDS
    for unit, least in _LEAST_UNIX_TIME.items():
        if size >= least:
            return TimeColumn(column, TIME_UNITS[unit])
    is_date = not all(is_number(row.at(column) or "0") for row in cells.data[:1])
    return TimeColumn(column, SECONDS, is_guess=not is_date)
