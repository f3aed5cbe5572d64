"""Judge the unit of lengths that state none, by the speeds that it implies."""

from dataclasses import dataclass

import numpy as np

from privkf_ros.deployment.settings import POSITION, VELOCITY
from privkf_ros.recordings.survey import Surveys, TrackSurvey
from privkf_ros.recordings.tracks import Recording, Track
from privkf_ros.sensing.cleaning import LOOKS_LIKE_MILLIMETRES

# In m/s: too fast for any vehicle, and for most.
_TOO_FAST, _FAST = 100.0, 25.0
# Some kilometres in degrees, and a receiver's noise.
_DEGREES_EXTENT, _DEGREES_NOISE = 0.05, 3e-5
_MAX_DEGREES = 180
_MIN_POINTS = 5
_MIN_EXTENT_TO_NOISE = 20
# A height in metres varies far more than the degrees beside it.
_HEIGHT_TO_DEGREES = 100


@dataclass(frozen=True)
class LengthUnit:
    """`reason` is empty where nothing speaks against metres, or the file states its unit."""

    is_millimetres: bool = False
    reason: str = ""


def judge_length(recording: Recording, surveys: Surveys, track: Track) -> LengthUnit:
    """A table has one unit. In a bag each driver has its own, which a still track cannot show."""
    figures = surveys[track]
    if figures.scale is not None or figures.is_geodetic:
        return LengthUnit()
    measures = POSITION if track.measures == VELOCITY else track.measures
    file = recording.part_of(track)
    by_topic = file.names_topics and (figures.travels or track.measures == VELOCITY)
    alike = [
        each
        for other, each in surveys.items()
        if (other.measures, each.scale, each.is_geodetic) == (measures, None, False)
        and (other.topic == track.topic or not by_topic)
        and recording.part_of(other) is file
    ]
    speed = max((each.steady_speed for each in alike), default=0)
    low, high = LOOKS_LIKE_MILLIMETRES
    moving = f"its lengths have no unit, and in metres it would move at {speed:.0f} m/s"
    if speed > _TOO_FAST:
        return LengthUnit(True, f"{moving}, so they look like millimetres")
    if speed > _FAST:
        return LengthUnit(False, f"{moving}; they are taken for metres, but may be cm or mm")
    if low < figures.size < high:
        return LengthUnit(
            False,
            f"its lengths have no unit and reach {figures.size:.0f}; they are taken for metres",
        )
    return LengthUnit()


def degrees_doubt(track: Track, figures: TrackSurvey) -> list[str]:
    """Warn of an x and y that may be latitude and longitude under another name."""
    if track.measures != POSITION or figures.scale or figures.is_geodetic:
        return []
    if len(figures.path) < _MIN_POINTS:
        return []
    horizontal, height = figures.path[:, 1:3], figures.path[:, 3]
    extent = np.ptp(horizontal, axis=0).max()
    noise = max(figures.std(least=0)[:2])
    is_in_range = 1 < np.abs(horizontal).max() <= _MAX_DEGREES
    moves_slightly = _MIN_EXTENT_TO_NOISE * noise < extent < _DEGREES_EXTENT
    is_unlike_height = np.ptp(height) > _HEIGHT_TO_DEGREES * extent or not np.ptp(height)
    if is_in_range and moves_slightly and noise < _DEGREES_NOISE and is_unlike_height:
        return [
            f"the x and y of {track} look like degrees, but are taken for lengths; if they are, "
            "name the columns lat, lon and alt in a header line"
        ]
    return []
