"""A validated deployment. docs/configuration.md gives each field's meaning."""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from privkf_ros.crypto.keyring import QUERY
from privkf_ros.rotations import IDENTITY, Quaternion
from privkf_ros.stamps import NANOSECONDS

AGGREGATOR, MANAGER, SENSOR = "aggregator", "manager", "sensor"
AXES = "xyz"
CUSTOM = "custom"
# The built-in models, and how many derivatives of position each has, counting position.
MODEL_ORDERS = {"random_walk": 1, "constant_velocity": 2, "constant_acceleration": 3}
MIN_STD, MAX_STD = 1e-6, 1e6
METRES_PER_UNIT = {"m": 1.0, "cm": 0.01, "mm": 0.001}
DEFAULT_MAX_SPEED = 25.0  # m/s
DEFAULT_MARGIN = 0.3  # of a standard deviation
DEFAULT_ATTITUDE_STD = 0.01  # radians
MEASURES = POSITION, VELOCITY, RANGE = "position", "velocity", "range"
ALONG_FRAME, ALONG_BODY = "frame", "body"
_MAX_STABLE_EIGENVALUE = 1.001  # of F: 1, with a tolerance

Rows = tuple[tuple[float, ...], ...]


@dataclass(frozen=True)
class Room:
    """Where the vehicle flies among anchors. docs/protocols.md has the linear form of a range."""

    centre: tuple[float, ...]
    radius: float

    def usual_range(self, anchor: tuple[float, ...]) -> float:
        """It stands in for the measured range, which would show in H or R."""
        return math.hypot(math.dist(anchor, self.centre), self.radius)


@dataclass(frozen=True)
class ModelSettings:
    """The motion model."""

    type: str
    size: int
    position: tuple[int, ...]  # the states that are x, y and z; fewer for a planar custom model
    velocity: tuple[int, ...]
    process_noise: tuple[float, ...] = ()  # built-in models: one density for each axis
    process: Rows = ()  # custom model: F
    noise: Rows = ()  # custom model: Q
    noise_is_given: bool = True  # else it is the default, or left out of the query's copy
    room: Room | None = None  # where a sensor measures ranges

    @property
    def filter_size(self) -> int:
        """With ranges, the squared distance from the room's centre follows, with its rates."""
        return self.size + (MODEL_ORDERS[self.type] if self.room else 0)

    @functools.cached_property
    def is_unstable(self) -> bool:
        """Whether a state that nothing observes grows exponentially."""
        if not self.process:
            return False
        return bool(np.abs(np.linalg.eigvals(self.process)).max() > _MAX_STABLE_EIGENVALUE)


@dataclass(frozen=True)
class InputSettings:
    """Where a sensor's samples come from, and how they map to the deployment's frame and time."""

    topic: str
    body: str | None = None
    scale: float | None = None  # metres for each unit; None: as the source states, else 1
    up: Quaternion = IDENTITY
    rotation: Quaternion = IDENTITY
    translation: tuple[float, ...] = (0.0, 0.0, 0.0)
    receive_stamps: bool = False
    latency: float = 0.0
    max_speed: float = DEFAULT_MAX_SPEED
    has_transform: bool = False  # then TF is not asked
    mount_translation: tuple[float, ...] = (0.0, 0.0, 0.0)  # the sensor's pose in `child_frame`
    mount_rotation: Quaternion = IDENTITY
    noiseless: bool = False
    has_up: bool = False
    measures: str = POSITION
    datum: tuple[float, ...] | None = None  # the deployment's
    anchor: tuple[float, ...] = ()
    offset: float = 0.0
    attitude_topic: str | None = None
    along: str | None = None  # a velocity's axes; None: as its message says


@dataclass(frozen=True)
class SensorSettings:
    """One sensor."""

    name: str
    input: InputSettings
    axes: tuple[int, ...]
    observation: Rows  # H: one row for each of `axes`
    std: tuple[float, ...] | None  # one for each of `axes`; with `std_from_message`, the fallback
    std_from_message: bool = False
    attitude_std: float = DEFAULT_ATTITUDE_STD
    correlation_time: float = 0.0  # seconds

    @property
    def row_names(self) -> list[str]:
        if self.input.measures == RANGE:
            return [RANGE]
        prefix = "v" if self.input.measures == VELOCITY else ""
        return [prefix + AXES[axis] for axis in self.axes]


@dataclass(frozen=True)
class Deployment:
    """What the parties agree on. It holds no secret."""

    protocol: str
    rate: float
    frame: str
    child_frame: str
    model: ModelSettings
    sensors: Mapping[str, SensorSettings]
    orientation: str | None
    groups: Mapping[str, tuple[str, ...]]  # empty in Protocol 1
    fusion: str
    colluding: int | None
    max_wait: float
    max_delay: float
    timeout: float
    key_bits: int
    textbook_encryption: bool
    cross_check: bool = True
    margin: float = DEFAULT_MARGIN
    datum: tuple[float, ...] | None = None  # latitude, longitude, ellipsoidal height
    verify: bool | None = None  # None is `auto`

    @property
    def period(self) -> int:
        """Nanoseconds for each filter step."""
        return round(NANOSECONDS / self.rate)

    @property
    def parties(self) -> list[str]:
        return [QUERY, AGGREGATOR, *self.groups, *self.sensors]

    @property
    def sources(self) -> list[str]:
        """The parties that report to the aggregator."""
        return list(self.groups or self.sensors)

    @property
    def source_kind(self) -> str:
        """What those parties are, in a word."""
        return "group" if self.groups else "sensor"

    @property
    def checks_sources(self) -> bool:
        """Whether the aggregator sends blinded cross-checks to the query."""
        return self.cross_check and self.fusion == "exact" and len(self.groups or self.sensors) > 1

    def checks_members(self, party: str) -> bool:
        """Tell whether a party is a manager that compares its group's sensors."""
        return self.cross_check and len(self.groups.get(party, ())) > 1

    @property
    def lacks_noise(self) -> bool:
        """Whether this is a copy for the query that leaves out a sensor's noise."""
        return any(s.std is None and not s.std_from_message for s in self.sensors.values())

    def members(self, source: str) -> list[SensorSettings]:
        """Give a group's sensors, or the sensor itself."""
        return [self.sensors[name] for name in self.groups.get(source, [source])]

    def unit(self, source: str) -> str:
        """Give that of a sensor's or a group's readings."""
        return "m/s" if all(s.input.measures == VELOCITY for s in self.members(source)) else "m"

    def role(self, party: str) -> str:
        if party in self.sensors:
            return SENSOR
        return MANAGER if party in self.groups else party

    def receiver(self, sensor: str) -> str:
        """Name the party that a sensor reports to."""
        return self._group_of.get(sensor, AGGREGATOR)

    def calls(self, party: str) -> list[str]:
        """List the parties that `party` opens a channel to."""
        if party in self.sensors:
            receiver = self.receiver(party)
            return [receiver, QUERY] if party == self.orientation else [receiver]
        if party in self.groups:
            return [AGGREGATOR, QUERY]
        return [AGGREGATOR] if party == QUERY else []

    def answers(self, party: str) -> list[str]:
        """List the parties that open a channel to `party`."""
        if party == AGGREGATOR:
            return [QUERY, *self.sources]
        if party == QUERY:
            return [*self.groups, self.orientation] if self.orientation else list(self.groups)
        return list(self.groups.get(party, ()))

    def peers(self, party: str) -> list[str]:
        return self.calls(party) + self.answers(party)

    def far_peers(self, party: str) -> list[str]:
        """List the parties that `party` shakes hands with through the aggregator, for proofs."""
        if party == QUERY:
            return self.sources
        reports = party in self.groups or (party in self.sensors and not self.groups)
        return [QUERY] if reports else []

    @functools.cached_property
    def _group_of(self) -> dict[str, str]:
        return {sensor: group for group, members in self.groups.items() for sensor in members}
