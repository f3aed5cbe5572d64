"""The query's side of one run of the filter: it reads the journal, and knows what has to come."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

from privkf_ros.crypto.linear_form import MAX_OUTSTANDING
from privkf_ros.estimation.models import Matrix
from privkf_ros.protocol.lanes import Packing
from privkf_ros.protocol.links.party import Context
from privkf_ros.protocol.proofs import journal
from privkf_ros.protocol.proofs.axes import keeps_axes_apart
from privkf_ros.protocol.proofs.failure import ProofError, insist
from privkf_ros.protocol.proofs.keys import EpochKeys
from privkf_ros.protocol.proofs.leeway import Leeway
from privkf_ros.protocol.proofs.own_values import OwnValues
from privkf_ros.protocol.proofs.replica import ExpectedOutput, Replica
from privkf_ros.protocol.proofs.rounds import ExpectedRound, RoundReplica
from privkf_ros.protocol.proofs.stream import JournalReader

_Kept = TypeVar("_Kept")


@dataclass(frozen=True, repr=False)
class LastState:
    """The last output that was decrypted. The state is None if it was refused."""

    fusions: int
    stamp: int
    state: Matrix | None
    leeway: Leeway


class Run:
    """`take_initial` gives an initial state and its P by their name, and only once."""

    def __init__(
        self,
        number: int,
        context: Context,
        packing: Packing,
        keys: EpochKeys,
        take_initial: Callable[[int], tuple[OwnValues, Matrix]],
    ) -> None:
        self.number, self.packing, self.keys = number, packing, keys
        self.keeps_axes_apart = keeps_axes_apart(context.deployment)
        self.journal = JournalReader(number)
        self.outputs: dict[int, tuple[ExpectedOutput, OwnValues]] = {}  # with the state it is from
        self.rounds: dict[int, ExpectedRound] = {}
        self.last: LastState | None = None
        self._context, self._take_initial = context, take_initial
        self._refreshes: dict[int, OwnValues] = {}  # that were sent, by their outputs' numbers
        self._started: tuple[Replica, RoundReplica] | None = None

    def follow(self) -> None:
        """Do what the aggregator did, as far as the journal has come."""
        for data in self.journal.take_entries():
            entry = journal.read_entry(data)
            if isinstance(entry, journal.Start):
                self._start(entry)
            elif self._started:
                self._follow(entry, *self._started)
            else:
                raise ProofError("a filter without a start")

    def note_refresh(self, number: int, values: OwnValues) -> None:
        _keep(self._refreshes, number, values)

    def _start(self, entry: journal.Start) -> None:
        insist(self._started is None, "a second start of one run")
        deployment, key = self._context.deployment, self._context.key
        self._base, covariance = self._take_initial(entry.name)
        replica = Replica(deployment, key, self.packing, self.keys, (self._base.terms, covariance))
        rounds = RoundReplica(deployment, key, self.packing.layout, self.keys, replica.report)
        self._started = replica, rounds

    def _follow(self, entry: journal.Entry, replica: Replica, rounds: RoundReplica) -> None:
        match entry:
            case journal.Distrust():
                replica.distrust(entry)
            case journal.Step():
                replica.step(entry)
            case journal.Sent(number):
                _keep(self.outputs, number, (replica.output(entry), self._base))
            case journal.Refreshed(number):
                insist(number in self._refreshes, "a refresh that the query did not send")
                self._base = self._refreshes.pop(number)
                replica.refresh(number, self._base.terms)
            case journal.Round(number):
                _keep(self.rounds, number, rounds.round(entry))


def _keep(kept: dict[int, _Kept], number: int, item: _Kept) -> None:
    kept[number] = item
    if len(kept) > MAX_OUTSTANDING:
        del kept[next(iter(kept))]
