"""What follows from a deployment's anchors: the room, each one's H, and what they cannot locate."""

import math

import numpy as np

from privkf_ros.deployment.document import Section
from privkf_ros.deployment.settings import AXES, POSITION, RANGE, Deployment, ModelSettings, Room

_MAX_COORDINATE = 1e7  # metres
_LEAST_DEFAULT_RADIUS = 2.0  # metres
# Anchors that leave more than this share of the room's radius open say next to nothing.
_UNDETERMINED = 0.5
_ASSUMED_STD = 0.1  # metres, for a sensor whose `std` is not in the file
_NAMED_SHARE = 0.02  # an axis is named if this share of it, squared, lies along weak directions
# How the anchors lie, by the count of weak directions.
_LAYOUTS = {1: "in or near one plane", 2: "on or near one line", 3: "too close together"}


def parse_anchor(sensor: Section) -> tuple[float, ...]:
    """Read a range sensor's `anchor`."""
    expected = "the anchor's [x, y, z] in metres, in `frame`"
    return sensor.numbers("anchor", -_MAX_COORDINATE, _MAX_COORDINATE, [3], expected)


def parse_room(top: Section, sensors: Section) -> Room | None:
    """By default the vehicle is taken to fly among the anchors."""
    sections = (sensors.section(name, None) for name in sorted(sensors.values))
    anchors = [parse_anchor(each) for each in sections if each.values.get("measures") == RANGE]
    if not anchors:
        if "room" in top:
            top.fail("room", f"belongs to sensors with `measures: {RANGE}`")
        return None
    # With exact sums, every host comes to the same bits.
    centre = tuple(math.fsum(axis) / len(anchors) for axis in zip(*anchors, strict=True))
    spread = math.sqrt(math.fsum(math.dist(each, centre) ** 2 for each in anchors) / len(anchors))
    default = max(round(spread, 3), _LEAST_DEFAULT_RADIUS)
    radius = top.number("room", low=0.1, high=1e5, unit="metres", default=default)
    return Room(centre, radius)


def range_row(model: ModelSettings, room: Room, anchor: tuple[float, ...]) -> tuple[float, ...]:
    """Give H, scaled so that a reading's noise is about that of the range itself."""
    row = np.zeros(model.filter_size)
    row[list(model.position)] = np.subtract(room.centre, anchor)
    row[model.size] = room.radius
    return tuple((row / room.usual_range(anchor)).tolist())


def undetermined(deployment: Deployment) -> list[str]:
    """Warn of each direction that neither the anchors nor a position sensor determines."""
    model, room = deployment.model, deployment.model.room
    if room is None:
        return []
    rows = [
        np.take(row, [*model.position, model.size]) / max(sensor.std or [_ASSUMED_STD])
        for sensor in deployment.sensors.values()
        if sensor.input.measures in (POSITION, RANGE)
        for row in sensor.observation
    ]
    both = np.transpose(rows) @ rows
    # What is known of the position while the fourth state, the squared distance, is unknown too.
    information = both[:3, :3] - np.outer(both[3, :3], both[3, :3]) / both[3, 3]
    amounts, directions = np.linalg.eigh(information)
    weak = directions[:, amounts < (_UNDETERMINED * room.radius) ** -2].T
    if not len(weak):
        anchors = [each for each in deployment.sensors.values() if each.input.measures == RANGE]
        if len(anchors) == 1:
            return ["a lone anchor adds nothing to the estimate; add a second"]
        return []
    shares = np.square(weak).sum(axis=0)
    axes = "".join(axis for axis, share in zip(AXES, shares, strict=True) if share > _NAMED_SHARE)
    return [
        f"the anchors cannot determine {', '.join(axes)}, as they lie {_LAYOUTS[len(weak)]}; "
        f"add an anchor well away from there, or a position sensor with `axes: {axes}`"
    ]
