"""A position that never changes, beside a range, is where that range's anchor stands."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from privkf_ros.deployment.settings import POSITION, RANGE
from privkf_ros.recordings.tables.cells import Cells, Row
from privkf_ros.recordings.tables.columns import TrackColumns
from privkf_ros.recordings.tracks import words_of


def with_anchors(
    cells: Cells, tracks: Sequence[TrackColumns], rows: Callable[[], Iterator[Row]]
) -> list[TrackColumns]:
    """Give the tracks, with such positions moved into their ranges."""
    kept = list(tracks)
    ranges = [track for track in tracks if track.measures == RANGE]
    for place in filter(_may_be_a_place, tracks):
        owner = words_of(place.body or "")
        named = [each for each in ranges if owner and {*owner} <= {*words_of(each.body or "")}]
        own = [each for each in (ranges if len(ranges) == 1 else named) if each in kept]
        if len(own) == 1 and (anchors := _places(cells, place, own[0], rows())):
            kept[kept.index(own[0])] = replace(own[0], anchors=anchors)
            kept.remove(place)
    return kept


def _may_be_a_place(track: TrackColumns) -> bool:
    return track.measures == POSITION and not track.geodetic_scales and len(track.values) == 3


def _places(
    cells: Cells, place: TrackColumns, ranges: TrackColumns, rows: Iterator[Row]
) -> dict[str, list[float]]:
    """Give each anchor's, in metres; or none if one moves."""
    places: dict[str, list[float]] = {}
    metres = place.scale or ranges.scale or 1
    for row in rows:
        point = [cells.number(row, column) * metres for column in place.values]
        is_given = all(map(math.isfinite, point))
        if is_given and places.setdefault(ranges.body_in(row) or "", point) != point:
            return {}
    return places
