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
from privkf_ros.recordings.tracks import FIX_TOPIC, RANGE_TOPIC, Hints, words_of

# The likelier a name is to be the right one, the earlier it stands.
_LATITUDES, _LONGITUDES = ("latitude", "lat"), ("longitude", "lon", "lng", "long")
_HEIGHTS = ("altitude_ellipsoid", "alt_ellipsoid", "altitude", "alt", "height", "ele", "elevation")
_NOT_THE_VEHICLE = {"ref", "home", "origin", "target", "std", "sigma", "err", "acc", "accel"}
_LEAST_FIX = {"fix_type": 3.0, "status_status": 0.0}
_RANGE = re.compile(r"(range|ranges|distance|dist|rng)\d*|(a|an|anchor|uwb|r|d)\d+")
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
        if not (longitude := find(owner, _LONGITUDES)) or _NOT_THE_VEHICLE & set(owner):
            continue
        height = find(owner, _HEIGHTS) or find((), _HEIGHTS)
        degrees = _degrees(cells, latitude, longitude)
        # Those who count in 1e-7 degrees, as MAVLink does, count the height in millimetres.
        metres = LENGTH_UNITS.get(height.unit if height else "", 0.001 if degrees == 1e-7 else 1.0)
        flags = [
            (n.column, least) for word, least in _LEAST_FIX.items() if (n := find(owner, [word]))
        ]
        is_topic = latitude.text.startswith("/")
        tracks.append(
            TrackColumns(
                [name.column for name in (latitude, longitude, height) if name],
                topic=latitude.text.rpartition("/")[0] if is_topic else FIX_TOPIC,
                body="_".join(owner) if tracks and not is_topic else None,
                geodetic_scales=(degrees, degrees, metres),
                valid=flags[:1] * 2,
            )
        )
    return tracks


def radians_doubt(cells: Cells, names: list[Name], fix: TrackColumns) -> list[str]:
    """Degrees this small are in the Gulf of Guinea."""
    latitude, longitude = (names[column] for column in fix.values[:2])
    sizes = _size(cells, latitude), _size(cells, longitude)
    if latitude.unit or not (0 < sizes[0] < math.pi / 2 and sizes[1] < math.pi):
        return []
    return ["its latitudes and longitudes are taken for degrees; for radians, write `lat [rad]`"]


def range_columns(names: list[Name], taken: list[TrackColumns], hints: Hints) -> list[TrackColumns]:
    """Give a track for each column of ranges, or for each anchor that another column names."""
    anchors = [name.column for name in names if "_".join(name.words) in _ANCHORS]
    used = {*anchors, *(column for track in taken for column in track.values)}
    asked = [words_of(name) for name in hints.ranges]
    found = [
        name
        for name in names[1:]
        if name.column not in used and (list(name.words) in asked or _is_range(name.words))
    ]
    is_long = len(found) == 1 and anchors
    return [
        TrackColumns(
            [name.column],
            scale=LENGTH_UNITS.get(name.unit),
            topic=name.text.rpartition("/")[0] if is_topic else RANGE_TOPIC,
            body=None if is_topic else "_".join(name.words),
            body_column=anchors[0] if is_long else None,
            measures=RANGE,
        )
        for name in found
        for is_topic in [bool(re.fullmatch(r"/.+/(range|data)", name.text))]
    ]


def _is_range(words: Words) -> bool:
    is_named = any(map(_RANGE.fullmatch, words)) or words[:1] in (("anchor",), ("uwb",))
    return is_named and not _NOT_RANGES & set(words)


def _degrees(cells: Cells, latitude: Name, longitude: Name) -> float:
    if latitude.unit.startswith("rad"):
        return math.degrees(1)
    sizes = _size(cells, latitude), _size(cells, longitude)
    return 1e-7 if max(sizes) > 1e5 and all(size.is_integer() for size in sizes) else 1.0


def _size(cells: Cells, name: Name) -> float:
    sizes = []
    for row in cells.data:
        with contextlib.suppress(PrivkfError):
            sizes.append(abs(cells.number(row, name.column)))
    return statistics.median_low([size for size in sizes if 0 < size < math.inf] or [0.0])
