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
from privkf_ros.estimation.models import Matrix
from privkf_ros.recordings.survey import survey_records
from privkf_ros.recordings.tables import marker_layouts, time_unit, vendor_layouts
from privkf_ros.recordings.tables.anchor_places import with_anchors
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
from privkf_ros.text import readable

_EXPORTS = (
    marker_layouts.qualisys_layout,
    marker_layouts.trc_layout,
    vendor_layouts.motive_layout,
    vendor_layouts.vicon_layout,
    vendor_layouts.rtklib_layout,
)
_JUDGED_RECORDS = 100_000
_LEAP = NANOSECONDS  # a larger step between two rows is a stray time, a gap or a restart
_NAME_EACH_COLUMN = "give each column a name in the header, or number them with --columns"
_SAVE_WITH_SEMICOLONS = "if its commas are decimal marks, save it with semicolons between the cells"
_FLAGS = {"true": 1.0, "false": 0.0}


class Table(Recording):
    """A recording in any of the text formats."""

    def __init__(self, path: Path, hints: Hints) -> None:
        self.name = str(path)
        self._cells = Cells(path)
        self._layout = _find_layout(self._cells, hints)
        tracks = with_anchors(self._cells, self._layout.tracks, self._data_rows)
        layout = self._layout = replace(self._layout, tracks=tracks)
        self.up = layout.up
        self.lone_body = layout.lone_body or readable(path.stem)
        self.named_columns = layout.named_columns
        self.notes = layout.notes
        self.is_of_one_system = layout.is_export
        unnamed = TABLE_TOPIC, FIX_TOPIC, RANGE_TOPIC
        self.names_topics = any(each.topic not in unnamed for each in layout.tracks)
        topics = {each.topic for each in layout.tracks}
        # Releases up to 0.2.0 called an Odometry's topic so, and deployments may still do.
        self.other_topics = {f"{t}/pose": t for t in topics if f"{t}/pose" not in topics}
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
                track = Track(columns.topic, columns.body_in(row), columns.measures)
                is_sparse = layout.is_sparse or columns.measures == RANGE
                if wanted in (None, track) and (not is_sparse or any(map(row.at, columns.values))):
                    # A row without a time has no usable values either, and is counted as such.
                    usable = Row(row.line, []) if own_time is None else row
                    yield self._record(track, time, usable, columns)

    def _data_rows(self) -> Iterator[Row]:
        layout = self._layout
        header = layout.header.cells if layout.header else []
        width = max(len(header), layout.width)
        header = list(filter(None, header))
        for row in self._cells.rows():
            is_header = list(filter(None, row.cells)) == header and not is_data(row.cells)
            if row.line < layout.first_line or is_header:
                continue
            is_title = len(row.cells) < MIN_POSE_CELLS and not any(map(is_number, row.cells))
            if is_title and layout.ends_at_title:
                return
            if is_title or is_comment(row.cells):
                continue
            if len(row.cells) > width and not layout.is_sparse:
                cure = _NAME_EACH_COLUMN if self._cells.has_points else _SAVE_WITH_SEMICOLONS
                raise PrivkfError(
                    f"{self.name}: line {row.line} has {len(row.cells)} cells, not {width}; {cure}"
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
        velocity = self._numbers(row, columns.velocity) or None
        return Record(
            track, time, sample, velocity, is_aside, columns.anchors.get(track.body or "")
        )

    def _covariance(self, row: Row, columns: TrackColumns) -> Matrix | None:
        if entries := self._numbers(row, columns.covariance):
            return np.reshape(entries, (math.isqrt(len(entries)), -1))
        stds = self._numbers(row, columns.stds)
        return np.diag([std * std for std in stds]) if stds else None

    def _sample(self, time: int, row: Row, columns: TrackColumns) -> Sample:
        stamp: int | None = time
        if columns.stamp and columns.stamp != self._layout.time:
            stamp = columns.stamp.read(self._cells, row, 0) or None
        values = self._values(row, columns)
        is_lost = columns.zeros_are_lost and not any(values)
        return Sample(
            stamp,
            time,
            values,
            (0.0,) * 4 if is_lost else self._attitude(row, columns),
            self._covariance(row, columns),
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
    headers = [_padded(cells, row) for row in reversed(above)]
    if cells.data and any(column.isdigit() for _, column in hints.columns):
        width = max(len(row.cells) for row in cells.data)
        headers = [Row(cells.data[0].line - 1, [str(1 + column) for column in range(width)])]
    for is_lenient in (False, True):
        for header in headers:
            if layout := named_layout(cells, header, hints, is_lenient=is_lenient):
                return layout
    if not rows:
        raise PrivkfError(f"{cells.path}: holds no rows of poses; expected {EXPECTED}")
    return unnamed_layout(cells, above, rows)


def _padded(cells: Cells, header: Row) -> Row:
    """Give a header the empty names at its end, unless decimal commas may have made those."""
    widest = max((len(row.cells) for row in cells.data), default=0)
    if len(header.cells) >= widest or not cells.has_points:
        return header
    empty = min(cells.width_of(header), widest) - len(header.cells)
    return Row(header.line, header.cells + [""] * empty)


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
