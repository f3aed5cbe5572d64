"""Turn a deployment file into settings, or say what is wrong with it."""

import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from privkf_ros.crypto.keyring import KEY_SIZES, QUERY
from privkf_ros.deployment.document import Section, is_number, read_yaml
from privkf_ros.deployment.settings import (
    AGGREGATOR,
    AXES,
    CUSTOM,
    MAX_STD,
    MIN_STD,
    MODEL_ORDERS,
    Deployment,
    ModelSettings,
    Rows,
    SensorSettings,
)
from privkf_ros.estimation.models import MAX_STATE_SIZE, matrix_root

DEPLOYMENT_VERSION = 1
MAX_SENSORS = 2000

_KEYS = (
    *("version", "protocol", "rate", "frame", "child_frame", "model", "sensors"),
    *("max_wait", "max_delay", "encryption"),
)
_CUSTOM_KEYS = ("F", "Q", "position", "velocity")
_SENSOR_KEYS = ("topic", "std", "axes", "H")
# A party's name becomes part of a node name, a topic and a file name.
_PARTY = r"(?!.*__)[A-Za-z]([A-Za-z0-9_]{0,62}[A-Za-z0-9])?"
_TOPIC = r"/?[A-Za-z_][A-Za-z0-9_]*(/[A-Za-z_][A-Za-z0-9_]*)*"
_FRAME = r"[^\s/]\S*"


def load_deployment(path: str | os.PathLike[str]) -> Deployment:
    """Read and validate a deployment file. Raises PrivkfError, naming the file and the key."""
    return parse_deployment(read_yaml(Path(path)), source=str(path))


def parse_deployment(document: Any, *, source: str = "deployment") -> Deployment:
    """Validate what a deployment file holds, as dicts and lists. `source` names it in errors."""
    # First, as a file of a later version will have keys that are unknown here.
    Section(document, source, "", None).choice("version", [DEPLOYMENT_VERSION], DEPLOYMENT_VERSION)
    top = Section(document, source, "", _KEYS)
    model = _model(top.section("model", ("type", "process_noise", *_CUSTOM_KEYS)))
    encryption = top.section("encryption", ("key_bits", "randomiser"))
    randomiser = encryption.choice("randomiser", ["short", "textbook"], "short")
    a_frame = "a frame name without spaces or a leading slash"
    deployment = Deployment(
        protocol=top.choice("protocol", ["sensors"], "sensors"),
        rate=top.number("rate", 0.01, 1000, "steps per second", 50),
        frame=top.text("frame", _FRAME, a_frame, "map"),
        child_frame=top.text("child_frame", _FRAME, a_frame, "base_link"),
        model=model,
        sensors=_sensors(top, model),
        max_wait=top.number("max_wait", 0, 10, "seconds", 0.05),
        max_delay=top.number("max_delay", 0, 60, "seconds", 1.0),
        key_bits=encryption.choice("key_bits", KEY_SIZES, KEY_SIZES[0]),
        textbook_encryption=randomiser == "textbook",
    )
    if deployment.frame == deployment.child_frame:
        top.fail("child_frame", "expected a name other than that of `frame`")
    return deployment


def _model(section: Section) -> ModelSettings:
    kind = section.choice("type", [*MODEL_ORDERS, CUSTOM], "constant_velocity")
    if kind == CUSTOM:
        return _custom_model(section)
    for key in _CUSTOM_KEYS:
        if key in section:
            section.fail(key, f"belongs to `type: {CUSTOM}`; {kind} takes only process_noise")
    noise = section.values.get("process_noise", 4.0)
    densities = (
        (float(noise),) * 3
        if is_number(noise, 0, 1e12)
        else section.numbers("process_noise", 0, 1e12, [3], "a number from 0 to 1e12, or [x, y, z]")
    )
    order = MODEL_ORDERS[kind]
    return ModelSettings(kind, 3 * order, (0, 1, 2), (3, 4, 5) if order > 1 else (), densities)


def _custom_model(section: Section) -> ModelSettings:
    if "process_noise" in section:
        section.fail("process_noise", f"belongs to the built-in models; {CUSTOM} takes Q")
    process, noise = section.matrix("F", MAX_STATE_SIZE), section.matrix("Q", MAX_STATE_SIZE)
    size = len(process)
    if len(process[0]) != size:
        section.fail("F", f"expected a square matrix, got {size} x {len(process[0])}")
    if np.shape(noise) != (size, size):
        section.fail("Q", f"expected {size} x {size} like F, got {len(noise)} x {len(noise[0])}")
    root = matrix_root(np.array(noise))
    # Loose enough for a singular matrix that was typed with four digits.
    tolerance = 1e-3 * np.sqrt(np.abs(np.outer(np.diag(noise), np.diag(noise))))
    if (np.abs(root @ root.T - noise) > tolerance + 1e-15).any():
        section.fail("Q", "expected a covariance: symmetric and positive semi-definite")
    position = _states(section, "position", size) or tuple(range(min(size, 3)))
    velocity = _states(section, "velocity", size)
    if velocity and (len(velocity) != len(position) or set(velocity) & set(position)):
        section.refuse("velocity", f"{len(position)} states other than those of the position")
    return ModelSettings(CUSTOM, size, position, velocity, process=process, noise=noise)


def _states(section: Section, key: str, size: int) -> tuple[int, ...]:
    if key not in section:
        return ()
    expected = f"a list of up to three different state numbers from 0 to {size - 1}"
    states = section.numbers(key, 0, size - 1, [1, 2, 3], expected)
    if len(set(states)) < len(states) or not all(state.is_integer() for state in states):
        section.refuse(key, expected)
    return tuple(map(int, states))


def _sensors(top: Section, model: ModelSettings) -> dict[str, SensorSettings]:
    section = top.section("sensors", None)
    if not 0 < len(section.values) <= MAX_SENSORS:
        top.fail(
            "sensors",
            f"expected 1 to {MAX_SENSORS} sensors, each with a topic and a std, "
            f"got {len(section.values)}",
        )
    for name in section.values:
        if not isinstance(name, str) or not re.fullmatch(_PARTY, name):
            section.fail(
                name, "expected a name of up to 64 letters, digits and single _, a letter first"
            )
        if name in (QUERY, AGGREGATOR):
            section.fail(name, "is the name of another party; expected a name of its own")
    return {
        name: _sensor(name, section.section(name, _SENSOR_KEYS), model) for name in section.values
    }


def _sensor(name: str, section: Section, model: ModelSettings) -> SensorSettings:
    topic = section.text("topic", _TOPIC, "a ROS topic name, such as /vicon/pose")
    given = _custom_observation(section, model)
    default_axes = AXES[: len(given or model.position)]
    letters = section.text("axes", "(?=.)x?y?z?", "xyz, xy, xz, yz, x, y or z", default_axes)
    axes = tuple(AXES.index(letter) for letter in letters)
    if given and len(given) != len(axes):
        section.fail("H", f"expected one row for each of the axes {letters}, got {len(given)}")
    if not given and axes[-1] >= len(model.position):
        section.refuse("axes", f"axes that the model has ({default_axes}), or an H")
    observation = given or tuple(
        tuple(float(state == model.position[axis]) for state in range(model.size)) for axis in axes
    )
    return SensorSettings(name, topic, axes, _std(section, axes), observation)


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
    return rows


def _std(section: Section, axes: tuple[int, ...]) -> tuple[float, ...] | None:
    value: Any = section.values.get("std")
    if value == "message":
        return None
    if is_number(value, MIN_STD, MAX_STD):
        return (float(value),) * len(axes)
    expected = f"metres from {MIN_STD:g} to {MAX_STD:g}, or [x, y, z], or `message`"
    listed = section.numbers("std", MIN_STD, MAX_STD, [len(axes), 3], expected)
    return listed if len(listed) == len(axes) else tuple(listed[axis] for axis in axes)
