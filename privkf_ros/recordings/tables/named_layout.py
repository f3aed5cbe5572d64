"""Find tracks by column names: plain headers, TUM, EuRoC, `rostopic echo -p` and PlotJuggler."""

import re
from collections.abc import Collection
from dataclasses import replace

from privkf_ros.deployment.settings import RANGE, VELOCITY
from privkf_ros.errors import PrivkfError
from privkf_ros.recordings.tables.cells import MIN_POSE_CELLS, Cells, Row, is_comment
from privkf_ros.recordings.tables.columns import (
    LENGTH_UNITS,
    TIME_UNITS,
    TableLayout,
    TimeColumn,
    TrackColumns,
)
from privkf_ros.recordings.tables.names import (
    KINDS,
    Name,
    Words,
    header_texts,
    read_header,
    with_rarer_axes,
)
from privkf_ros.recordings.tables.other_columns import (
    geodetic_columns,
    geodetic_doubts,
    range_columns,
)
from privkf_ros.recordings.tables.stated_noise import pose_covariance, pose_stds
from privkf_ros.recordings.tables.time_columns import header_stamp, row_time, row_times
from privkf_ros.recordings.tracks import TABLE_TOPIC, Hints, is_setpoint
from privkf_ros.text import printable

_NOT_POSITIONS = {
    *("a", "acc", "accel", "acceleration", "angular", "b", "bias", "cov", "err", "error", "force"),
    *("gyro", "linear", "mag", "sd", "sigma", "std", "stddev", "torque", "var", "w"),
    *("gyr", "euler", "angle", "angles", "rpy", "omega", "rate", "rates", "magnetometer"),
}
_WRAPPERS = {"pose", "transform", "field"}
_BODIES = {"body", "name", "id", "object", "subject", "child_frame_id", "subject_name"}
_BODIES |= {"rigid_body", "rigid_body_name", "body_id", "body_name"}

_HEADINGS = {"theta", "yaw", "heading", "psi", "phi", "angle", "th"}
_PX4_NAMES = {
    "timestamp_sample",
    "xy_valid",
    "pose_frame",
    "ref_lat",
    "time_utc_usec",
    "delta_xy[0]",
}
_ODOMETRY_FIELDS = ("header/", "twist/twist/", "pose/covariance")
_POSE_WIDTHS = (4, 8)  # t, x, y, z, without and with a quaternion

_Vectors = dict[tuple[Words, str], dict[str, Name]]


def named_layout(
    cells: Cells, header: Row, hints: Hints, *, is_lenient: bool
) -> TableLayout | None:
    """Give the layout if this row names x, y and z; or, if `is_lenient`, anything that is read."""
    plain_names, first_line = read_header(cells, header, hints.columns)
    fixes = geodetic_columns(cells, plain_names)
    names = [*map(with_rarer_axes, plain_names)] if is_lenient and not fixes else plain_names
    vectors = _vectors(cells, names)
    owners = _owners(vectors, "position", "xyz")
    has_bare_xy = () in _owners(vectors, "position", "xy")
    if fixes or has_bare_xy:
        real = [owner for owner in owners if not is_setpoint("_".join(owner))]
        owners = real if is_lenient or not real else owners
    if is_lenient and not owners and _may_be_planar(cells, header, names):
        owners = [o for o in _owners(vectors, "position", "xy") if not is_setpoint("_".join(o))]
    if not owners and not is_lenient:
        return None
    tracks = [_pose(cells, names, vectors, owner, is_alone=len(owners) == 1) for owner in owners]
    notes = []
    if any(len(each.values) == 2 for each in tracks):
        notes.append("it has no column for z, so z is 0")
    tracks += _velocities(vectors, dict(zip(owners, tracks, strict=True)))
    tracks += fixes + range_columns(plain_names, tracks, row_times(names), hints)
    if owners and () not in owners and has_bare_xy:
        notes.append(
            f"its x and y have no z, so {printable('_'.join(owners[0]))} is taken for the position"
        )
    if not tracks or (is_lenient and _is_only_a_title(cells, header, names, tracks, hints)):
        return None
    for fix in fixes:
        notes += geodetic_doubts(cells, plain_names, fix)
    texts = header_texts(header)
    is_plotjuggler = texts[0].lower() == "__time"
    layout = TableLayout(
        row_time(cells, header, names),
        tracks,
        first_line,
        Row(header.line, texts),
        is_sparse=is_plotjuggler or any(pose.body_column for pose in tracks[1 : len(owners)]),
        lone_body="_".join(owners[0]) if len(owners) == 1 else None,
        notes=notes,
        named_columns=[column for _, column in hints.columns if column in texts],
    )
    return _as_recorded_by(cells, layout, names)


def _as_recorded_by(cells: Cells, layout: TableLayout, names: list[Name]) -> TableLayout:
    """PX4's ulog2csv and the Crazyflie's client name no units, but their columns give them away."""
    columns = {name.text.lower(): name.column for name in names}
    is_whole = all(row.at(0).isdigit() for row in cells.data)
    if columns.get("timestamp") != 0 or layout.time.column or not is_whole:
        return layout
    if _PX4_NAMES & columns.keys():
        return replace(
            layout,
            time=TimeColumn(0, TIME_UNITS["us"]) if layout.time.is_guess else layout.time,
            tracks=[_as_px4(each, columns) for each in layout.tracks if each.measures != RANGE],
            up="-z",
            notes=(),  # its units are known
        )
    is_crazyflie = any(text.startswith(("stateestimate", "kalman.")) for text in columns)
    if is_crazyflie and names[0].text == "Timestamp" and layout.time.is_guess:
        return replace(layout, time=TimeColumn(0, TIME_UNITS["ms"]))
    return layout


def _as_px4(track: TrackColumns, columns: dict[str, int]) -> TrackColumns:
    if track.geodetic_scales:
        return track
    prefix = "v_" if track.measures == VELOCITY else ""
    flags = [f"{prefix}{axes}_valid" for axes in ("xy", "xy", "z")]
    valid = [(columns[flag], 1.0) for flag in flags if flag in columns]
    return replace(track, scale=track.scale or 1.0, valid=valid if len(valid) == 3 else ())


def _owners(vectors: _Vectors, kind: str, axes: str) -> list[Words]:
    return [o for (o, k), found in vectors.items() if k == kind and set(axes) <= set(found)]


def _is_only_a_title(
    cells: Cells, header: Row, names: list[Name], tracks: list[TrackColumns], hints: Hints
) -> bool:
    """A title may have a column's name in it. Under a comment, four columns are t, x, y, z."""
    width = max((len(row.cells) for row in cells.data), default=0)
    has_time = row_times(names) or any("stamp" in name.words for name in names)
    is_remark = is_comment(header.cells) or cells.is_spaced
    has_only_ranges = all(track.measures == RANGE for track in tracks) and not hints.ranges
    is_rather_poses = is_remark and has_only_ranges and width in _POSE_WIDTHS
    return not has_time or width > len(names) or is_rather_poses


def _may_be_planar(cells: Cells, header: Row, names: list[Name]) -> bool:
    """Under a mere comment, a fourth column is z, whatever it is called, unless it is an angle."""
    is_remark = is_comment(header.cells) or cells.is_spaced
    return not is_remark or len(names) < MIN_POSE_CELLS or bool(_HEADINGS & {*names[3].words})


def _velocities(vectors: _Vectors, poses: dict[Words, TrackColumns]) -> list[TrackColumns]:
    """They are along the frame's axes, and go by the name of their owner's pose."""
    owners = _owners(vectors, "velocity", "xyz")
    tracks = []
    for owner in owners:
        found = vectors[owner, "velocity"]
        named = TrackColumns((), body="_".join(owner) if len(owners) > 1 or poses else None)
        pose = poses.get(owner, named)
        tracks.append(
            TrackColumns(
                [found[axis].column for axis in "xyz"],
                stamp=pose.stamp,
                scale=LENGTH_UNITS.get(re.split(r"[/ ]", found["x"].unit)[0], pose.scale),
                topic=pose.topic,
                body=pose.body or None,
                body_column=pose.body_column,
                measures=VELOCITY,
            )
        )
    return tracks


def _vectors(cells: Cells, names: list[Name]) -> _Vectors:
    """Sort the columns that end in an axis by whose they are, and by what they hold."""
    vectors: _Vectors = {}
    endings = {name.words for name in names}
    # A bare x, y, z, w beside a position of another name is its quaternion.
    is_bare_quaternion = {(axis,) for axis in "xyzw"} <= endings and any(
        (word, "x") in endings for word, kind in KINDS.items() if kind == "position"
    )
    for name in names:
        *owner, axis = name.words or [""]
        if axis not in tuple("xyzw"):
            continue
        if owner and owner[-1] in KINDS:
            kind = KINDS[owner.pop()]
        elif len(owner) > 1 and owner[0] in ("p", "q", "v"):  # EuRoC's p_RS_R_x
            kind = KINDS[owner[0]]
            owner = []
        elif _NOT_POSITIONS & set(owner):
            continue
        elif axis == "w" or (is_bare_quaternion and not owner):
            kind = "quaternion"
        else:
            kind = "position"
        found = vectors.setdefault((_unwrapped(tuple(owner)), kind), {})
        if found.setdefault(axis, name) is not name and kind == "position":
            raise PrivkfError(
                f"{cells.path}: both '{printable(found[axis].text)}' and '{printable(name.text)}' "
                f"could be the position's {axis}; rename one, such as `drone_{axis}`, or number "
                "them with --columns"
            )
    return vectors


def _unwrapped(words: Words) -> Words:
    while words and words[-1] in _WRAPPERS:
        words = words[:-1]
    return words


def _pose(
    cells: Cells,
    names: list[Name],
    vectors: _Vectors,
    owner: Words,
    *,
    is_alone: bool,
) -> TrackColumns:
    def columns(kind: str, axes: str) -> list[int]:
        found = vectors.get((owner, kind), {})
        return [found[axis].column for axis in axes] if set(axes) <= set(found) else []

    position = vectors[owner, "position"]
    axes = "xyz" if "z" in position else "xy"
    scales = {LENGTH_UNITS.get(position[axis].unit, position[axis].unit or None) for axis in axes}
    scale = scales.pop()
    if scales or isinstance(scale, str):
        raise PrivkfError(f"{cells.path}: expected x, y and z in one unit: m, cm or mm")
    if position["x"].words[-2:] == ("trans", "x") and position["x"].words[0] == "field":
        scale = LENGTH_UNITS["mm"]  # vicon_receiver
    own = [name for name in names if name.words[: len(owner)] == owner]
    bodies = [
        n.column for n in own if "_".join(_without(n.words[len(owner) :], ["field"])) in _BODIES
    ]
    is_topic = position["x"].text.startswith("/")
    return TrackColumns(
        columns("position", axes),
        columns("quaternion", "xyzw"),
        velocity=columns("velocity", "xyz"),
        covariance=pose_covariance(own),
        stds=pose_stds(names, owner),
        stamp=header_stamp(cells, own) or (None if is_topic else header_stamp(cells, names)),
        scale=scale,
        topic=_topic(position["x"].text, names) if is_topic else TABLE_TOPIC,
        body=None if is_topic or is_alone or bodies else "_".join(owner) or "pose",
        body_column=bodies[0] if bodies else None,
    )


def _without(words: Words, unwanted: Collection[str]) -> list[str]:
    return [word for word in words if word not in unwanted]


def _topic(name: str, names: list[Name]) -> str:
    """Cut the field's path off PlotJuggler's `/vicon/pose/pose/position/x`."""
    field = r"((/pose)?/position|(/transform)?/translation|/point)?/x$"
    topic = re.sub(field, "", name, count=1, flags=re.IGNORECASE)
    # An Odometry has one `pose` more, which only its other fields tell from the topic's own.
    shorter = re.sub("/pose$", "", topic, flags=re.IGNORECASE)
    fields = tuple(f"{shorter}/{field}".lower() for field in _ODOMETRY_FIELDS)
    is_odometry = any(each.text.lower().startswith(fields) for each in names)
    return (shorter if is_odometry else topic) or TABLE_TOPIC
