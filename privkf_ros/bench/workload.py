"""What every part of the benchmark estimates, and how its figures are summed up."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from privkf_ros.estimation.models import Matrix

STD = 0.05
PER_AXIS_STD = (0.03, 0.05, 0.1)
PROCESS_NOISE = 4.0
RATE = 50
FAST_DRIVER_RATE = 250  # Hz, as of a motion-capture system
# Seconds after each tick at which the sensors measure, when they are out of step.
PHASES = (0.0, 0.003, 0.007, 0.012)
# As in config/paper_testbed_uwb.yaml.
_ANCHORS = (
    (-3.817, -2.296, 2.416),
    (1.062, -2.308, 2.381),
    (0.986, 3.173, 2.434),
    (-3.852, 3.163, 2.434),
    (-1.368, -0.486, 2.402),
    (-1.349, 1.323, 2.431),
    (-2.413, 1.366, 0.796),
    (-3.282, -4.009, 0.738),
)
_ANCHOR_STD, _GENTLE_PROCESS_NOISE = 0.25, 0.3

Figures = dict[str, Any]


def document(
    sensors: int = 4, *, groups: int = 0, std: Any = STD, distinct: bool = False, **more: Any
) -> dict[str, Any]:
    """Give a deployment. With `distinct`, every sensor has a noise of its own."""
    names = [f"s{number}" for number in range(sensors)]
    settings = {
        name: {"topic": f"bench/{name}", "std": std * (1 + number / sensors) if distinct else std}
        for number, name in enumerate(names)
    }
    grouped = {f"g{number}": names[number::groups] for number in range(groups)}
    protocol = {"protocol": "groups", "groups": grouped} if groups else {}
    return {"rate": RATE, "sensors": settings, **protocol, **more}


def anchors_document() -> dict[str, Any]:
    """Give the eight anchors of the paper's testbed."""
    settings = {"measures": "range", "std": _ANCHOR_STD}
    sensors = {
        f"a{number}": {"topic": f"bench/a{number}", "anchor": list(anchor), **settings}
        for number, anchor in enumerate(_ANCHORS)
    }
    return {"rate": RATE, "model": {"process_noise": _GENTLE_PROCESS_NOISE}, "sensors": sensors}


def readings(seconds: float, count: int, random: np.random.Generator) -> Matrix:
    """Give each sensor's view of a circle."""
    return random.normal((2 * math.cos(seconds), 2 * math.sin(seconds), 1.0), STD, (count, 3))


def spread(seconds: Sequence[float]) -> Figures:
    """Give the median and the quartiles, in milliseconds."""
    low, median, high = np.quantile(seconds, [0.25, 0.5, 0.75]) * 1000
    return {"median": float(median), "q1": float(low), "q3": float(high)}
