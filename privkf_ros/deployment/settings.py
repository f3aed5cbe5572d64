"""A validated deployment. docs/configuration.md gives each field's meaning."""

from collections.abc import Mapping
from dataclasses import dataclass

from privkf_ros.crypto.keyring import QUERY
from privkf_ros.estimation.models import NANOSECONDS

AGGREGATOR = "aggregator"
AXES = "xyz"
CUSTOM = "custom"
# The built-in models, and how many derivatives of position each has, counting position.
MODEL_ORDERS = {"random_walk": 1, "constant_velocity": 2, "constant_acceleration": 3}
MIN_STD, MAX_STD = 1e-6, 1e6

Rows = tuple[tuple[float, ...], ...]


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


@dataclass(frozen=True)
class SensorSettings:
    """One sensor."""

    name: str
    topic: str
    axes: tuple[int, ...]
    std: tuple[float, ...] | None  # one for each of `axes`; None: the message's own covariance
    observation: Rows  # H: one row for each of `axes`


@dataclass(frozen=True)
class Deployment:
    """What the parties agree on. It holds no secret."""

    protocol: str
    rate: float
    frame: str
    child_frame: str
    model: ModelSettings
    sensors: Mapping[str, SensorSettings]
    max_wait: float
    max_delay: float
    key_bits: int
    textbook_encryption: bool

    @property
    def period(self) -> int:
        """Nanoseconds for each filter step."""
        return round(NANOSECONDS / self.rate)

    @property
    def parties(self) -> list[str]:
        return [QUERY, AGGREGATOR, *self.sensors]

    def calls(self, party: str) -> list[str]:
        """List the parties that `party` opens a channel to."""
        return [] if party == AGGREGATOR else [AGGREGATOR]

    def answers(self, party: str) -> list[str]:
        """List the parties that open a channel to `party`."""
        return [QUERY, *self.sensors] if party == AGGREGATOR else []

    def peers(self, party: str) -> list[str]:
        return self.calls(party) + self.answers(party)
