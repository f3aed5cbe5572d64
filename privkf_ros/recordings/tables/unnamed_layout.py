"""Tell the columns of a table without a header by their number and their values."""

import math

import numpy as np

from privkf_ros import rotations
from privkf_ros.errors import PrivkfError
from privkf_ros.recordings.foreign import conversion_needed
from privkf_ros.recordings.tables.cells import Cells, Row, is_number
from privkf_ros.recordings.tables.columns import (
    SECONDS,
    TableLayout,
    TimeColumn,
    TrackColumns,
    unlabelled_time,
)
from privkf_ros.text import printable

EXPECTED = "`t x y z`, `t x y z qx qy qz qw`, either with a body after t, or a header line"
_BY_WIDTH = {
    4: TrackColumns((1, 2, 3)),
    5: TrackColumns((2, 3, 4), body_column=1),
    8: TrackColumns((1, 2, 3), (4, 5, 6, 7)),
    9: TrackColumns((2, 3, 4), (5, 6, 7, 8), body_column=1),
}
# What `ros2 topic echo --csv` writes of a PointStamped, a PoseStamped, a TransformStamped, a
# PoseWithCovarianceStamped and an Odometry, after seconds, nanoseconds and the frame.
_ECHOED = {
    6: TrackColumns(range(3, 6)),
    10: TrackColumns(range(3, 6), range(6, 10)),
    11: TrackColumns(range(4, 7), range(7, 11), body_column=3),
    46: TrackColumns(range(3, 6), range(6, 10), covariance=range(10, 46)),
    89: TrackColumns(range(4, 7), range(7, 11), covariance=range(11, 47)),
}
_KITTI_WIDTH = 12  # a matrix of 3 by 4
_NANOSECOND_DIGITS = 9
_MAX_DISTINCT_BODIES = 20  # in more rows than this, a column that never repeats names no bodies
_UNIT_LENGTH_TOLERANCE = 0.05  # of a quaternion


def unnamed_layout(cells: Cells, above: list[Row], rows: list[Row]) -> TableLayout:
    """`rows` are the first ones of data."""
    width = max(len(row.cells) for row in rows)
    if above and len(above[-1].cells) == width and not above[-1].cells[0].startswith("#"):
        is_sentence = all(cell.isalpha() for cell in above[-1].cells) and cells.is_spaced
        if not is_sentence and not is_number(above[-1].cells[0]):
            raise PrivkfError(
                f"{cells.path}: line {above[-1].line} names no x, y and z among "
                f"{printable(', '.join(above[-1].cells), 100)}; name them, as in "
                "--columns t=NAME x=NAME y=NAME z=NAME"
            )
    # Rows before the first whole one may be dropouts.
    start = next((row for row in above if is_number(row.cells[0]) and len(row.cells) > 1), rows[0])
    if width in _ECHOED and all(map(_has_ros_header, rows)):
        return TableLayout(TimeColumn(0, SECONDS, 1), [_ECHOED[width]], start.line, width=width)
    if width == _KITTI_WIDTH and _is_kitti(cells, rows[0]):
        raise conversion_needed(
            cells.path,
            "a KITTI pose file, without times",
            "at 10 Hz, run `awk '{{print (NR - 1) / 10, $4, $8, $12}}' {file} > {table}`",
        )
    pose = _BY_WIDTH.get(width)
    if pose is None or not _is_plausible(cells, rows, pose):
        raise PrivkfError(
            f"{cells.path}: it is not clear what its {width} columns are; expected {EXPECTED}. "
            "Or number them, as in --columns t=1 x=2 y=3 z=4"
        )
    return TableLayout(unlabelled_time(cells, 0), [pose], start.line, width=width)


def _has_ros_header(row: Row) -> bool:
    seconds, nanoseconds, frame = row.at(0), row.at(1), row.at(2)
    is_stamp = (seconds + nanoseconds).isdigit() and len(nanoseconds) <= _NANOSECOND_DIGITS
    return is_stamp and not is_number(frame)


def _is_kitti(cells: Cells, row: Row) -> bool:
    if not all(map(is_number, row.cells)):
        return False
    matrix = np.reshape([cells.number(row, column) for column in range(_KITTI_WIDTH)], (3, 4))
    return rotations.normalised(rotations.from_matrix(matrix[:, :3])) is not None


def _is_plausible(cells: Cells, rows: list[Row], pose: TrackColumns) -> bool:
    if pose.body_column is not None:
        bodies = [row.at(pose.body_column) for row in rows]
        is_measured = any(is_number(body) and not body.isdigit() for body in bodies)
        if is_measured or len(set(bodies)) == len(bodies) > _MAX_DISTINCT_BODIES:
            return False
    lengths = [math.hypot(*(cells.number(row, c) for c in pose.quaternion)) for row in rows]
    wrong = [each for each in lengths if each > 0 and abs(each - 1) > _UNIT_LENGTH_TOLERANCE]
    return 2 * len(wrong) <= len(rows)
