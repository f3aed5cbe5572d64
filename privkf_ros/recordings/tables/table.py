"""Read a text table of poses."""

import heapq
import itertools
import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from privkf_ros import rotations
from privkf_ros.errors import PrivkfError
from privkf_ros.recordings.tables.cells import Cells, Row, is_comment, is_data, is_number
from privkf_ros.recordings.tables.columns import (
    PoseColumns,
    TableLayout,
    TimeColumn,
    infer_time_unit,
)
from privkf_ros.recordings.tables.named_layout import named_layout
from privkf_ros.recordings.tables.vendor_layouts import motive_layout, vicon_layout
from privkf_ros.recordings.tracks import Record, Recording, Track
from privkf_ros.sensing.sample import Sample
from privkf_ros.stamps import NANOSECONDS
from privkf_ros.text import printable

# What the columns of a table without a header are taken for, by their number.
_UNNAMED = {
    4: PoseColumns((1, 2, 3)),
    5: PoseColumns((2, 3, 4), body_column=1),
    8: PoseColumns((1, 2, 3), (4, 5, 6, 7)),
    9: PoseColumns((2, 3, 4), (5, 6, 7, 8), body_column=1),
}
_EXPECTED = "`t x y z`, `t x y z qx qy qz qw`, either with a body after t, or a header line"


class Table(Recording):
    """A recording in any of the text formats."""

    types: Mapping[str, str] = {}
    frame_topics: Mapping[str, str] = {}

    def __init__(self, path: Path) -> None:
        self.name = str(path)
        self._cells = Cells(path)
        self._layout = _find_layout(self._cells)
        self.up = self._layout.up

    def records(self, tracks: Collection[Track] | None = None) -> Iterator[Record]:
        if tracks is None:
            return self._read(None)
        # One pass for each track, as rows may be sorted by body rather than by time.
        streams = [_in_order(self._read(track)) for track in tracks]
        return heapq.merge(*streams, key=lambda record: record.received)

    def _read(self, wanted: Track | None) -> Iterator[Record]:
        layout = self._layout
        times = (layout.time.read(self._cells, row) for row in self._data_rows())
        time = next((first for first in times if first is not None), 0)
        for row in self._data_rows():
            own_time = layout.time.read(self._cells, row)
            time = time if own_time is None else own_time
            for pose in layout.poses:
                body = pose.body if pose.body_column is None else row.at(pose.body_column)
                track = Track(pose.topic, (body or "").lstrip("/") or None)
                is_absent = layout.is_sparse and not any(map(row.at, pose.position))
                if wanted in (None, track) and not is_absent:
                    # A row without a time has no usable position either, and is counted as such.
                    yield self._record(
                        track, time, Row(row.line, []) if own_time is None else row, pose
                    )

    def _data_rows(self) -> Iterator[Row]:
        layout = self._layout
        header = layout.header.cells if layout.header else None
        width = (
            len(header)
            if header
            else max(*layout.poses[0].position, *layout.poses[0].quaternion) + 1
        )
        for row in self._cells.rows():
            if row.line < layout.first_line or row.cells == header:
                continue
            is_title = len(row.cells) < 4 and not any(map(is_number, row.cells))
            if is_title and layout.ends_at_title:
                return
            if is_title or is_comment(row.cells):
                continue
            if len(row.cells) > width and not layout.is_sparse:
                raise PrivkfError(
                    f"{self.name}: line {row.line} has {len(row.cells)} cells, not {width}; if its "
                    "commas are decimal marks, save it with semicolons between the cells"
                )
            yield row

    def _record(self, track: Track, time: int, row: Row, pose: PoseColumns) -> Record:
        def numbers(columns: Collection[int]) -> tuple[float, ...]:
            return tuple(self._cells.number(row, column) for column in columns)

        quaternion = numbers(pose.quaternion) or None
        if pose.rotation_vector:
            vector = [angle * pose.radians for angle in numbers(pose.rotation_vector)]
            quaternion = rotations.from_rotation_vector(vector)
        stamp: int | None = time
        if pose.stamp and pose.stamp != self._layout.time:
            stamp = pose.stamp.read(self._cells, row) or None
        covariance = np.reshape(numbers(pose.covariance), (6, 6)) if pose.covariance else None
        sample = Sample(stamp, time, numbers(pose.position), quaternion, covariance, pose.scale)
        return Record(track, time, sample, numbers(pose.velocity) or None)


def _find_layout(cells: Cells) -> TableLayout:
    if layout := motive_layout(cells) or vicon_layout(cells):
        return layout
    first = next((index for index, row in enumerate(cells.head) if is_data(row.cells)), None)
    above = cells.head[:first]
    for header in reversed(above):
        if layout := named_layout(cells, header):
            return layout
    if first is None:
        raise PrivkfError(f"{cells.path}: holds no rows of poses; expected {_EXPECTED}")
    return _unnamed_layout(cells, above, [row for row in cells.head if is_data(row.cells)])


def _unnamed_layout(cells: Cells, above: list[Row], rows: list[Row]) -> TableLayout:
    width = max(len(row.cells) for row in rows)
    if above and len(above[-1].cells) == width and not above[-1].cells[0].startswith("#"):
        is_sentence = all(cell.isalpha() for cell in above[-1].cells) and cells.is_spaced
        if not is_sentence and not is_number(above[-1].cells[0]):
            raise PrivkfError(
                f"{cells.path}: line {above[-1].line} names no x, y and z among "
                f"{printable(', '.join(above[-1].cells), 100)}; rename the position's columns"
            )
    pose = _UNNAMED.get(width)
    if pose is None or not _is_plausible(cells, rows, pose):
        raise PrivkfError(
            f"{cells.path}: it is not clear what its {width} columns are; expected {_EXPECTED}"
        )
    # Rows before the first whole one may be dropouts.
    start = next((row for row in above if is_number(row.cells[0]) and len(row.cells) > 1), rows[0])
    return TableLayout(TimeColumn(0, infer_time_unit(cells, 0)), [pose], start.line)


def _is_plausible(cells: Cells, rows: list[Row], pose: PoseColumns) -> bool:
    if pose.body_column is not None:
        bodies = [row.at(pose.body_column) for row in rows]
        is_measured = any(is_number(body) and not body.isdigit() for body in bodies)
        if is_measured or len(set(bodies)) == len(bodies) > 20:
            return False
    lengths = [math.hypot(*(cells.number(row, c) for c in pose.quaternion)) for row in rows]
    return 2 * sum(abs(length - 1) > 0.05 and length > 0 for length in lengths) <= len(rows)


def _in_order(records: Iterator[Record]) -> Iterator[Record]:
    """Make the row times fit for receive times: they never go back, and ignore a stray one."""
    last: int | None = None
    received = offset = 0
    for record, following in itertools.pairwise(itertools.chain(records, [None])):
        if record is None:
            return
        time = record.received
        if last is None:
            last = received = time
        after = following.received if following else last
        if abs(time - last) <= NANOSECONDS or abs(after - time) <= abs(after - last):
            offset += last - time if last - time > NANOSECONDS else 0
            last, received = time, max(received, time + offset)
        if received != time:
            record = replace(
                record, received=received, sample=replace(record.sample, received=received)
            )
        yield record
