"""The exports that list their markers or bodies above the data: Qualisys TSV, and TRC."""

import itertools
import math
import re
from dataclasses import dataclass
from decimal import Decimal

from privkf_ros.errors import PrivkfError
from privkf_ros.recordings.tables.cells import Cells, Row
from privkf_ros.recordings.tables.columns import (
    LENGTH_UNITS,
    SECONDS,
    TableLayout,
    TimeColumn,
    TrackColumns,
)
from privkf_ros.recordings.tracks import MAX_FRAME_RATE, MIN_FRAME_RATE

# X, Y, Z, three angles, the residual, and the rotation matrix column by column.
_BODY_WIDTH = 16
_RESIDUAL = 6
_MATRIX = (7, 10, 13, 8, 11, 14, 9, 12, 15)
_LEAD = 2  # the columns of frame and time
_TRC_HEADER_LINES = 5


@dataclass(frozen=True)
class _FrameCount(TimeColumn):
    """Rows are frames. With a `first_line`, so are blank lines, in which all was lost."""

    first_line: int = 0

    def read(self, cells: Cells, row: Row, index: int) -> int | None:
        frame = row.line - self.first_line if self.first_line else index
        return round(frame * self.unit)


def qualisys_layout(cells: Cells) -> TableLayout | None:
    """Recognise QTM: `KEY value` lines, perhaps a header, and millimetres."""
    settings = {row.at(0).upper(): row for row in reversed(cells.head)}
    listing = settings.get("BODY_NAMES") or settings.get("MARKER_NAMES")
    if listing is None or "FREQUENCY" not in settings:
        return None
    names = listing.cells[1:]
    has_bodies = "BODY_NAMES" in settings
    below = [row for row in cells.head if row.line > listing.line]
    data = [row for row in below if not (_is_setting(row) or any(map(_is_x, row.cells)))]
    if not names or not data:
        raise PrivkfError(f"{cells.path}: is a Qualisys export without markers or rows")
    above = [listing, *(row for row in below if row.line < data[0].line)]
    header = next((row for row in above[1:] if any(map(_is_x, row.cells))), None)
    starts = _starts(header, data, len(names), _BODY_WIDTH if has_bodies else 3)
    if len(starts) != len(names):
        raise PrivkfError(
            f"{cells.path}: names {len(names)} markers or bodies, which does not fit its columns; "
            "export it from QTM with the column headers"
        )
    tracks = [
        TrackColumns(
            range(start, start + 3),
            rotation_matrix=[start + offset for offset in _MATRIX] if has_bodies else [],
            valid=[(start + _RESIDUAL, 0.0)] * 3 if has_bodies else [],
            scale=LENGTH_UNITS["mm"],
            body=name,
            zeros_are_lost=True,
        )
        for name, start in zip(names, starts, strict=True)
    ]
    first_line = above[-1].line + 1
    has_time = starts[0] >= _LEAD
    time = TimeColumn(1, SECONDS) if has_time else _frame_count(cells, settings, first_line)
    width = starts[-1] + (_BODY_WIDTH if has_bodies else 4)
    return TableLayout(time, tracks, first_line, header, up="z", width=width)


def trc_layout(cells: Cells) -> TableLayout | None:
    """Recognise TRC: settings by name, the markers' names, and `X1 Y1 Z1` below those."""
    head = list(itertools.dropwhile(lambda row: not _starts_a_trc(row), cells.head))
    if len(head) < _TRC_HEADER_LINES:
        return None
    keys = _row_after(head, head[0], r"units")
    values = _row_after(head, keys, "|".join(LENGTH_UNITS))
    names = _row_after(head, values, r"frame ?#?")
    header = _row_after(head, names, r"x1")
    settings = dict(zip(map(str.lower, keys.cells), map(str.lower, values.cells), strict=False))
    scale = LENGTH_UNITS.get(settings.get("units", ""))
    markers = [name for name in names.cells[_LEAD:] if name]
    width = _LEAD + 3 * len(markers)
    tracks = [
        TrackColumns(range(start, start + 3), scale=scale, body=name, zeros_are_lost=True)
        for name, start in zip(markers, range(_LEAD, width, 3), strict=True)
    ]
    return TableLayout(TimeColumn(1, SECONDS), tracks, header.line + 1, width=width)


def _starts_a_trc(row: Row) -> bool:
    """Some programs part this line with spaces, and all others with tabs."""
    return row.at(0).lower().split()[:1] == ["pathfiletype"]


def _row_after(head: list[Row], above: Row, cell: str) -> Row:
    """Give the next row that has such a cell, past any remark; or else the very next."""
    below = [row for row in head if row.line > above.line] or [above]
    pattern = re.compile(cell, re.IGNORECASE)
    return next((row for row in below if any(map(pattern.fullmatch, row.cells))), below[0])


def _is_setting(row: Row) -> bool:
    return bool(re.fullmatch(r"[A-Z]+(_[A-Z]+)+|EVENT", row.at(0).upper()))


def _is_x(cell: str) -> bool:
    return cell.upper() == "X" or cell.upper().endswith(" X")


def _starts(header: Row | None, data: list[Row], count: int, size: int) -> list[int]:
    """Give each one's first column. Frame and time may stand before them, and a gap between."""
    if header:
        ends = [cell[-1:].upper() for cell in header.cells]
        found = (column for column, cell in enumerate(header.cells) if _is_x(cell))
        starts = [column for column in found if ends[column : column + 3] == list("XYZ")]
        if len(starts) != 1 or count == 1:  # else it names the columns once, for all
            return starts
    # A frame's number has no decimals, as a length has.
    firsts = [row.at(0) for row in data]
    has_frame_numbers = all(map(str.isdigit, firsts)) and len(set(firsts)) == len(firsts)
    lead = _LEAD if has_frame_numbers else 0
    width = max(len(row.cells) for row in data) - lead
    has_gaps = count > 1 and width > count * size and not any(row.at(lead + size) for row in data)
    stride = size + 1 if has_gaps else size
    if width > count * stride:
        return []
    return [lead + number * stride for number in range(count)]


def _frame_count(cells: Cells, settings: dict[str, Row], first_line: int) -> TimeColumn:
    rate = cells.number(settings["FREQUENCY"], 1)
    if not MIN_FRAME_RATE < rate < MAX_FRAME_RATE:
        raise PrivkfError(f"{cells.path}: a Qualisys export without times needs its FREQUENCY")
    frames = cells.number(settings["NO_OF_FRAMES"], 1) if "NO_OF_FRAMES" in settings else math.nan
    count = last_line = 0
    for row in cells.rows():
        last_line = row.line
        if row.line >= first_line:
            count += 1
    has_blank_frames = count < frames and last_line - first_line < frames
    period = SECONDS / Decimal(str(rate))
    return _FrameCount(0, period, first_line=first_line if has_blank_frames else 0)
