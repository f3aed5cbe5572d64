"""Find a table's times by their columns' names."""

import re

from privkf_ros.errors import PrivkfError
from privkf_ros.recordings.tables.cells import Cells, Row
from privkf_ros.recordings.tables.columns import (
    SECONDS,
    TIME_UNITS,
    DayAndTime,
    TimeColumn,
    unlabelled_time,
)
from privkf_ros.recordings.tables.names import Name

_TIMES = ("time", "t", "timestamp", "stamp", "times", "seconds", "sec", "secs")
_TIME_OF_DAY = re.compile(r"\d\d?:\d\d:\d\d([.,]\d+)?")
_NANOSECONDS = {("nanosec",), ("nsec",), ("nsecs",)}


def header_stamp(cells: Cells, names: list[Name]) -> TimeColumn | None:
    """Find a header's stamp: one column, or seconds and nanoseconds."""
    by_ending = {name.words[-2:]: name for name in reversed(names)}
    seconds = by_ending.get(("stamp", "sec")) or by_ending.get(("stamp", "secs"))
    if seconds:
        rest = next((by_ending[e] for e in by_ending if e[-1:] in _NANOSECONDS), None)
        return TimeColumn(seconds.column, SECONDS, rest.column if rest else None)
    whole = by_ending.get(("header", "stamp"))
    return _time_column(cells, whole) if whole else None


def row_times(names: list[Name]) -> list[Name]:
    """List the columns that may hold a row's time, the likeliest first."""
    found = [n for word in _TIMES for n in names if n.words in ((word,), ("time", word))]
    return found + [n for n in names if {"time", "timestamp"} & set(n.words[-1:])]


def row_time(cells: Cells, header: Row, names: list[Name]) -> TimeColumn:
    """Give the column of a row's time; or, if there is none, the header's stamp."""
    if not (found := row_times(names)):
        if stamp := header_stamp(cells, names):
            return stamp
        raise PrivkfError(
            f"{cells.path}: line {header.line} names no time column; expected one such as `t`, "
            "`time` or `timestamp`, or --columns t=NAME"
        )
    days = [name.column for name in names if name.words == ("date",)]
    if days and any(_TIME_OF_DAY.fullmatch(row.at(found[0].column)) for row in cells.data):
        return DayAndTime(found[0].column, SECONDS, day=days[0])
    rest = [name.column for name in names if name.words in _NANOSECONDS]
    if rest and found[0].words[0] in ("sec", "secs", "seconds"):
        return TimeColumn(found[0].column, SECONDS, rest[0])
    return _time_column(cells, found[0])


def _time_column(cells: Cells, name: Name) -> TimeColumn:
    is_rostopic = name.text.lower() == "%time" or name.words[0] == "field"
    # Its times are whole nanoseconds; a fraction shows a table that was edited since.
    is_whole = all(re.fullmatch(r"\d*|.*[a-z].*", row.at(name.column)) for row in cells.head)
    unit = TIME_UNITS.get("ns" if is_rostopic and is_whole else name.unit)
    return TimeColumn(name.column, unit) if unit else unlabelled_time(cells, name.column)
