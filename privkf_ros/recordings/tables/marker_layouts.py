"""The exports that list their markers or bodies above the data: Qualisys TSV, and TRC."""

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

# X, Y, Z, three angles, the residual, and the rotation matrix column by column.
_BODY_WIDTH, _RESIDUAL, _MATRIX = 16, 6, (7, 10, 13, 8, 11, 14, 9, 12, 15)


@dataclass(frozen=True)
class _FrameCount(TimeColumn):
    """Rows are frames. With a `first_line`, so are blank lines, in which all was lost."""

    first_line: int = 0

    def read(self, cells: Cells, row: Row, index: int) -> int | None:
        return round((row.line - self.first_line if self.first_line else index) * self.unit)


def qualisys_layout(cells: Cells) -> TableLayout | None:
    """Recognise QTM: `KEY value` lines, perhaps a header, and millimetres."""
    settings = {row.at(0).upper(): row for row in reversed(cells.head)}
    listing = settings.get("BODY_NAMES") or settings.get("MARKER_NAMES")
    if listing is None or "FREQUENCY" not in settings:
        return None
    names, has_bodies = listing.cells[1:], "BODY_NAMES" in settings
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
            rotation_matrix=[start + offset for offset in _MATRIX] * has_bodies,
            valid=[(start + _RESIDUAL, 0.0)] * 3 * has_bodies,
            scale=0.001,
            body=name,
            zeros_are_lost=True,
        )
        for name, start in zip(names, starts, strict=True)
    ]
    first_line = above[-1].line + 1
    time = TimeColumn(1, SECONDS) if starts[0] >= 2 else _frame_count(cells, settings, first_line)
    width = starts[-1] + (_BODY_WIDTH if has_bodies else 4)
    return TableLayout(time, tracks, first_line, header, up="z", width=width)


def trc_layout(cells: Cells) -> TableLayout | None:
    """Recognise TRC: settings by name, the markers' names, and `X1 Y1 Z1` below those."""
    if len(cells.head) < 5 or cells.head[0].at(0).lower() != "pathfiletype":
        return None
    _, keys, values, names, header = cells.head[:5]
    settings = dict(zip(map(str.lower, keys.cells), map(str.lower, values.cells), strict=False))
    scale = LENGTH_UNITS.get(settings.get("units", ""))
    tracks = [
        TrackColumns(range(start, start + 3), scale=scale, body=name, zeros_are_lost=True)
        for number, name in enumerate(filter(None, names.cells[2:]))
        for start in [2 + 3 * number]
    ]
    return TableLayout(TimeColumn(1, SECONDS), tracks, header.line + 1, width=2 + 3 * len(tracks))


def _is_setting(row: Row) -> bool:
    return bool(re.fullmatch(r"[A-Z]+(_[A-Z]+)+|EVENT", row.at(0).upper()))


def _is_x(cell: str) -> bool:
    return cell.upper() == "X" or cell.upper().endswith(" X")


def _starts(header: Row | None, data: list[Row], count: int, size: int) -> list[int]:
    """Give each one's first column. Frame and time may stand before them, and a gap between."""
    if header:
        ends = [cell[-1:].upper() for cell in header.cells]
        found = (column for column, cell in enumerate(header.cells) if _is_x(cell))
        return [column for column in found if ends[column : column + 3] == list("XYZ")]
    # A frame's number has no decimals, as a length has.
    lead = (
        2
        * all(row.at(0).isdigit() for row in data)
        * (len({row.at(0) for row in data}) == len(data))
    )
    width = max(len(row.cells) for row in data) - lead
    has_gaps = count > 1 and width > count * size and not any(row.at(lead + size) for row in data)
    fits = width <= count * (size + has_gaps)
    return [lead + number * (size + has_gaps) for number in range(count)] if fits else []


def _frame_count(cells: Cells, settings: dict[str, Row], first_line: int) -> TimeColumn:
    rate = cells.number(settings["FREQUENCY"], 1)
    if not 1e-3 < rate < 1e6:
        raise PrivkfError(f"{cells.path}: a Qualisys export without times needs its FREQUENCY")
    frames = cells.number(settings["NO_OF_FRAMES"], 1) if "NO_OF_FRAMES" in settings else math.nan
    count = last_line = 0
    for row in cells.rows():
        count, last_line = count + (row.line >= first_line), row.line
    has_blank_frames = count < frames and last_line - first_line < frames
    return _FrameCount(0, SECONDS / Decimal(str(rate)), first_line=first_line * has_blank_frames)
