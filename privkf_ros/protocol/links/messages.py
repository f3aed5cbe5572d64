"""What the roles say to each other inside sealed envelopes. `codec` gives the bytes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from privkf_ros.errors import RejectedError
from privkf_ros.estimation.kalman import Observation
from privkf_ros.estimation.models import Matrix
from privkf_ros.rotations import Quaternion

Ciphertexts = Sequence[Any]


@dataclass(frozen=True)
class Greeting:
    """Keeps a channel alive, and shows whether both ends run the same deployment."""

    # The caller's digests of the shared fields, until they are agreed. The name is the wire's.
    terms: Mapping[str, str] = field(default_factory=dict)
    differing: Sequence[str] = ()  # the answer: names only, so that no value goes back
    lanes: int = 0  # from the aggregator: how many axes share a plaintext
    wants_initial: bool = False  # to the query
    epochs_differ: bool = False  # towards the sensors
    abandoned_run: int = 0  # from the query, after a reset


@dataclass(frozen=True, repr=False)
class Measurement:
    """The paper's y, with its H and R."""

    stamp: int
    observation: Observation
    values: Sequence[Any]  # one for each row of H: ciphertexts, but floats inside a group


@dataclass(frozen=True, repr=False)
class Contribution:
    """One party's part in one step."""

    next_due: int  # the stamp at which its next part is expected
    on_clock: bool  # whether its stamps agree with its host's clock
    measurements: Sequence[Measurement]

    @property
    def stamp(self) -> int:
        return max(measurement.stamp for measurement in self.measurements)


@dataclass(frozen=True, repr=False)
class Report(Contribution):
    """Sensor or manager to aggregator: [[y]]."""


@dataclass(frozen=True, repr=False)
class PlainReport(Contribution):
    """Sensor to its manager: y."""


@dataclass(frozen=True, repr=False)
class LocalEstimate(Contribution):
    """Manager to aggregator, with `fusion: paper`: [[x]] as a measurement with H = I and R = P."""

    seen: Matrix  # the rows of H that went into it
    prior_stamp: int  # of the global estimate that went into it,
    carry: Matrix  # and what that was multiplied by


@dataclass(frozen=True, repr=False)
class Initial:
    """Query to aggregator: [[x_0]] and P_0."""

    covariance: Matrix
    rows: Ciphertexts


@dataclass(frozen=True, repr=False)
class Output:
    """Aggregator to query: the packed, masked [[x_k]], and P_k."""

    run: int  # drawn anew whenever the filter starts again
    number: int
    stamp: int
    measured: int  # the stamp of the last measurement in it
    wants_refresh: bool
    covariance: Matrix
    blocks: Ciphertexts


@dataclass(frozen=True, repr=False)
class Refresh:
    """Query to aggregator: an output, encrypted afresh."""

    number: int
    rows: Ciphertexts


@dataclass(frozen=True, repr=False)
class GlobalEstimate:
    """Query to manager: x_k and P_k. A stamp of 0 marks x_0, which holds at the next sample."""

    stamp: int
    state: Matrix  # rows x lanes
    covariance: Matrix


@dataclass(frozen=True, repr=False)
class Attitude:
    """The `orientation` sensor to the query."""

    stamp: int
    quaternion: Quaternion
    covariance: Matrix


Message = (
    Greeting
    | Report
    | PlainReport
    | LocalEstimate
    | Initial
    | Output
    | Refresh
    | GlobalEstimate
    | Attitude
)


def require(condition: object) -> None:
    """Drop the message at hand unless the condition holds."""
    if not condition:
        raise RejectedError("malformed")
