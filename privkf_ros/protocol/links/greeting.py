"""The greeting, which peers exchange four times a second, and the small messages that it carries.

On the wire, their fields make one flat JSON object (docs/formats.md).
"""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from privkf_ros.errors import RejectedError
from privkf_ros.text import printable

MAX_PACE = 100.0
MAX_OFFER = 1e6
MAX_PROBLEMS, MAX_PROBLEM_LENGTH = 8, 300
MAX_OUTDATED = 8
_EPOCHS = 2**64


@dataclass(frozen=True)
class Agreement:
    """Whether both ends run the same deployment, and which messages the sender knows."""

    # The caller's digests of the shared fields, until they are agreed.
    terms: Mapping[str, str] = field(default_factory=dict)
    differing: Sequence[str] = ()  # the answer: names only, so that no value goes back
    revision: int = 1


@dataclass(frozen=True)
class Clocks:
    """What bounds the age of messages over a link that queues. See `freshness`."""

    clock: float = 0.0
    echo: float = 0.0


@dataclass(frozen=True)
class Setup:
    """What it takes to start a filter."""

    lanes: int = 0  # from the aggregator: how many axes share a plaintext
    wants_initial: bool = False  # to the query


@dataclass(frozen=True)
class Alignment:
    """Whether the sensors are in one frame, and on one clock."""

    frames: Mapping[str, str] = field(default_factory=dict)  # towards the aggregator, by sensor
    epochs_differ: bool = False  # towards the sensors


@dataclass(frozen=True)
class Pacing:
    """How fast the sensors could report, and how fast they are to."""

    offered: float = 0.0  # towards the query: the sensors' rate in Hz, before any slowing
    pace: float = 1.0  # periods to keep between reports: asked by the query, told to the sensors


@dataclass(frozen=True)
class Reset:
    """From the query: what the others are to forget."""

    abandoned_run: int = 0  # of the filter
    resets: int = 0  # how often its user has asked for a reset


@dataclass(frozen=True)
class Diagnosis:
    """For a query that cannot see the aggregator's diagnostics."""

    wants_problems: bool = False
    problems: Sequence[str] = ()  # the answer


@dataclass(frozen=True)
class Proofs:
    """Whether the query wants proofs, and what keeps the others from giving them."""

    # It names the query's keys; 0 asks for no proofs. A source gives that of the keys it has.
    epoch: int = 0
    model: str = ""  # from the query: a digest of the process noise that it checks the gains by
    has_other_model: bool = False  # the aggregator's answer
    outdated: Sequence[str] = ()  # from the aggregator: sources that are too old for proofs
    axes_apart: bool = False  # from the aggregator: each tagged value goes into its axis's lane


@dataclass(frozen=True, kw_only=True)
class Greeting:
    """Keeps a link alive. `Peers` fills in the first two parts, and the role the others."""

    agreement: Agreement = Agreement()
    clocks: Clocks = Clocks()
    setup: Setup = Setup()
    alignment: Alignment = Alignment()
    pacing: Pacing = Pacing()
    reset: Reset = Reset()
    diagnosis: Diagnosis = Diagnosis()
    proofs: Proofs = Proofs()


_WIRE_ORDER = (
    "terms",
    "differing",
    "lanes",
    "wants_initial",
    "epochs_differ",
    "abandoned_run",
    "revision",
    "resets",
    "offered",
    "pace",
    "frames",
    "clock",
    "echo",
    "wants_problems",
    "problems",
    "epoch",
    "model",
    "has_other_model",
    "outdated",
    "axes_apart",
)


def _fields(greeting: Greeting) -> dict[str, Any]:
    parts = vars(greeting).values()
    return {name: value for part in parts for name, value in vars(part).items()}


# These may be left out, and then have their defaults.
_OPTIONAL = {
    name: _fields(Greeting())[name] for name in _WIRE_ORDER[_WIRE_ORDER.index("revision") :]
}


def greeting_bytes(greeting: Greeting) -> bytes:
    """Serialise."""
    fields = _fields(greeting)
    return json.dumps({name: fields[name] for name in _WIRE_ORDER}).encode()


def read_greeting(data: bytes) -> Greeting:
    """Undo `greeting_bytes`. Fields that are not known are ignored."""
    try:
        return _from_fields(_OPTIONAL | json.loads(data))
    except (ValueError, KeyError, TypeError, AttributeError, OverflowError, RecursionError):
        raise RejectedError("malformed") from None


def _from_fields(fields: dict[str, Any]) -> Greeting:
    differing = [str(name) for name in fields["differing"]]
    # In this order, NaN becomes the lower limit, which slows nobody.
    offered = min(max(0.0, float(fields["offered"])), MAX_OFFER)
    pace = min(max(1.0, float(fields["pace"])), MAX_PACE)
    problems = [
        printable(str(problem), MAX_PROBLEM_LENGTH) for problem in fields["problems"][:MAX_PROBLEMS]
    ]
    return Greeting(
        agreement=Agreement(_texts(fields["terms"]), differing, int(fields["revision"])),
        clocks=Clocks(float(fields["clock"]), float(fields["echo"])),
        setup=Setup(int(fields["lanes"]), bool(fields["wants_initial"])),
        alignment=Alignment(_texts(fields["frames"]), bool(fields["epochs_differ"])),
        pacing=Pacing(offered, pace),
        reset=Reset(int(fields["abandoned_run"]), int(fields["resets"])),
        diagnosis=Diagnosis(bool(fields["wants_problems"]), problems),
        proofs=Proofs(
            int(fields["epoch"]) % _EPOCHS,
            str(fields["model"]),
            bool(fields["has_other_model"]),
            [str(name) for name in fields["outdated"][:MAX_OUTDATED]],
            bool(fields["axes_apart"]),
        ),
    )


def _texts(mapping: Mapping[object, object]) -> dict[str, str]:
    return {str(name): str(value) for name, value in mapping.items()}
