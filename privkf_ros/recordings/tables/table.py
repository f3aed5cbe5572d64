"""Read a text table."""

import heapq
import itertools
import math
import statistics
from collections.abc import Collection, Iterator
from dataclasses import replace
from decimal import Decimal
from pathlib import Path

import numpy as np

from privkf_ros import rotations
from privkf_ros.deployment.settings import POSITION, RANGE, VELOCITY
from privkf_ros.errors import PrivkfError
from privkf_ros.recordings.survey import survey_records
from privkf_ros.recordings.tables import marker_layouts, time_unit, vendor_layouts
from privkf_ros.recordings.tables.cells import (
    MIN_POSE_CELLS,
    Cells,
    Row,
    is_comment,
    is_data,
    is_number,
)
from privkf_ros.recordings.tables.columns import (
    SECONDS,
    TIME_UNITS,
    TableLayout,
    TimeColumn,
    TrackColumns,
)
from privkf_ros.recordings.tables.named_layout import named_layout
from privkf_ros.recordings.tables.unnamed_layout import EXPECTED, unnamed_layout
from privkf_ros.recordings.tracks import (
    FIX_TOPIC,
    RANGE_TOPIC,
    TABLE_TOPIC,
    Hints,
    Record,
    Recording,
    Track,
)
from privkf_ros.sensing.messages.standard import STATUS_FIX, STATUS_UNKNOWN
from privkf_ros.sensing.sample import Sample
from privkf_ros.stamps import NANOSECONDS

_EXPORTS = (
    marker_layouts.qualisys_layout,
    marker_layouts.trc_layout,
    vendor_layouts.motive_layout,
    vendor_layouts.vicon_layout,
    vendor_layouts.rtklib_layout,
)
_JUDGED_RECORDS = 100_000
_LEAP = NANOSECONDS  # a larger step between two rows is a stray time, a gap or a restart
_FLAGS = {"true": 1.0, "false": 0.0}


class Table(Recording):
    """A recording in any of the text formats."""

    def __init__(self, path: Path, hints: Hints) -> None:
        self.name = str(path)
        self._cells = Cells(path)
        layout = self._layout = _find_layout(self._cells, hints)
        self.up = layout.up
        self.lone_body = layout.lone_body
        self.notes = layout.notes
        self.is_of_one_system = layout.is_export
        unnamed = TABLE_TOPIC, FIX_TOPIC, RANGE_TOPIC
        self.names_topics = any(each.topic not in unnamed for each in layout.tracks)
        self._has_poses = any(map(_is_pose, layout.tracks))
        if hints.time_unit and type(layout.time) is TimeColumn and not layout.time.origin:
            self._count_time_in(TIME_UNITS[hints.time_unit])
        elif layout.time.is_guess:
            self._judge_time()

    def records(self, tracks: Collection[Track] | None = None) -> Iterator[Record]:
        if tracks is None:
            return self._read(None)
        # One pass for each track, as rows may be sorted by body rather than by time.
        streams = [_in_order(self._read(track)) for track in tracks]
        return heapq.merge(*streams, key=lambda record: record.received)

    def _judge_time(self) -> None:
        cells = self._cells
        column = self._layout.time.column
        times = sorted({t for row in cells.data if (t := cells.time(row, column, SECONDS))})
        steps = [later - time for time, later in itertools.pairwise(times)]
        step = statistics.median_low(steps or [0]) / NANOSECONDS
        if not step or time_unit.is_beyond_doubt(times[0] / NANOSECONDS, step):
            return
        surveys = survey_records(self.name, itertools.islice(self._read(None), _JUDGED_RECORDS))
        moving = [figures for track, figures in surveys.items() if track.measures != VELOCITY]
        # Rows of several bodies follow each other faster than one body's do.
        step = max(step, min((each.usual_gap for each in moving if each.usual_gap), default=0))
        is_whole = all(row.at(column).isdigit() for row in cells.data)
        unit, notes = time_unit.judge_time(self.name, step, moving, is_whole=is_whole)
        self.notes = [*self.notes, *notes]
        self._count_time_in(TIME_UNITS[unit])

    def _count_time_in(self, unit: Decimal) -> None:
        tracks = [
            replace(each, stamp=replace(each.stamp, unit=unit))
            if each.stamp and each.stamp.is_guess
            else each
            for each in self._layout.tracks
        ]
        self._layout = replace(
            self._layout, time=replace(self._layout.time, unit=unit), tracks=tracks
        )

    def _read(self, wanted: Track | None) -> Iterator[Record]:
        layout = self._layout
        cells = self._cells
        read = [each for each in layout.tracks if not wanted or each.measures == wanted.measures]
        times = (layout.time.read(cells, row, index) for index, row in enumerate(self._data_rows()))
        time = next((first for first in times if first is not None), 0)
        for index, row in enumerate(self._data_rows()):
            own_time = layout.time.read(cells, row, index)
            time = time if own_time is None else own_time
            for columns in read:
                body = columns.body if columns.body_column is None else row.at(columns.body_column)
                track = Track(columns.topic, (body or "").lstrip("/") or None, columns.measures)
                is_sparse = layout.is_sparse or columns.measures == RANGE
                if wanted in (None, track) and (not is_sparse or any(map(row.at, columns.values))):
                    # A row without a time has no usable values either, and is counted as such.
                    usable = Row(row.line, []) if own_time is None else row
                    yield self._record(track, time, usable, columns)

    def _data_rows(self) -> Iterator[Row]:
        layout = self._layout
        header = layout.header.cells if layout.header else []
        width = max(len(header), layout.width)
        for row in self._cells.rows():
            if row.line < layout.first_line or row.cells == header:
                continue
            is_title = len(row.cells) < MIN_POSE_CELLS and not any(map(is_number, row.cells))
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

    def _record(self, track: Track, time: int, row: Row, columns: TrackColumns) -> Record:
        is_aside = self._has_poses and not _is_pose(columns)
        try:
            sample = self._sample(time, row, columns)
        except PrivkfError:
            if not is_aside:
                raise
            sample = self._sample(time, Row(row.line, []), columns)  # it spoils no pose
        return Record(track, time, sample, self._numbers(row, columns.velocity) or None, is_aside)

    def _sample(self, time: int, row: Row, columns: TrackColumns) -> Sample:
        stamp: int | None = time
        if columns.stamp and columns.stamp != self._layout.time:
            stamp = columns.stamp.read(self._cells, row, 0) or None
        values = self._values(row, columns)
        covariance = self._numbers(row, columns.covariance)
        is_lost = columns.zeros_are_lost and not any(values)
        return Sample(
            stamp,
            time,
            values,
            (0.0,) * 4 if is_lost else self._attitude(row, columns),
            np.reshape(covariance, (6, 6)) if covariance else None,
            columns.scale,
            is_geodetic=bool(columns.geodetic_scales),
            is_z_down=self.up == "-z" and not columns.geodetic_scales,
        )

    def _values(self, row: Row, columns: TrackColumns) -> tuple[float, ...]:
        values = list(self._numbers(row, columns.values))
        for axis, (column, least) in enumerate(columns.valid):
            flag = _FLAGS.get(row.at(column).lower())
            if flag is None:
                flag = self._cells.number(row, column)
            if flag < least and (flag, least) != (STATUS_UNKNOWN, STATUS_FIX):
                values[axis] = math.nan
        if scales := columns.geodetic_scales:
            return tuple(v * scale for v, scale in zip([*values, math.nan], scales, strict=False))
        return (*values, 0.0) if len(values) == 2 else tuple(values)

    def _attitude(self, row: Row, columns: TrackColumns) -> tuple[float, ...] | None:
        if vector := self._numbers(row, columns.rotation_vector):
            return rotations.from_rotation_vector([angle * columns.radians for angle in vector])
        if matrix := self._numbers(row, columns.rotation_matrix):
            return rotations.from_matrix(np.reshape(matrix, (3, 3)))
        return self._numbers(row, columns.quaternion) or None

    def _numbers(self, row: Row, columns: Collection[int]) -> tuple[float, ...]:
        return tuple([self._cells.number(row, column) for column in columns])


def _is_pose(columns: TrackColumns) -> bool:
    return columns.measures == POSITION and not columns.geodetic_scales


def _find_layout(cells: Cells, hints: Hints) -> TableLayout:
    for recognise in _EXPORTS:
        if layout := recognise(cells):
            return replace(layout, is_export=True)
    rows = [row for row in cells.data if is_data(row.cells)]
    above = [row for row in cells.head if not cells.data or row.line < cells.data[0].line]
    for is_lenient in (False, True):
        for header in reversed(above):
            if layout := named_layout(cells, header, hints, is_lenient=is_lenient):
                return layout
    if not rows:
        raise PrivkfError(f"{cells.path}: holds no rows of poses; expected {EXPECTED}")
    return unnamed_layout(cells, above, rows)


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
        is_stray = abs(time - last) > _LEAP and abs(after - time) > abs(after - last)
        if not is_stray:
            if last - time > _LEAP:  # time has started again
                offset += last - time
            last = time
            received = max(received, time + offset)
        if received != time:
            record = replace(
                record, received=received, sample=replace(record.sample, received=received)
            )
        yield record
