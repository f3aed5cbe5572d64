"""What the roles say to each other inside sealed envelopes. `codec` gives the bytes."""

import enum
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Generic, TypeAlias, TypeVar

from privkf_ros.crypto.channel import Envelope
from privkf_ros.crypto.paillier import Ciphertext
from privkf_ros.errors import RejectedError
from privkf_ros.estimation.kalman import Observation
from privkf_ros.estimation.models import Matrix, Model
from privkf_ros.protocol.links.greeting import Greeting
from privkf_ros.rotations import Quaternion

Ciphertexts: TypeAlias = Sequence[Ciphertext]
# What a measurement holds: floats in plaintext, or ciphertexts.
Value = TypeVar("Value", covariant=True)
_Other = TypeVar("_Other")
_MAX_JUMPS = 255


@dataclass(repr=False, slots=True)  # not frozen, which would triple the cost of making one
class Measurement(Generic[Value]):
    """The paper's y, with its H and R."""

    stamp: int
    observation: Observation
    values: Sequence[Value]  # one for each row of H
    age: int = 0  # a mean of several samples holds this long before its stamp
    samples: float = 1  # one sample's variance is this many times R

    def holding(self, values: Sequence[_Other], observation: Observation) -> "Measurement[_Other]":
        """Give the same measurement in another form, such as encrypted."""
        return Measurement(self.stamp, observation, values, self.age, self.samples)

    def at_own_time(self, model: Model) -> "Measurement[Value]":
        """Restate a mean of several samples as a measurement without an age."""
        if not self.age:
            return self
        matrix, age = model.looking_back(self.observation.matrix, self.age)
        observation = Observation(matrix, self.observation.noise)
        return replace(self, stamp=self.stamp - age, observation=observation, age=0)


PlainMeasurement: TypeAlias = Measurement[float]
EncryptedMeasurement: TypeAlias = Measurement[Ciphertext]


@dataclass(repr=False)
class Contribution(Generic[Value]):
    """One party's part in one step."""

    next_due: int  # the stamp at which its next part is expected
    on_clock: bool  # whether its stamps agree with its host's clock
    measurements: Sequence[Measurement[Value]]
    jumps: int = field(default=0, kw_only=True)  # of its track, by `wrap_jumps`
    is_held: bool = field(default=False, kw_only=True)  # a repeat, from a source that may be frozen

    @property
    def stamp(self) -> int:
        parts = self.measurements
        return parts[0].stamp if len(parts) == 1 else max(each.stamp for each in parts)

    @property
    def observed(self) -> list[Matrix]:
        """The H of each measurement that went into it."""
        return [each.observation.matrix for each in self.measurements]


@dataclass(frozen=True, repr=False)
class Voucher:
    """What a source adds to a report, so that sums of it can be proved. See `proofs/supply.py`."""

    epoch: int  # of the query's keys
    serial: int  # it never repeats for a source and an epoch
    signet: bytes
    numbers: bytes  # the tags, and the veiled draws


@dataclass(repr=False)
class Report(Contribution[Ciphertext]):
    """Sensor or manager to aggregator: [[y]]."""

    voucher: Voucher | None = field(default=None, kw_only=True)


@dataclass(repr=False)
class PlainReport(Contribution[float]):
    """Sensor to its manager: y."""


@dataclass(repr=False)
class LocalEstimate(Contribution[Ciphertext]):
    """Manager to aggregator, with `fusion: paper`: [[x]] as a measurement with H = I and R = P."""

    seen: Matrix  # the rows of H that went into it
    prior_stamp: int  # of the global estimate that went into it,
    carry: Matrix  # and what that was multiplied by

    @property
    def observed(self) -> list[Matrix]:
        return [self.seen]


@dataclass(frozen=True, repr=False)
class Initial:
    """Query to aggregator: [[x_0]] and P_0. With proofs, x_0 has a name and no `rows`."""

    covariance: Matrix
    rows: Ciphertexts
    epoch: int = 0  # of the keys for proofs; without proofs, these two are 0
    name: int = 0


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
    rows_measured: Sequence[int]  # for each row of x, when a sensor last observed it; 0 if never
    lasting: Matrix | None = None  # what errors that last add to `covariance`
    is_held: bool = False  # whether it rests on a held report
    has_proof: bool = False  # in the run's journal


@dataclass(frozen=True, repr=False)
class Refresh:
    """Query to aggregator: an output, encrypted afresh. With proofs it has no `rows`."""

    number: int
    rows: Ciphertexts
    run: int = 0  # 0 without proofs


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
    spreads: Sequence[float]  # the standard deviation of a single sample, of the coarser source


@dataclass(frozen=True, repr=False)
class Checks:
    """Aggregator to query: blinded differences, packed as an output is."""

    number: int
    standings: bytes  # one for each source
    comparisons: Sequence[Comparison]
    blocks: Ciphertexts
    run: int = 0  # whose journal has its proof

    @property
    def has_proof(self) -> bool:
        return self.run != 0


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


@dataclass(frozen=True, repr=False)
class Relayed:
    """Between a source and the query, through the aggregator, which cannot open it."""

    envelope: Envelope


@dataclass(frozen=True, repr=False)
class Excerpt:
    """Aggregator to query: a run's journal, from the byte `start` on."""

    epoch: int
    run: int
    start: int
    data: bytes


@dataclass(frozen=True, repr=False)
class Receipt:
    """Query to aggregator: it has the journal up to `read`, and lacks it up to `missing_until`."""

    run: int
    read: int
    missing_until: int = 0
    has_given_up: bool = False  # then the filter has to start again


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
    | Relayed
    | Excerpt
    | Receipt
)


def wrap_jumps(count: int) -> int:
    """Fit a count of jumps into a byte. Only a source that has never jumped gives 0."""
    if count == 0:
        return 0
    return (count - 1) % _MAX_JUMPS + 1


def require(condition: object) -> None:
    """Drop the message at hand unless the condition holds."""
    if not condition:
        raise RejectedError("malformed")
