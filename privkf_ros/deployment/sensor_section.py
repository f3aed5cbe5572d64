"""One entry of the `sensors` section of a deployment file."""

import math
from typing import Any

from privkf_ros import rotations
from privkf_ros.deployment.anchors import parse_anchor, range_row
from privkf_ros.deployment.document import Section, is_number
from privkf_ros.deployment.settings import (
    ALONG_BODY,
    ALONG_FRAME,
    AXES,
    CUSTOM,
    DEFAULT_ATTITUDE_STD,
    DEFAULT_MAX_SPEED,
    MAX_STD,
    MEASURES,
    METRES_PER_UNIT,
    MIN_STD,
    POSITION,
    RANGE,
    VELOCITY,
    InputSettings,
    ModelSettings,
    Rows,
    SensorSettings,
)
from privkf_ros.estimation.models import MAX_STATE_SIZE
from privkf_ros.rotations import Quaternion
from privkf_ros.text import normalised

TOPIC_PATTERN = r"/?[A-Za-z_][A-Za-z0-9_]*(/[A-Za-z_][A-Za-z0-9_]*)*"
# The turn that brings each up axis to z.
UP_AXES = {
    "z": rotations.IDENTITY,
    "y": rotations.from_rpy(math.pi / 2, 0, 0),
    "-z": (1.0, 0.0, 0.0, 0.0),
}
_KEYS = (
    *("topic", "std", "axes", "body", "units", "up", "transform", "stamps", "latency"),
    *("max_speed", "fallback_std", "attitude_std", "H", "mount", "noiseless"),
    *("measures", "anchor", "offset", "attitude_topic", "along", "correlation_time"),
)
_FOREIGN_KEYS = {
    POSITION: ("anchor", "offset", "attitude_topic", "along"),
    VELOCITY: ("anchor", "offset"),
    RANGE: (
        *("axes", "up", "transform", "mount", "fallback_std", "attitude_std", "H"),
        *("attitude_topic", "along"),
    ),
}
_NEEDS = {"anchor": RANGE, "offset": RANGE, "attitude_topic": VELOCITY, "along": VELOCITY}
_A_TOPIC = "a ROS topic name, such as /vicon/pose"
_MAX_TRANSLATION = 1e8  # metres
_MAX_MOUNT = 1e3  # metres
_MAX_ANGLE = 6.3  # radians: a whole turn, rounded up
_LENGTH_TOLERANCE = 0.01  # of a unit quaternion


def parse_sensor(
    sensors: Section,
    name: str,
    model: ModelSettings,
    datum: tuple[float, ...] | None,
    *,
    for_query: bool,
) -> SensorSettings:
    """Read `sensors.<name>`."""
    section = sensors.section(name, _KEYS)
    source = _input(section, datum)
    axes, observation = _observed(section, source, model)
    from_message = section.values.get("std") == "message"
    if from_message and source.measures == RANGE:
        section.fail(
            "std", "expected metres: a stated variance could show the aggregator the range"
        )
    if from_message:
        std = _std(section, "fallback_std", axes) if "fallback_std" in section else None
    elif "std" in section or not for_query:
        if "fallback_std" in section:
            section.fail("fallback_std", "belongs to `std: message`")
        std = _std(section, "std", axes)
    else:
        std = None
    attitude_std = section.number(
        "attitude_std", low=MIN_STD, high=10, unit="radians", default=DEFAULT_ATTITUDE_STD
    )
    lasts = section.number("correlation_time", low=0, high=1e6, unit="seconds", default=0)
    return SensorSettings(name, source, axes, observation, std, from_message, attitude_std, lasts)


def _observed(
    section: Section, source: InputSettings, model: ModelSettings
) -> tuple[tuple[int, ...], Rows]:
    """Give the axes, and H."""
    if model.room and source.measures == RANGE:
        return (0,), (range_row(model, model.room, source.anchor),)
    given = _custom_observation(section, model)
    states = model.velocity if source.measures == VELOCITY else model.position
    if not (given or states):
        section.fail("measures", "needs a model with a velocity, such as constant_velocity")
    default_axes = AXES[: len(given or states)]
    letters = section.text("axes", "(?=.)x?y?z?", "xyz, xy, xz, yz, x, y or z", default_axes)
    axes = tuple(AXES.index(letter) for letter in letters)
    if given and len(given) != len(axes):
        section.fail("H", f"expected one row for each of the axes {letters}, got {len(given)}")
    if not given and axes[-1] >= len(states):
        section.refuse("axes", f"axes that the model has ({default_axes}), or an H")
    return axes, given or tuple(_unit_row(states[axis], model.filter_size) for axis in axes)


def _unit_row(state: int, size: int) -> tuple[float, ...]:
    """Give the row of H that observes one state."""
    return tuple(1.0 if column == state else 0.0 for column in range(size))


def _input(section: Section, datum: tuple[float, ...] | None) -> InputSettings:
    measures = section.choice("measures", MEASURES, POSITION)
    for key in _FOREIGN_KEYS[measures]:
        if key in section:
            hint = "" if measures == RANGE else f"; add `measures: {_NEEDS[key]}`"
            section.fail(key, f"does not apply to a sensor that measures a {measures}{hint}")
    topic = section.text("topic", TOPIC_PATTERN, _A_TOPIC)
    units = section.choice("units", list(METRES_PER_UNIT), "m")
    translation, rotation = _transform(section)
    mount_translation, mount_rotation = _mount(section)
    return InputSettings(
        topic=topic,
        body=_body(section),
        scale=METRES_PER_UNIT[units] if "units" in section else None,
        up=UP_AXES[section.choice("up", list(UP_AXES), "z")],
        rotation=rotation,
        translation=translation,
        receive_stamps=section.choice("stamps", ["header", "receive"], "header") == "receive",
        latency=section.number("latency", low=-60, high=60, unit="seconds", default=0),
        max_speed=section.number(
            "max_speed", low=0.001, high=1e12, unit="metres per second", default=DEFAULT_MAX_SPEED
        ),
        has_transform="transform" in section,
        mount_translation=mount_translation,
        mount_rotation=mount_rotation,
        noiseless=section.flag("noiseless", default=False),
        has_up="up" in section,
        measures=measures,
        datum=datum,
        anchor=parse_anchor(section) if measures == RANGE else (),
        offset=section.number("offset", low=-1e4, high=1e4, unit="metres", default=0),
        attitude_topic=_attitude_topic(section),
        along=section.choice("along", [ALONG_FRAME, ALONG_BODY], "")
        if "along" in section
        else None,
    )


def _attitude_topic(section: Section) -> str | None:
    if "attitude_topic" not in section:
        return None
    if "transform" in section and section.values.get("along") != ALONG_FRAME:
        section.fail(
            "transform", "has no effect beside `attitude_topic`; for the mounting, use `mount`"
        )
    return section.text("attitude_topic", TOPIC_PATTERN, _A_TOPIC)


def _body(section: Section) -> str | None:
    if type(body := section.values.get("body")) is int:  # mocap4r2 numbers its bodies
        return str(body)
    if "body" not in section:
        return None
    return normalised(section.text("body", r".+", "the name of a rigid body"))


def _transform(sensor: Section) -> tuple[tuple[float, ...], Quaternion]:
    if not isinstance(sensor.values.get("transform", {}), dict):
        expected = "[x, y, z, qx, qy, qz, qw], or `translation` with `rotation` or `rpy`"
        numbers = sensor.numbers("transform", -_MAX_TRANSLATION, _MAX_TRANSLATION, [7], expected)
        return numbers[:3], _unit_quaternion(sensor, "transform", numbers[3:])
    section = sensor.section("transform", ("translation", "rotation", "rpy"))
    translation: tuple[float, ...] = (0.0, 0.0, 0.0)
    if "translation" in section:
        translation = section.numbers(
            "translation", -_MAX_TRANSLATION, _MAX_TRANSLATION, [3], "[x, y, z] in metres"
        )
    if "rpy" in section:
        if "rotation" in section:
            section.fail("rpy", "is given beside `rotation`; expected one of them")
        angles = section.numbers(
            "rpy", -_MAX_ANGLE, _MAX_ANGLE, [3], "[roll, pitch, yaw] in radians"
        )
        return translation, rotations.from_rpy(*angles)
    if "rotation" not in section:
        return translation, rotations.IDENTITY
    numbers = section.numbers("rotation", -1, 1, [4], "a quaternion [x, y, z, w]")
    return translation, _unit_quaternion(section, "rotation", numbers)


def _mount(sensor: Section) -> tuple[tuple[float, ...], Quaternion]:
    if "mount" not in sensor:
        return (0.0, 0.0, 0.0), rotations.IDENTITY
    expected = "[x, y, z] in metres, or [x, y, z, qx, qy, qz, qw]"
    numbers = sensor.numbers("mount", -_MAX_MOUNT, _MAX_MOUNT, [3, 7], expected)
    return numbers[:3], _unit_quaternion(sensor, "mount", numbers[3:] or rotations.IDENTITY)


def _unit_quaternion(section: Section, key: str, numbers: tuple[float, ...]) -> Quaternion:
    quaternion = rotations.normalised(numbers)
    if quaternion is None or abs(math.hypot(*numbers) - 1) > _LENGTH_TOLERANCE:
        section.refuse(key, "a quaternion of length 1")
    return quaternion


def _custom_observation(section: Section, model: ModelSettings) -> Rows:
    if "H" not in section:
        return ()
    if model.type != CUSTOM:
        section.fail("H", f"belongs to a model of `type: {CUSTOM}`; with {model.type}, use axes")
    rows = section.matrix("H", MAX_STATE_SIZE)
    if len(rows) > len(AXES) or len(rows[0]) != model.size:
        section.fail(
            "H", f"expected up to 3 rows of {model.size} numbers, got {len(rows)} x {len(rows[0])}"
        )
    if not all(map(any, rows)):
        section.fail("H", "expected no row of zeros only; leave that axis out of `axes`")
    return rows


def _std(section: Section, key: str, axes: tuple[int, ...]) -> tuple[float, ...]:
    value: Any = section.values.get(key)
    if is_number(value, MIN_STD, MAX_STD):
        return (float(value),) * len(axes)
    measures = section.values.get("measures")
    unit = "m/s" if measures == VELOCITY else "metres"
    expected = f"{unit} from {MIN_STD:g} to {MAX_STD:g}"
    if measures == RANGE:
        section.refuse(key, expected)
    expected += ", or [x, y, z]"
    if key == "std":
        expected += ", or `message`"
    listed = section.numbers(key, MIN_STD, MAX_STD, [len(axes), 3], expected)
    return listed if len(listed) == len(axes) else tuple(listed[axis] for axis in axes)
