"""Find satellite fixes and ranges by their columns' names."""

import contextlib
import math
import re
import statistics
from collections.abc import Sequence

from privkf_ros.deployment.settings import RANGE
from privkf_ros.errors import PrivkfError
from privkf_ros.recordings.tables.cells import Cells
from privkf_ros.recordings.tables.columns import LENGTH_UNITS, TrackColumns
from privkf_ros.recordings.tables.names import Name, Words
from privkf_ros.recordings.tables.stated_noise import fix_covariance, fix_stds
from privkf_ros.recordings.tracks import FIX_TOPIC, RANGE_TOPIC, Hints, is_setpoint, words_of
from privkf_ros.text import printable

# The likelier a name is to be the right one, the earlier it stands.
_LATITUDES, _LONGITUDES = ("latitude", "lat"), ("longitude", "lon", "lng", "long")
_HEIGHTS = ("altitude_ellipsoid", "alt_ellipsoid", "altitude", "alt", "height", "ele", "elevation")
_NOT_THE_VEHICLE = {"ref", "home", "origin", "std", "sigma", "err", "acc", "accel"}
_ANY_HEIGHT = (("alt",), ("altitude",), ("height",))
_MAVLINK_DEGREES = 1e-7
_LEAST_MAVLINK_COUNT = 1e5  # a whole latitude or longitude above this is in that unit
_LEAST_FIX = {"fix_type": 3.0, "status_status": 0.0}
_RANGE = re.compile(
    r"(range|ranges|distance|dist|rng)(\d*|(from|to)(tag|anchor))|(a|an|anchor|uwb|r|d)\d+"
)
_NOT_RANGES = {"min", "max", "x", "y", "z", "w", "id", "std", "var", "valid", "rssi", "quality"}
_ANCHORS = {"anchor", "anchor_id", "anchor_name", "id", "name"}


def geodetic_columns(cells: Cells, names: list[Name]) -> list[TrackColumns]:
    """Give a track for each receiver's latitude and longitude."""
    by_words = {name.words: name for name in reversed(names)}

    def find(owner: Words, endings: Sequence[str]) -> Name | None:
        found = (by_words.get((*owner, *ending.split("_"))) for ending in endings)
        return next(filter(None, found), None)

    tracks: list[TrackColumns] = []
    for latitude in (name for name in names if name.words[-1:] in [(w,) for w in _LATITUDES]):
        owner = latitude.words[:-1]
        longitude = find(owner, _LONGITUDES)
        if not longitude or _NOT_THE_VEHICLE & set(owner) or is_setpoint(latitude.text):
            continue
        height = find(owner, _HEIGHTS) or find((), _HEIGHTS) or _any_height(names, owner)
        degrees = _degrees(cells, latitude, longitude)
        # Those who count in 1e-7 degrees, as MAVLink does, count the height in millimetres.
        is_whole = degrees == _MAVLINK_DEGREES and height and _size(cells, height).is_integer()
        unstated = LENGTH_UNITS["mm" if is_whole else "m"]
        metres = LENGTH_UNITS.get(height.unit if height else "", unstated)
        flags = [
            (n.column, least) for word, least in _LEAST_FIX.items() if (n := find(owner, [word]))
        ]
        is_topic = latitude.text.startswith("/")
        tracks.append(
            TrackColumns(
                [name.column for name in (latitude, longitude, height) if name],
                covariance=fix_covariance([n for n in names if n.words[: len(owner)] == owner]),
                stds=fix_stds(names, owner),
                topic=latitude.text.rpartition("/")[0] if is_topic else FIX_TOPIC,
                body=("_".join(owner) or "fix") if tracks and not is_topic else None,
                geodetic_scales=(degrees, degrees, metres),
                valid=flags[:1] * 2,  # for latitude and longitude
            )
        )
    return tracks


def geodetic_doubts(cells: Cells, names: list[Name], fix: TrackColumns) -> list[str]:
    """Say what had to be guessed, or was passed over."""
    latitude, longitude, *height = (names[column] for column in fix.values)
    sizes = _size(cells, latitude), _size(cells, longitude)
    degrees, _, metres = fix.geodetic_scales
    doubts = []
    if degrees == _MAVLINK_DEGREES:
        doubts.append(
            "its latitudes and longitudes are taken for 1e-7 degrees, and its heights for "
            f"{metres:g} m "
            "each; if they are not, save them as degrees and metres"
        )
    elif not latitude.unit and 0 < sizes[0] < math.pi / 2 and sizes[1] < math.pi:  # the open sea
        doubts.append(
            "its latitudes and longitudes are taken for degrees; for radians, write `lat [rad]`"
        )
    if not height:
        doubts.append("it has no column such as `alt`, so its fixes give no z")
    elif height[0].unit and height[0].unit not in LENGTH_UNITS:
        doubts.append(
            f"the unit of {printable(height[0].text)} is not known, and is taken for metres"
        )
    if any(cell in ("S", "W") for row in cells.data for cell in row.cells):
        doubts.append(
            "a cell that says S or W is not read; give south and west as negative degrees"
        )
    return doubts


def range_columns(
    names: list[Name], taken: list[TrackColumns], times: list[Name], hints: Hints
) -> list[TrackColumns]:
    """Give a track for each column of ranges, or for each anchor that another column names."""
    anchors = [name.column for name in names if _field(name) in _ANCHORS]
    used = {
        *anchors,
        *(name.column for name in times),
        *(column for track in taken for column in track.values),
    }
    asked = [words_of(name) for name in hints.ranges]
    found = [
        name
        for name in names
        if name.column not in used and (list(name.words) in asked or _is_range(name.words))
    ]
    anchor_column = anchors[0] if len(found) == 1 and anchors else None
    return [_range_track(name, anchor_column) for name in found]


def _field(name: Name) -> str:
    """`rostopic echo -p` puts `field` before each name."""
    return "_".join(name.words).removeprefix("field_")


def _range_track(name: Name, anchor_column: int | None) -> TrackColumns:
    is_topic = re.fullmatch(r"/.+/(range|data)", name.text)
    return TrackColumns(
        [name.column],
        scale=LENGTH_UNITS.get(name.unit),
        topic=name.text.rpartition("/")[0] if is_topic else RANGE_TOPIC,
        body=None if is_topic else "_".join(name.words),
        body_column=anchor_column,
        measures=RANGE,
    )


def _any_height(names: list[Name], owner: Words) -> Name | None:
    """Find a height of this owner's with more words after it, such as `alt_msl`."""
    owned = (name for name in names if name.words[: len(owner)] == owner)
    return next((name for name in owned if name.words[len(owner) :][:1] in _ANY_HEIGHT), None)


def _is_range(words: Words) -> bool:
    is_named = any(map(_RANGE.fullmatch, words)) or words[:1] in (("anchor",), ("uwb",))
    return is_named and not _NOT_RANGES & set(words)


def _degrees(cells: Cells, latitude: Name, longitude: Name) -> float:
    if latitude.unit.startswith("rad"):
        return math.degrees(1)
    sizes = _size(cells, latitude), _size(cells, longitude)
    is_mavlink = max(sizes) > _LEAST_MAVLINK_COUNT and all(size.is_integer() for size in sizes)
    return _MAVLINK_DEGREES if is_mavlink else 1.0


def _size(cells: Cells, name: Name) -> float:
    sizes = []
    for row in cells.data:
        with contextlib.suppress(PrivkfError):
            sizes.append(abs(cells.number(row, name.column)))
    return statistics.median_low([size for size in sizes if 0 < size < math.inf] or [0.0])
