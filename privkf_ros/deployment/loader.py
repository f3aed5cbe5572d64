"""Turn a deployment file into settings, or say what is wrong with it."""

import os
import re
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from privkf_ros.crypto.keyring import KEY_SIZES, QUERY
from privkf_ros.deployment.anchors import parse_room
from privkf_ros.deployment.document import Section, read_yaml
from privkf_ros.deployment.model_section import parse_model
from privkf_ros.deployment.sensor_section import parse_sensor
from privkf_ros.deployment.settings import (
    AGGREGATOR,
    CUSTOM,
    DEFAULT_MARGIN,
    Deployment,
    ModelSettings,
)
from privkf_ros.text import printable

DEPLOYMENT_VERSION = 1
MAX_SENSORS = 2000

_KEYS = (
    *("version", "protocol", "rate", "frame", "child_frame", "model", "sensors", "orientation"),
    *("groups", "fusion", "privacy", "max_wait", "max_delay", "timeout", "encryption"),
    *("cross_check", "datum", "room", "verify"),
)
# A party's name becomes part of a node name, a topic and a file name.
_PARTY = r"(?!.*__)[A-Za-z]([A-Za-z0-9_]{0,62}[A-Za-z0-9])?"
_FRAME = r"[^\s/]\S*"
_MAX_LATITUDE, _MAX_LONGITUDE = 90, 180  # degrees
_MAX_HEIGHT = 1e5  # metres


def load_deployment(path: str | os.PathLike[str], *, for_query: bool = False) -> Deployment:
    """Read and validate a deployment file. Raises PrivkfError, naming the file and the key.

    The copy `for_query` may leave out the sensors' `std` and a custom model's `Q`.
    """
    return parse_deployment(read_yaml(Path(path)), source=str(path), for_query=for_query)


def parse_deployment(
    document: Any, *, source: str = "deployment", for_query: bool = False
) -> Deployment:
    """Validate what a deployment file holds, as dicts and lists. `source` names it in errors."""
    # First, as a file of a later version will have keys that are unknown here.
    Section(document, source, "", None).choice("version", [DEPLOYMENT_VERSION], DEPLOYMENT_VERSION)
    top = Section(document, source, "", _KEYS)
    protocol = top.choice("protocol", ["sensors", "groups"], "sensors")
    model = parse_model(top, for_query=for_query)
    sensors = _parties(top, "sensors", "each with a topic and a std", taken=())
    names = list(sensors.values)
    model = _with_room(top, sensors, model)
    datum = _datum(top)
    encryption = top.section("encryption", ("key_bits", "randomiser"))
    randomiser = encryption.choice("randomiser", ["short", "textbook"], "short")
    privacy = top.section("privacy", ("colluding", "margin"))
    a_frame = "a frame name without spaces or a leading slash"
    deployment = Deployment(
        protocol=protocol,
        rate=top.number("rate", low=0.01, high=1000, unit="steps per second", default=50),
        frame=top.text("frame", _FRAME, a_frame, "map"),
        child_frame=top.text("child_frame", _FRAME, a_frame, "base_link"),
        model=model,
        sensors={
            name: parse_sensor(sensors, name, model, datum, for_query=for_query) for name in names
        },
        orientation=_orientation(top, names),
        groups=_groups(top, protocol, names),
        fusion=_fusion(top, model),
        colluding=_colluding(privacy),
        max_wait=top.number("max_wait", low=0, high=10, unit="seconds", default=0.05),
        max_delay=top.number("max_delay", low=0.1, high=30, unit="seconds", default=1.0),
        timeout=top.number("timeout", low=0, high=3600, unit="seconds", default=1.0),
        key_bits=encryption.choice("key_bits", KEY_SIZES, KEY_SIZES[0]),
        textbook_encryption=randomiser == "textbook",
        cross_check=top.flag("cross_check", default=True),
        margin=privacy.number(
            "margin", low=0.01, high=0.8, unit="of a standard deviation", default=DEFAULT_MARGIN
        ),
        datum=datum,
        verify=_verify(top),
    )
    if deployment.verify and deployment.fusion == "paper":
        top.fail("verify", "`fusion: paper` cannot be proved; expected `fusion: exact`, or `auto`")
    if deployment.orientation and deployment.sensors[deployment.orientation].input.anchor:
        top.refuse("orientation", "a sensor with an attitude, which a range has not")
    if deployment.frame == deployment.child_frame:
        top.fail("child_frame", "expected a name other than that of `frame`")
    return deployment


def _parties(top: Section, key: str, each: str, taken: Collection[str]) -> Section:
    section = top.section(key, None)
    if not 0 < len(section.values) <= MAX_SENSORS:
        top.fail(key, f"expected 1 to {MAX_SENSORS} {key}, {each}, got {len(section.values)}")
    for name in section.values:
        if not isinstance(name, str) or not re.fullmatch(_PARTY, name):
            section.fail(
                name, "expected a name of up to 64 letters, digits and single _, a letter first"
            )
        if name in (QUERY, AGGREGATOR) or name in taken:
            section.fail(name, "is the name of another party; expected a name of its own")
    return section


def _with_room(top: Section, sensors: Section, model: ModelSettings) -> ModelSettings:
    room = parse_room(top, sensors)
    if room and model.type == CUSTOM:
        top.fail("model.type", "ranges need a built-in model, such as constant_velocity")
    return replace(model, room=room)


def _datum(top: Section) -> tuple[float, ...] | None:
    if "datum" not in top:
        return None
    expected = "[latitude, longitude, height], in degrees and in metres above the ellipsoid"
    datum = top.numbers("datum", -_MAX_HEIGHT, _MAX_HEIGHT, [3], expected)
    latitude, longitude, _ = datum
    if abs(latitude) > _MAX_LATITUDE or abs(longitude) > _MAX_LONGITUDE:
        top.refuse("datum", expected)
    return datum


def _verify(top: Section) -> bool | None:
    value = top.values.get("verify", "auto")
    if isinstance(value, bool):
        return value
    if value != "auto":
        top.refuse("verify", "auto, true or false")
    return None


def _orientation(top: Section, sensors: list[str]) -> str | None:
    name: str | None = top.values.get("orientation")
    if name is not None and name not in sensors:
        top.refuse("orientation", f"a sensor's name ({printable(', '.join(sensors))})")
    return name


def _groups(top: Section, protocol: str, sensors: list[str]) -> dict[str, tuple[str, ...]]:
    if protocol != "groups":
        for key in ("groups", "fusion"):
            if key in top:
                top.fail(key, "belongs to `protocol: groups`")
        return {}
    group_of: dict[str, str | None] = dict.fromkeys(sensors)
    section = _parties(top, "groups", "each a list of sensors", taken=group_of)
    for group, members in section.values.items():
        if not isinstance(members, list) or not members:
            section.refuse(group, "a list of sensors, such as [vicon, uwb]")
        for member in members:
            if not isinstance(member, str) or member not in group_of:
                section.refuse(group, f"names of sensors ({printable(', '.join(sensors))})")
            if group_of[member]:
                section.fail(group, f"{member} is in {group_of[member]} already; expected it once")
            group_of[member] = group
    if left := [sensor for sensor, group in group_of.items() if group is None]:
        top.fail("groups", f"expected every sensor in a group; {printable(', '.join(left))} is not")
    return {group: tuple(members) for group, members in section.values.items()}


def _fusion(top: Section, model: ModelSettings) -> str:
    fusion: str = top.choice("fusion", ["exact", "paper"], "exact")
    has_noise = all(model.process_noise) if model.process_noise else np.any(model.noise)
    if fusion == "paper" and model.noise_is_given and not has_noise:
        top.fail("fusion", "`paper` collapses without process noise; expected `exact`")
    return fusion


def _colluding(privacy: Section) -> int | None:
    if "colluding" not in privacy:
        if "margin" in privacy:
            privacy.fail("margin", "is kept by the guard; expected `colluding` too, such as 0")
        return None
    count = privacy.number("colluding", 0, MAX_SENSORS, "sensors or groups", default=0)
    if not count.is_integer():
        privacy.refuse("colluding", "a whole number")
    return int(count)
