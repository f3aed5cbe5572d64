"""Judge the unit of times that state none, by the rates and the speeds that each would imply."""

import math
from collections.abc import Collection

from privkf_ros.errors import PrivkfError
from privkf_ros.recordings.survey import TrackSurvey
from privkf_ros.sensing.cleaning import LOOKS_LIKE_MILLIMETRES

_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
_MIN_RATE, _MAX_RATE = 0.01, 5000.0  # Hz
_MIN_SPEED, _MAX_SPEED = 0.02, 100.0  # m/s
_MIN_UNIX_TIME, _MAX_UNIX_TIME = 5e8, 3e9  # seconds: the years 1985 and 2065
_MIN_UNIX_STEP, _MAX_UNIX_STEP = 1e-5, 200  # seconds from row to row
# Up to this step from row to row, seconds win a tie. Else the rate that is nearest this does.
_USUAL_STEP, _USUAL_RATE = 2.0, 50.0
_CURE = "--time-unit sets it, and so does a header such as `t [ms]`"


def is_beyond_doubt(first: float, step: float) -> bool:
    """Tell whether it is Unix time, or only seconds give a rate that a sensor has."""
    # Microseconds since a start are as large after a quarter of an hour, but take larger steps.
    is_unix_time = (
        _MIN_UNIX_TIME < first < _MAX_UNIX_TIME and _MIN_UNIX_STEP < step < _MAX_UNIX_STEP
    )
    return is_unix_time or _by_rate(step) == ["s"]


def judge_time(
    name: str, step: float, surveys: Collection[TrackSurvey], *, is_whole: bool
) -> tuple[str, list[str]]:
    """Give the unit, and a note unless it is certain. The surveys were made in seconds."""
    fitting = [
        unit for unit in _by_rate(step) if any(_is_plausible(f, _SECONDS[unit]) for f in surveys)
    ]
    if fitting == ["s"]:
        return "s", []
    if step > _USUAL_STEP:
        finer = (unit for unit in fitting if unit != "s")
        fitting = sorted(finer, key=lambda unit: abs(math.log(step * _SECONDS[unit] * _USUAL_RATE)))
    if not fitting and is_whole and step > _USUAL_STEP:
        raise PrivkfError(
            f"{name}: the time rises by {step:g} for each row, and its unit is not given; {_CURE}"
        )
    unit = (fitting or ["s"])[0]
    rate = 1 / (step * _SECONDS[unit])
    return unit, [
        f"its time has no unit, and is taken for {unit}, which gives {rate:.3g} Hz; {_CURE}"
    ]


def _by_rate(step: float) -> list[str]:
    return [u for u, seconds in _SECONDS.items() if _MIN_RATE < 1 / (step * seconds) <= _MAX_RATE]


def _is_plausible(figures: TrackSurvey, seconds: float) -> bool:
    low, high = LOOKS_LIKE_MILLIMETRES
    may_be_millimetres = (
        figures.scale is None and not figures.is_geodetic and low < figures.size < high
    )
    speed = figures.steady_speed / seconds
    scales = (1, 0.001) if may_be_millimetres else (1,)
    return any(_MIN_SPEED < speed * metres < _MAX_SPEED for metres in scales)
