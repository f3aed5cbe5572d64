"""Find poses by column names: plain headers, TUM, EuRoC, `rostopic echo -p` and PlotJuggler."""

import re
from collections.abc import Collection
from dataclasses import dataclass, replace

from privkf_ros.errors import PrivkfError
from privkf_ros.recordings.tables.cells import Cells, Row, is_comment, is_number
from privkf_ros.recordings.tables.columns import (
    LENGTH_UNITS,
    SECONDS,
    TIME_UNITS,
    PoseColumns,
    TableLayout,
    TimeColumn,
    infer_time_unit,
)
from privkf_ros.recordings.tracks import TABLE_TOPIC
from privkf_ros.text import printable

_KINDS = {
    **dict.fromkeys(("p", "t", "pos", "position", "point", "translation", "trans"), "position"),
    **dict.fromkeys(("q", "quat", "quaternion", "orientation", "ori", "rotation", "rot"), "turn"),
    **dict.fromkeys(("v", "vel", "velocity"), "velocity"),
}
_NOT_POSITIONS = {
    *("a", "acc", "accel", "acceleration", "angular", "b", "bias", "cov", "err", "error", "force"),
    *("gyro", "linear", "mag", "sigma", "std", "torque", "var", "w"),
}
_WRAPPERS = {"pose", "transform", "field"}
_TIMES = ("time", "t", "timestamp", "stamp", "times", "seconds", "sec", "secs")
_BODIES = {"body", "name", "id", "object", "subject", "child_frame_id", "subject_name"}
_BODIES |= {"rigid_body", "rigid_body_name", "body_id", "body_name"}
_NANOSECONDS = {("nanosec",), ("nsec",), ("nsecs",)}

Words = tuple[str, ...]


@dataclass(frozen=True)
class _Name:
    column: int
    text: str
    words: Words
    unit: str


def named_layout(cells: Cells, header: Row) -> TableLayout | None:
    """Give the layout if this row names x, y and z."""
    texts = header.cells
    if texts[0] in ("#", "%", "//"):  # as in TUM's `# timestamp tx ty tz`
        texts = texts[1:]
    texts = _join_units(texts)
    names = [_parse(column, text) for column, text in enumerate(texts)]
    below = next((row for row in cells.head if row.line > header.line), None)
    first_line = header.line + 1
    if (
        below and not is_comment(below.cells) and not any(map(is_number, below.cells))
    ):  # a row of units
        units = [below.at(name.column).strip("[]()").lower() for name in names]
        names = [
            replace(name, unit=name.unit or unit) for name, unit in zip(names, units, strict=True)
        ]
        first_line = below.line + 1
    vectors = _vectors(cells, names)
    owners = [owner for owner, kind in vectors if kind == "position"]
    owners = [owner for owner in owners if set("xyz") <= set(vectors[owner, "position"])]
    if not owners:
        return None
    time = _row_time(cells, header, names)
    poses = [_pose(cells, names, vectors, owner, is_alone=len(owners) == 1) for owner in owners]
    is_sparse = texts[0].lower() == "__time" or any(p.body_column for p in poses[1:])
    return TableLayout(time, poses, first_line, Row(header.line, texts), is_sparse)


def _join_units(texts: list[str]) -> list[str]:
    """Mend `t [s] x [m]` where spaces are the delimiter too."""
    joined: list[str] = []
    for text in texts:
        if joined and re.fullmatch(r"\[[^\]]*\]|\([^)]*\)", text):
            joined[-1] += text
        else:
            joined.append(text)
    return joined


def _parse(column: int, text: str) -> _Name:
    name, unit = text.lower(), ""
    if bracket := re.search(r"[\[(]([^\d\[(][^\[(]{0,30}|)[\])]$", name):
        name, unit = name[: bracket.start()], bracket[1].strip()
    words = re.findall(r"[^\W_]+", name)
    is_ros_field = words[-2:] in (["stamp", "sec"], ["stamp", "secs"], ["stamp", "nsec"])
    if len(words) > 1 and not is_ros_field and words[-1] in LENGTH_UNITS.keys() | TIME_UNITS:
        unit = words.pop()
    if words and (compact := re.fullmatch(r"([ptqv]|pos|quat|rot|vel)([xyzw])", words[-1])):
        words[-1:] = compact.groups()
    elif len(words) > 1 and words[-2] in tuple("xyz") and words[-1] in _KINDS:  # x_trans
        words[-2:] = words[-1], words[-2]
    return _Name(column, text, tuple(words), unit)


def _vectors(cells: Cells, names: list[_Name]) -> dict[tuple[Words, str], dict[str, _Name]]:
    """Sort the columns that end in an axis by whose they are, and by what they hold."""
    vectors: dict[tuple[Words, str], dict[str, _Name]] = {}
    for name in names:
        *owner, axis = name.words or [""]
        if axis not in tuple("xyzw"):
            continue
        if owner and owner[-1] in _KINDS:
            kind = _KINDS[owner.pop()]
        elif len(owner) > 1 and owner[0] in ("p", "q", "v"):  # EuRoC's p_RS_R_x
            kind, owner = _KINDS[owner[0]], []
        elif _NOT_POSITIONS & set(owner):
            continue
        else:
            kind = "turn" if axis == "w" else "position"
        found = vectors.setdefault((_unwrapped(tuple(owner)), kind), {})
        if found.setdefault(axis, name) is not name and kind == "position":
            raise PrivkfError(
                f"{cells.path}: both '{printable(found[axis].text)}' and '{printable(name.text)}' "
                f"could be the position's {axis}; rename one, such as `drone_{axis}`"
            )
    return vectors


def _unwrapped(words: Words) -> Words:
    while words and words[-1] in _WRAPPERS:
        words = words[:-1]
    return words


def _pose(
    cells: Cells,
    names: list[_Name],
    vectors: dict[tuple[Words, str], dict[str, _Name]],
    owner: Words,
    *,
    is_alone: bool,
) -> PoseColumns:
    def columns(kind: str, axes: str) -> list[int]:
        found = vectors.get((owner, kind), {})
        return [found[axis].column for axis in axes] if set(axes) <= set(found) else []

    position = vectors[owner, "position"]
    scales = {LENGTH_UNITS.get(position[axis].unit, position[axis].unit or None) for axis in "xyz"}
    scale = scales.pop()
    if scales or isinstance(scale, str):
        raise PrivkfError(f"{cells.path}: expected x, y and z in one unit: m, cm or mm")
    if position["x"].words[-2:] == ("trans", "x") and position["x"].words[0] == "field":
        scale = 0.001  # vicon_receiver
    own = [name for name in names if name.words[: len(owner)] == owner]
    bodies = [
        n.column for n in own if "_".join(_without(n.words[len(owner) :], ["field"])) in _BODIES
    ]
    is_topic = position["x"].text.startswith("/")
    return PoseColumns(
        columns("position", "xyz"),
        columns("turn", "xyzw"),
        velocity=columns("velocity", "xyz"),
        covariance=_covariance(own),
        stamp=_stamp(cells, own) or (None if is_topic else _stamp(cells, names)),
        scale=scale,
        topic=_topic(position["x"].text) if is_topic else TABLE_TOPIC,
        body=None if is_topic or is_alone or bodies else "_".join(owner) or "pose",
        body_column=bodies[0] if bodies else None,
    )


def _without(words: Words, unwanted: Collection[str]) -> list[str]:
    return [word for word in words if word not in unwanted]


def _topic(name: str) -> str:
    """Cut the field's path off PlotJuggler's `/vicon/pose/pose/position/x`."""
    field = r"((/pose)?/position|(/transform)?/translation|/point)?/x$"
    return re.sub(field, "", name, count=1, flags=re.IGNORECASE) or TABLE_TOPIC


def _covariance(own: list[_Name]) -> list[int]:
    found: dict[int, int] = {}
    for name in own:
        if match := re.search(r"pose\W+covariance\W*(\d\d?)(?:;(\d))?\]?$", name.text.lower()):
            if match[2] is None:
                found[int(match[1])] = name.column
            else:  # PlotJuggler keeps the upper triangle
                row, column = int(match[1]), int(match[2])
                found[6 * row + column] = found[6 * column + row] = name.column
    return [found[entry] for entry in range(36)] if set(found) == set(range(36)) else []


def _stamp(cells: Cells, names: list[_Name]) -> TimeColumn | None:
    """Find a header's stamp: one column, or seconds and nanoseconds."""
    by_ending = {name.words[-2:]: name for name in reversed(names)}
    seconds = by_ending.get(("stamp", "sec")) or by_ending.get(("stamp", "secs"))
    if seconds:
        rest = next((by_ending[e] for e in by_ending if e[-1:] in _NANOSECONDS), None)
        return TimeColumn(seconds.column, SECONDS, rest.column if rest else None)
    whole = by_ending.get(("header", "stamp"))
    return _time_column(cells, whole) if whole else None


def _row_time(cells: Cells, header: Row, names: list[_Name]) -> TimeColumn:
    found = [n for word in _TIMES for n in names if n.words in ((word,), ("time", word))]
    found += [n for n in names if {"time", "timestamp"} & set(n.words[-1:])]
    if not found:
        if stamp := _stamp(cells, names):
            return stamp
        raise PrivkfError(
            f"{cells.path}: line {header.line} names no time column; expected one such as `t`, "
            "`time` or `timestamp`"
        )
    rest = [name.column for name in names if name.words in _NANOSECONDS]
    if rest and found[0].words[0] in ("sec", "secs", "seconds"):
        return TimeColumn(found[0].column, SECONDS, rest[0])
    return _time_column(cells, found[0])


def _time_column(cells: Cells, name: _Name) -> TimeColumn:
    is_rostopic = name.text.lower() == "%time" or name.words[0] == "field"
    # Its times are whole nanoseconds; a fraction shows a table that was edited since.
    is_whole = all(re.fullmatch(r"\d*|.*[a-z].*", row.at(name.column)) for row in cells.head)
    unit = TIME_UNITS.get("ns" if is_rostopic and is_whole else name.unit)
    return TimeColumn(name.column, unit or infer_time_unit(cells, name.column))
