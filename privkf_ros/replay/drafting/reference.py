"""Which track the others are fitted to. Jitter says little, as one that drifts is smooth too."""

import re
from collections.abc import Sequence

import numpy as np

from privkf_ros.deployment.settings import MEASURES, POSITION, RANGE
from privkf_ros.recordings.tracks import is_setpoint, words_of
from privkf_ros.replay.drafting.sensors import DraftSensor
from privkf_ros.text import printable

_TRUTH = re.compile(
    r"(vicon|mocap|optitrack|vrpn|qualisys|qtm|motive|natnet|leica|rtk|gt|truth|groundtruth)\d*"
)
_DRIFTING = re.compile(r"(vio|vo|lio|v?slam|odom|odometry|camera|visual|mono|stereo|t265|zed)\d*")
_MOCAP_PACKAGES = ("motion_capture_tracking_interfaces/", "mocap", "vicon_receiver/")
_ALIKE_JITTER = 3  # within this factor, it decides nothing


def best_first(sensors: Sequence[DraftSensor]) -> list[DraftSensor]:
    """Sort by all the evidence that each track gives by itself."""
    return sorted(
        sensors,
        key=lambda s: (
            _standing(s),
            s.jitter if s.track.measures == POSITION else 0.0,
            s.is_on_tf,
            str(s.track),
        ),
    )


def _is_truth(sensor: DraftSensor) -> bool:
    """Tell whether its name, its type or its file is that of a system that does not drift."""
    is_mocap = sensor.type_name.startswith(_MOCAP_PACKAGES) or sensor.is_exported
    return (is_mocap or _is_named(sensor, _TRUTH)) and not sensor.figures.is_second_choice


def is_tie(first: DraftSensor, second: DraftSensor, *, one_drifts: bool) -> bool:
    """Tell whether nothing speaks for the first."""
    are_alike = one_drifts or second.jitter < _ALIKE_JITTER * first.jitter
    return are_alike and _standing(first) == _standing(second)


def doubt_reference(best: DraftSensor, rivals: Sequence[DraftSensor]) -> str:
    """What a fit leaves over may be either track's error, so both get it. Give a warning."""
    fitted = [rival for rival in rivals if rival.is_in_force and "axes" not in rival.keys]
    nearest = min(fitted, key=_largest_std, default=None)
    if nearest and best.keys["std"] != "message" and _largest_std(best) < _largest_std(nearest):
        best.is_doubted = True
        for key in ("std", "correlation_time"):
            if key in nearest.keys:
                best.set(key, nearest.keys[key], f"as {nearest.name}'s")
    names = printable(", ".join(rival.name for rival in rivals), 200)
    return (
        f"{best.name} is the reference, but nothing shows that it is better than {names}; name the "
        "one that you trust with --reference"
    )


def _largest_std(sensor: DraftSensor) -> float:
    return float(np.max(sensor.keys["std"]))


def _standing(sensor: DraftSensor) -> tuple[int, ...]:
    figures, is_range = sensor.figures, sensor.track.measures == RANGE
    may_drift = sensor.is_odometry or _is_named(sensor, _DRIFTING) or figures.starts_at_origin
    return (
        MEASURES.index(sensor.track.measures),
        not figures.moves or is_range,
        is_setpoint(str(sensor.track)),
        not figures.travels or is_range,
        not figures.moves_horizontally or is_range,
        sensor.is_on_tf and sensor.track.body == "odom",  # a localiser's correction, not a vehicle
        not _is_truth(sensor),
        sensor.is_odometry,
        figures.is_second_choice,
        may_drift and not _is_truth(sensor),
    )


def _is_named(sensor: DraftSensor, pattern: re.Pattern[str]) -> bool:
    return any(map(pattern.fullmatch, words_of(f"{sensor.track.topic} {sensor.track.body or ''}")))
