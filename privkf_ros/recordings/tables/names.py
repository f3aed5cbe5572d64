"""Take a column's name apart into words and a unit."""

import itertools
import operator
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from privkf_ros.recordings.tables.cells import Cells, Row, is_comment, is_number
from privkf_ros.recordings.tables.columns import LENGTH_UNITS, TIME_UNITS
from privkf_ros.recordings.tracks import words_of

KINDS = {
    **dict.fromkeys(("p", "t", "pos", "position", "point", "translation", "trans"), "position"),
    **dict.fromkeys(
        ("q", "quat", "quaternion", "orientation", "ori", "rotation", "rot"), "quaternion"
    ),
    **dict.fromkeys(("v", "vel", "velocity"), "velocity"),
}
_NO_UNITS = {"-", "--", "\u2013", "\u2014", "none", "n/a", "na", "?"}
_ANGLE_UNITS = {"deg", "degrees", "rad"}
_UNITS = {*LENGTH_UNITS, *TIME_UNITS, *_ANGLE_UNITS}
_HEIGHTS = {"height", "alt", "altitude"}

Words = tuple[str, ...]
Renamed = Sequence[tuple[str, str]]  # as `Hints.columns`


@dataclass(frozen=True)
class Name:
    """One cell of a header."""

    column: int
    text: str
    words: Words
    unit: str


def read_header(cells: Cells, header: Row, renamed: Renamed) -> tuple[list[Name], int]:
    """Give the names, and the line at which the data may start."""
    texts = _with_merged(_with_renamed(header_texts(header), renamed))
    names = [_parse(column, text) for column, text in enumerate(texts)]
    below = next((row for row in cells.head if row.line > header.line), None)
    if not below or is_comment(below.cells) or any(map(is_number, below.cells)):
        return names, header.line + 1
    units = (below.at(name.column).strip("[]()").lower() for name in names)
    names = [replace(n, unit=n.unit or _unit(unit)) for n, unit in zip(names, units, strict=True)]
    return names, below.line + 1


def header_texts(header: Row) -> list[str]:
    """Give one for each column."""
    is_marked = header.at(0) in ("#", "%", "//")  # as in TUM's `# timestamp tx ty tz`
    return _join_units(header.cells[1:] if is_marked else header.cells)


def with_rarer_axes(name: Name) -> Name:
    """Also know `position[0]`, PX4's `q[0]`, `kalman.stateX`, and a height for z."""
    *owner, last = name.words or [""]
    kind = KINDS.get(owner[-1]) if owner else None
    if last in tuple("0123") and kind and (kind != "quaternion" or owner[-1] == "q"):
        axes = "wxyz" if kind == "quaternion" else "xyz-"
        last = axes[int(last)]
    elif found := re.fullmatch(r"state([xyz])", last):
        last = found[1]
    elif last in _HEIGHTS:
        last = "z"
    return replace(name, words=(*owner, last))


def _with_renamed(texts: list[str], renamed: Renamed) -> list[str]:
    """A column loses its own name if the user gives that to another."""
    ours = {theirs: name for name, theirs in renamed if theirs in texts}
    return [ours.get(text, "_" if text.lower() in ours.values() else text) for text in texts]


def _with_merged(texts: list[str]) -> list[str]:
    """A spreadsheet saves a merged cell as its name and empty cells: `position,,`."""
    named = list(texts)
    for column, text in enumerate(texts):
        name = _parse(column, text)
        words = name.words
        is_vector = words and KINDS.get(words[-1]) in ("position", "velocity") and words != ("t",)
        width = 1 + len(list(itertools.takewhile(operator.not_, texts[column + 1 :])))
        is_last = column + width == len(texts)
        if is_vector and (width == 3 or (width > 3 and is_last)):
            stem = "_".join(words)
            named[column : column + 3] = [f"{stem}_{axis} [{name.unit}]" for axis in "xyz"]
    return named


def _unit(text: str) -> str:
    return "" if text in _NO_UNITS else text


def _join_units(texts: list[str]) -> list[str]:
    """Mend `t [s] x [m]` where spaces are the delimiter too."""
    joined: list[str] = []
    for text in texts:
        if joined and re.fullmatch(r"\[[^\]]*\]|\([^)]*\)", text):
            joined[-1] += text
        else:
            joined.append(text)
    return joined


def _parse(column: int, text: str) -> Name:
    name = text.lower()
    unit = ""
    bracket = re.search(r"[\[(]([^\d\[(][^\[(]{0,30}|)[\])]$", name)
    if bracket and bracket[1].strip() not in tuple("xyzw"):
        name = name[: bracket.start()]
        unit = _unit(bracket[1].strip())
    words = words_of(name)
    is_ros_field = words[-2:] in (["stamp", "sec"], ["stamp", "secs"], ["stamp", "nsec"])
    if len(words) > 1 and words[-1] in _UNITS and not is_ros_field:
        # Only latitudes and longitudes come in angles; `x_deg` is no x.
        is_angle = words[-1] in _ANGLE_UNITS or words[-1] == "min"
        if not is_angle or words[-2].startswith(("lat", "lon", "time")):
            unit = words.pop()
    if words and (compact := re.fullmatch(r"([ptqv]|pos|quat|rot|vel)([xyzw])", words[-1])):
        words[-1:] = compact.groups()
    elif len(words) > 1 and words[-2] in tuple("xyz") and words[-1] in KINDS:  # x_trans
        words[-2:] = words[-1], words[-2]
    return Name(column, text, tuple(words), unit)
