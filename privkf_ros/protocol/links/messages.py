"""What the roles say to each other inside sealed envelopes. `codec` gives the bytes."""

import enum
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from privkf_ros.errors import RejectedError
from privkf_ros.estimation.kalman import Observation
from privkf_ros.estimation.models import Matrix
from privkf_ros.rotations import Quaternion

Ciphertexts = Sequence[Any]
# Of the messages below. Each end sends only those that the other's greeting shows it to know.
REVISION = 3
MAX_PACE = 100.0
MAX_OFFER = 1e6
MAX_PROBLEMS, MAX_PROBLEM_LENGTH = 8, 300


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
    revision: int = REVISION
    resets: int = 0  # from the query: how often it was asked to forget
    offered: float = 0.0  # towards the query: the sensors' rate in Hz, before any slowing
    pace: float = 1.0  # periods to keep between reports: asked by the query, told to the sensors
    frames: Mapping[str, str] = field(default_factory=dict)  # towards the aggregator, by sensor
    clock: float = 0.0  # over a link that queues: see `freshness`
    echo: float = 0.0
    wants_problems: bool = False  # from a query that cannot see the aggregator's diagnostics
    problems: Sequence[str] = ()  # the answer


@dataclass(repr=False, slots=True)  # not frozen, which would triple the cost of making one
class Measurement:
    """The paper's y, with its H and R."""

    stamp: int
    observation: Observation
    values: Sequence[Any]  # one for each row of H: ciphertexts, but floats inside a group
    age: int = 0  # a mean of several samples holds this long before its stamp
    samples: float = 1  # one sample's variance is this many times R


@dataclass(repr=False)
class Contribution:
    """One party's part in one step."""

    next_due: int  # the stamp at which its next part is expected
    on_clock: bool  # whether its stamps agree with its host's clock
    measurements: Sequence[Measurement]
    # How often its track has jumped, by `wrap_jumps`. None in revision 1, which has no `age`
    # either.
    jumps: int | None = field(default=None, kw_only=True)

    @property
    def stamp(self) -> int:
        parts = self.measurements
        return parts[0].stamp if len(parts) == 1 else max(each.stamp for each in parts)


@dataclass(repr=False)
class Report(Contribution):
    """Sensor or manager to aggregator: [[y]]."""


@dataclass(repr=False)
class PlainReport(Contribution):
    """Sensor to its manager: y."""


@dataclass(repr=False)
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


class Standing(enum.IntEnum):
    """What the aggregator does with a source's reports."""

    AWAY = 0
    FUSED = 1
    DOUBTFUL = 2  # it has jumped, and waits to be cleared
    LEFT_OUT = 3


class Ruling(enum.IntEnum):
    """What the query says of a source."""

    NONE = 0
    CLEARED = 1
    LEAVE_OUT = 2


@dataclass(frozen=True, repr=False)
class Comparison:
    """What is public of the difference of two sources' readings. Each row is one of its axes."""

    sources: tuple[int, int]  # their places in the sorted names
    jumps: tuple[int, int]
    directions: Matrix  # rows of H that both have
    variances: Sequence[float]  # of the difference as it is sent, if both are sound
    spreads: Sequence[float]  # the standard deviation of a difference of two single samples


@dataclass(frozen=True, repr=False)
class Checks:
    """Aggregator to query: blinded differences, packed as an output is."""

    number: int
    standings: bytes  # one for each source
    comparisons: Sequence[Comparison]
    blocks: Ciphertexts


@dataclass(frozen=True, repr=False)
class Verdict:
    """Query to aggregator: the answer to every Checks."""

    number: int
    rulings: bytes  # one for each source


@dataclass(frozen=True, repr=False)
class Dispute:
    """Manager to query: how far its members disagree without a majority; 0 if they do not."""

    gap: float
    members: bytes  # 1 for each that is in it, in the order of their sorted names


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
    | Checks
    | Verdict
    | Dispute
)


def wrap_jumps(count: int) -> int:
    """Fit a count of jumps into a byte. Only a source that has never jumped gives 0."""
    return count and (count - 1) % 255 + 1


def require(condition: object) -> None:
    """Drop the message at hand unless the condition holds."""
    if not condition:
        raise RejectedError("malformed")
