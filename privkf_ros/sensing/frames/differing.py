"""Warn of sensors whose frames have different names, and nothing that links them."""

from collections.abc import Mapping

from privkf_ros.deployment.settings import VELOCITY, Deployment
from privkf_ros.text import printable

_MAX_NAMED = 8  # frames in one warning, and warnings of velocities
_MAX_NAME = 64


def differing_frames(frames: Mapping[str, str], deployment: Deployment) -> list[str]:
    """Take the frame of each sensor's readings. An empty name stands for any."""
    velocities, positions = {}, {}
    for sensor, frame in frames.items():
        if frame and deployment.sensors[sensor].input.measures == VELOCITY:
            velocities[sensor] = frame
        elif frame:
            positions[sensor] = frame
    if all(each.input.measures == VELOCITY for each in deployment.sensors.values()):
        return _count_as_one(velocities)
    # Fixes, ranges and sensors with a `transform` name no frame, but are in the deployment's.
    known = {deployment.frame, *positions.values()}
    astray = [sensor for sensor, frame in velocities.items() if frame not in known]
    return _count_as_one(positions) + [
        _of_velocity(sensor, velocities[sensor], deployment) for sensor in astray[:_MAX_NAMED]
    ]


def _count_as_one(frames: Mapping[str, str]) -> list[str]:
    one_of_each = {frame: sensor for sensor, frame in reversed(list(frames.items()))}
    if len(one_of_each) < 2:
        return []
    named = [
        f"{printable(sensor, _MAX_NAME)} is in '{printable(frame)}'"
        for frame, sensor in one_of_each.items()
    ]
    return [
        f"{', '.join(sorted(named)[:_MAX_NAMED])}, and TF does not link these frames, so they "
        "count as one; set `transform`, or publish one that does not come from the query"
    ]


def _of_velocity(sensor: str, frame: str, deployment: Deployment) -> str:
    advice = (
        "set `attitude_topic` for a velocity along the vehicle's axes, or `along: frame` for one "
        "that is along those of `frame` already"
    )
    if deployment.sensors[sensor].input.attitude_topic:
        advice = "its `attitude_topic` has to give the attitude in `frame`"
    return (
        f"{sensor} takes its heading from '{printable(frame, _MAX_NAME)}', which may be turned "
        f"against '{printable(deployment.frame, _MAX_NAME)}'; {advice}"
    )
