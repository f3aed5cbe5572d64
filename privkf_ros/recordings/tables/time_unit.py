"""Judge the unit of times that state none, by the rates and the speeds that each would imply."""

import math
from collections.abc import Collection

from privkf_ros.errors import PrivkfError
from privkf_ros.recordings.survey import TrackSurvey
from privkf_ros.sensing.cleaning import LOOKS_LIKE_MILLIMETRES

_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
_RATES = 0.01, 5000.0  # Hz
_SPEEDS = 0.02, 100.0  # m/s
# Up to this step from row to row, seconds win a tie. Else the rate that is nearest this does.
_USUAL_STEP, _USUAL_RATE = 2.0, 50.0
_CURE = "--time-unit sets it, and so does a header such as `t [ms]`"


def is_beyond_doubt(first: float, step: float) -> bool:
    """Tell whether it is Unix time, or only seconds give a rate that a sensor has."""
    # Microseconds since a start are as large after a quarter of an hour, but take larger steps.
    return (5e8 < first < 3e9 and 1e-5 < step < 200) or _by_rate(step) == ["s"]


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
    return [u for u, seconds in _SECONDS.items() if _RATES[0] < 1 / (step * seconds) <= _RATES[1]]


def _is_plausible(figures: TrackSurvey, seconds: float) -> bool:
    low, high = LOOKS_LIKE_MILLIMETRES
    may_be_millimetres = (
        figures.scale is None and not figures.is_geodetic and low < figures.size < high
    )
    speed = figures.steady_speed / seconds
    return any(
        _SPEEDS[0] < speed * metres < _SPEEDS[1] for metres in (1, 0.001)[: 1 + may_be_millimetres]
    )
