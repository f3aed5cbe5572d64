"""The exports of OptiTrack Motive, of Vicon Tracker and of RTKLIB."""

import math
from decimal import Decimal

from privkf_ros.errors import PrivkfError
from privkf_ros.recordings.tables.cells import Cells, Row, is_number
from privkf_ros.recordings.tables.columns import (
    LENGTH_UNITS,
    SECONDS,
    DayAndTime,
    TableLayout,
    TimeColumn,
    TrackColumns,
)
from privkf_ros.recordings.tracks import FIX_TOPIC, MAX_FRAME_RATE

_RTKLIB_STDS = ("sde(m)", "sdn(m)", "sdu(m)")


def motive_layout(cells: Cells) -> TableLayout | None:
    """Recognise Motive: rows of types, names and quantities above `Frame, Time, X, Y, Z...`."""
    index = _find(cells, "frame", "time")
    if index is None:
        return None
    header, above = cells.head[index], cells.head[:index]
    kinds = next(
        (i for i, row in enumerate(above) if {"rigid body", "marker"} & {*_words(row)}), None
    )
    quantities = next((row for row in above if "position" in _words(row)), None)
    if kinds is None or quantities is None or kinds + 1 == len(above):
        return None
    kind = "rigid body" if "rigid body" in _words(above[kinds]) else "marker"
    bodies: dict[str, dict[tuple[str, str], int]] = {}
    for column, axis in enumerate(_words(header)):
        if above[kinds].at(column).lower() == kind:
            body = bodies.setdefault(above[kinds + 1].at(column), {})
            body.setdefault((quantities.at(column).lower(), axis), column)
    settings = [word for row in above[:kinds] for word in _words(row)]
    unit = settings[settings.index("length units") + 1] if "length units" in settings[:-1] else ""
    poses = [
        TrackColumns(
            [found["position", axis] for axis in "xyz"],
            [found["rotation", axis] for axis in "xyzw"] if ("rotation", "w") in found else (),
            scale=LENGTH_UNITS.get(unit),
            body=name,
        )
        for name, found in bodies.items()
        if all(("position", axis) in found for axis in "xyz")
    ]
    return TableLayout(
        TimeColumn(1, SECONDS),
        poses,
        header.line + 1,
        header,
        up="y",
        width=len(above[kinds].cells),
    )


def vicon_layout(cells: Cells) -> TableLayout | None:
    """Recognise Vicon: a rate and object names above `Frame, Sub Frame, RX...`, units below."""
    index = _find(cells, "frame", "sub")
    if index is None or index + 1 == len(cells.head):
        return None
    header, units = cells.head[index : index + 2]
    rates = [row for row in cells.head[:index] if len(row.cells) == 1 and is_number(row.cells[0])]
    rate = cells.number(rates[-1], 0) if rates else math.nan
    if not 0 < rate < MAX_FRAME_RATE:
        raise PrivkfError(f"{cells.path}: a Vicon export needs its frame rate above the header")
    bodies: dict[str, dict[str, int]] = {}
    titles = next(
        (row for row in reversed(cells.head[:index]) if not row.at(0) and ":" in row.at(2)),
        cells.head[index - 1],
    )
    name = ""
    for column, axis in list(enumerate(_words(header)))[2:]:
        name = _vicon_name(titles.at(column)) or name
        bodies.setdefault(name, {}).setdefault(axis, column)
    poses = [pose for name, found in bodies.items() if (pose := _vicon_pose(name, found, units))]
    has_units = not is_number(units.at(0))
    first_line = units.line + 1 if has_units else units.line
    time = TimeColumn(0, SECONDS / Decimal(str(rate)), origin=1)
    return TableLayout(time, poses, first_line, header, ends_at_title=True, up="z")


def rtklib_layout(cells: Cells) -> TableLayout | None:
    """Recognise a .pos file, whose time takes two cells under one name."""
    for header in cells.head:
        if _words(header)[:1] + _words(header)[2:4] == ["%", "latitude(deg)", "longitude(deg)"]:
            names = _words(header)
            stds = list(map(names.index, _RTKLIB_STDS)) if {*_RTKLIB_STDS} <= {*names} else []
            fix = TrackColumns(
                [2, 3, 4], stds=stds, topic=FIX_TOPIC, geodetic_scales=(1.0, 1.0, 1.0)
            )
            return TableLayout(DayAndTime(1, SECONDS), [fix], header.line + 1, header)
    return None


def _vicon_name(title: str) -> str:
    """Turn `Global Angle drone:drone` into `drone`."""
    if title.lower().startswith("global angle"):
        title = title[len("global angle") :].split(")")[-1].strip()
    subject, _, segment = title.partition(":")
    return subject if subject == segment else title


def _vicon_pose(name: str, found: dict[str, int], units: Row) -> TrackColumns | None:
    position = [found.get(f"t{axis}", found.get(axis, -1)) for axis in "xyz"]
    rotation = [found[f"r{axis}"] for axis in "xyzw" if f"r{axis}" in found]
    if -1 in position:
        return None
    return TrackColumns(
        position,
        quaternion=rotation if len(rotation) == 4 else (),
        rotation_vector=rotation if len(rotation) == 3 else (),
        radians=math.pi / 180 if rotation and units.at(rotation[0]).lower() == "deg" else 1.0,
        scale=LENGTH_UNITS.get(units.at(position[0]).lower(), LENGTH_UNITS["mm"]),
        body=name or None,
    )


def _find(cells: Cells, first: str, second: str) -> int | None:
    rows = enumerate(cells.head)
    found = (i for i, r in rows if r.at(0).lower() == first and r.at(1).lower().startswith(second))
    return next(found, None)


def _words(row: Row) -> list[str]:
    return [cell.lower() for cell in row.cells]
