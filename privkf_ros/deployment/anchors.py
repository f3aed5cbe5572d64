"""What the anchors of a deployment file come to: the room, each one's H, and what they settle."""

import math

import numpy as np

from privkf_ros.deployment.document import Section
from privkf_ros.deployment.settings import AXES, POSITION, RANGE, Deployment, ModelSettings, Room

_SMALLEST_ROOM = 2.0
# Anchors that leave more than this share of the room's radius open say next to nothing.
_UNSETTLED = 0.5


def parse_anchor(sensor: Section) -> tuple[float, ...]:
    """Read a range sensor's `anchor`."""
    return sensor.numbers("anchor", -1e7, 1e7, [3], "the anchor's [x, y, z] in metres, in `frame`")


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
    radius = top.number("room", 0.1, 1e5, "metres", max(round(spread, 3), _SMALLEST_ROOM))
    return Room(centre, radius)


def range_row(model: ModelSettings, room: Room, anchor: tuple[float, ...]) -> tuple[float, ...]:
    """Give H, scaled so that a reading's noise is about that of the range itself."""
    row = np.zeros(model.filter_size)
    row[list(model.position)] = np.subtract(room.centre, anchor)
    row[model.size] = room.radius
    return tuple((row / room.usual_range(anchor)).tolist())


def unsettled(deployment: Deployment) -> list[str]:
    """Warn of each direction that neither the anchors nor a position sensor settles."""
    model, room = deployment.model, deployment.model.room
    if room is None:
        return []
    rows = [
        np.take(row, [*model.position, model.size]) / (max(sensor.std or [0.1]))
        for sensor in deployment.sensors.values()
        if sensor.input.measures in (POSITION, RANGE)
        for row in sensor.observation
    ]
    both = np.transpose(rows) @ rows
    information = both[:3, :3] - np.outer(both[3, :3], both[3, :3]) / both[3, 3]
    amounts, directions = np.linalg.eigh(information)
    weak = directions[:, amounts < (_UNSETTLED * room.radius) ** -2].T
    if not len(weak):
        anchors = sum(sensor.input.measures == RANGE for sensor in deployment.sensors.values())
        return ["a lone anchor adds nothing to the estimate; add a second"] * (anchors == 1)
    axes = "".join(
        axis for axis, share in zip(AXES, np.square(weak).sum(0), strict=True) if share > 0.02
    )
    where = ("in or near one plane", "on or near one line", "too close together")[len(weak) - 1]
    return [
        f"the anchors cannot settle {', '.join(axes)}, as they lie {where}; add an anchor well "
        "away "
        f"from there, or a position sensor with `axes: {axes}`"
    ]
