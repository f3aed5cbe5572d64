"""Where a table keeps its times and poses."""

import itertools
import re
import statistics
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal

from privkf_ros.errors import PrivkfError
from privkf_ros.recordings.tables.cells import Cells, Row, is_data
from privkf_ros.recordings.tracks import TABLE_TOPIC
from privkf_ros.stamps import NANOSECONDS

SECONDS = Decimal(NANOSECONDS)
TIME_UNITS = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), SECONDS),
    **dict.fromkeys(("ms", "msec", "milliseconds"), Decimal(10**6)),
    **dict.fromkeys(("us", "\xb5s", "\u03bcs", "usec", "microseconds"), Decimal(10**3)),
    **dict.fromkeys(("ns", "nsec", "nanoseconds"), Decimal(1)),
}
_PREFIXES = {"": 1.0, "centi": 0.01, "milli": 0.001}
LENGTH_UNITS = {"m": 1.0, "cm": 0.01, "mm": 0.001, "ft": 0.3048, "in": 0.0254} | {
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

    def read(self, cells: Cells, row: Row) -> int | None:
        time = cells.time(row, self.column, self.unit)
        if time is not None and self.nanoseconds is not None:
            time += cells.time(row, self.nanoseconds, Decimal(1)) or 0
        return None if time is None else time - round(self.origin * self.unit)


@dataclass(frozen=True)
class PoseColumns:
    """The columns of one pose in each row."""

    position: Sequence[int]
    quaternion: Sequence[int] = ()  # x, y, z, w
    rotation_vector: Sequence[int] = ()
    radians: float = 1.0  # for each unit of `rotation_vector`
    velocity: Sequence[int] = ()
    covariance: Sequence[int] = ()  # all 36, row by row
    stamp: TimeColumn | None = None  # where it differs from the row's time
    scale: float | None = None
    topic: str = TABLE_TOPIC
    body: str | None = None
    body_column: int | None = None


@dataclass(frozen=True)
class TableLayout:
    """How to read the rows after `header`."""

    time: TimeColumn
    poses: Sequence[PoseColumns]
    first_line: int
    header: Row | None = None
    is_sparse: bool = False  # a row holds only some of the poses, so an empty one is no dropout
    ends_at_title: bool = False  # another section may follow
    up: str | None = None


def infer_time_unit(cells: Cells, column: int) -> Decimal:
    """Tell the unit of an unlabelled time from its size, or say that it is ambiguous."""
    rows = [row for row in cells.head if is_data(row.cells)]
    times = [time for row in rows if (time := cells.time(row, column, SECONDS)) is not None]
    size = statistics.median_low(times or [0]) // NANOSECONDS
    # Unix time is about 1e9 s, so each finer unit has a size of its own.
    for least, unit in ((10**17, "ns"), (10**14, "us"), (5 * 10**11, "ms")):
        if size >= least:
            return TIME_UNITS[unit]
    steps = [later - time for time, later in itertools.pairwise(times) if later > time]
    is_whole = all(re.fullmatch(r"\d*", row.at(column)) for row in rows)
    if is_whole and steps and (step := statistics.median_low(steps) // NANOSECONDS) > 2:
        raise PrivkfError(
            f"{cells.path}: the time in column {column + 1} rises by {step} for each row, and its "
            "unit is not given; name it in a header line, such as `t [ms], x, y, z`"
        )
    return SECONDS
