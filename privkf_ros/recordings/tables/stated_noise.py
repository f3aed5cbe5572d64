"""Find the columns in which a table states its own errors."""

import re
from collections.abc import Sequence

from privkf_ros.recordings.tables.names import Name, Words

_POSE_SIDE, _FIX_SIDE = 6, 3  # of a covariance
_STD_WORDS = ("std", "sigma", "sd", "stddev")
_FIX_STDS = (("sde", "sdn", "sdu"), ("eph", "eph", "epv"))  # east, north and up


def pose_covariance(own: Sequence[Name]) -> list[int]:
    """Give all 36 entries, row by row."""
    return _covariance(own, r"pose\W+covariance", _POSE_SIDE)


def fix_covariance(own: Sequence[Name]) -> list[int]:
    """Give all nine entries, row by row."""
    return _covariance(own, "position_covariance", _FIX_SIDE)


def pose_stds(names: Sequence[Name], owner: Words) -> list[int]:
    """Find `std_x` or `x_std`, and the same for y and z."""
    choices = []
    for word in _STD_WORDS:
        choices.append([(*owner, word, axis) for axis in "xyz"])
        choices.append([(*owner, axis, word) for axis in "xyz"])
    return _first_whole(names, choices)


def fix_stds(names: Sequence[Name], owner: Words) -> list[int]:
    """Find RTKLIB's or PX4's, in metres."""
    return _first_whole(names, [[(*owner, word) for word in words] for words in _FIX_STDS])


def _first_whole(names: Sequence[Name], choices: Sequence[Sequence[Words]]) -> list[int]:
    columns = {name.words: name.column for name in names}
    whole = (choice for choice in choices if all(words in columns for words in choice))
    return [columns[words] for words in next(whole, ())]


def _covariance(own: Sequence[Name], field: str, side: int) -> list[int]:
    found: dict[int, int] = {}
    for name in own:
        if match := re.search(rf"{field}\W*(\d\d?)(?:;(\d))?\]?$", name.text.lower()):
            if match[2] is None:
                found[int(match[1])] = name.column
            else:  # PlotJuggler keeps the upper triangle
                row, column = int(match[1]), int(match[2])
                found[side * row + column] = found[side * column + row] = name.column
    entries = range(side**2)
    return [found[entry] for entry in entries] if set(found) == set(entries) else []
