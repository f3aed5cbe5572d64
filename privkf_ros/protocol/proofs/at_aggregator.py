"""The aggregator's part: it makes terms of what it is sent, and keeps a journal of their use."""

from collections.abc import Sequence

from privkf_ros.crypto.fixed_point import Layout
from privkf_ros.crypto.keyring import QUERY
from privkf_ros.crypto.paillier import Ciphertext
from privkf_ros.crypto.term import Mask, Term
from privkf_ros.crypto.weighted_sum import WeightedSum
from privkf_ros.errors import RejectedError
from privkf_ros.protocol.checks.difference import Difference
from privkf_ros.protocol.links.messages import (
    Contribution,
    Initial,
    Receipt,
    Refresh,
    Report,
    require,
)
from privkf_ros.protocol.links.party import Context
from privkf_ros.protocol.proofs import journal
from privkf_ros.protocol.proofs.axes import (
    compared_axes,
    keeps_axes_apart,
    mixes_axes,
    narrow_sum,
    state_axes,
    within_axes,
)
from privkf_ros.protocol.proofs.journal import Citation, CitedDifference, CitedReading, Claim
from privkf_ros.protocol.proofs.masks import mask_from, supply_of
from privkf_ros.protocol.proofs.names import refresh_name
from privkf_ros.protocol.proofs.stream import JournalWriter
from privkf_ros.protocol.proofs.supply import (
    Row,
    Supply,
    TaggedSupply,
    UntaggedSupply,
    require_whole,
)
from privkf_ros.protocol.steps.clock_vote import Arrival

_CHEAP_TERMS = 3  # with proofs, a refresh costs only its message


class Prover:
    """Of one run of the filter. This one serves a query that wants no proofs, and notes nothing."""

    run = 0  # whose journal it keeps

    def __init__(self, context: Context, layout: Layout) -> None:
        self._context, self._layout = context, layout
        self._keeps_axes_apart = keeps_axes_apart(context.deployment)

    @property
    def cheap_terms(self) -> int:
        """So many terms besides the last refresh cost less than a new refresh does."""
        return self._layout.rows

    def check(self, part: Contribution[Ciphertext]) -> None:
        """Raise RejectedError for a report that cannot be used in this run."""

    def as_rows(self, arrivals: Sequence[Arrival[Ciphertext]]) -> list[Arrival[Row]]:
        usable = []
        for each in arrivals:
            try:
                rows = self._supply(each.source, each.part).as_rows()
            except RejectedError as error:
                self._context.status.drop(error.cause)
            else:
                usable.append(Arrival(each.source, rows, each.stamp, each.at))
        return usable

    def can_cite(self, arrival: Arrival[Row]) -> bool:
        return True

    def initial_terms(self, initial: Initial) -> list[Term]:
        """Give none if it is meant for another run."""
        return [] if initial.epoch else self._whole_state(initial.rows)

    def refresh_terms(self, refresh: Refresh) -> list[Term]:
        """Give none if it is meant for another run."""
        return [] if refresh.run else self._whole_state(refresh.rows)

    def mask(self, fused: Sequence[Arrival[Row]]) -> Mask | None:
        return Mask.drawn(self._layout)

    def note_start(self, initial: Initial) -> None: ...

    def note_distrust(self, arrival: Arrival[Row]) -> None: ...

    def note_step(self, fused: Sequence[Arrival[Row]], newest: Arrival[Row]) -> None: ...

    def note_output(self, number: int, total: WeightedSum | None) -> WeightedSum | None:
        """Give the sum as it is to be sent."""
        return total

    def note_refresh(self, refresh: Refresh) -> None: ...

    def note_round(
        self, number: int, differences: Sequence[Difference[Row]], total: WeightedSum
    ) -> WeightedSum:
        """Give the sum as it is to be sent."""
        return total

    def send_journal(self, now: float) -> None: ...

    def take_receipt(self, receipt: Receipt, now: float) -> None: ...

    def _supply(self, source: str, part: Contribution[Ciphertext]) -> Supply:
        if self._keeps_axes_apart and isinstance(part, Report) and part.voucher:
            raise RejectedError("out_of_order")  # it was packed for a run with proofs
        return UntaggedSupply(source, part, self._layout)

    def _whole_state(self, rows: Sequence[Ciphertext]) -> list[Term]:
        require(len(rows) == self._layout.rows)
        return list(map(Term, rows))


class JournalProver(Prover):
    """It takes only what is tagged with the keys of this epoch."""

    def __init__(self, context: Context, layout: Layout, epoch: int, run: int) -> None:
        super().__init__(context, layout)
        self._epoch, self.run = epoch, run
        self._writer = JournalWriter(epoch, run)
        self._places = {
            name: place for place, name in enumerate(sorted(context.deployment.sources))
        }

    @property
    def cheap_terms(self) -> int:
        return _CHEAP_TERMS

    def check(self, part: Contribution[Ciphertext]) -> None:
        self._supply("", part)

    def can_cite(self, arrival: Arrival[Row]) -> bool:
        supply = supply_of(arrival)
        return isinstance(supply, TaggedSupply) and supply.voucher.epoch == self._epoch

    def initial_terms(self, initial: Initial) -> list[Term]:
        if initial.epoch != self._epoch:
            return []
        return self._kept_by_query(initial.name)

    def refresh_terms(self, refresh: Refresh) -> list[Term]:
        if refresh.run != self.run:
            return []
        return self._kept_by_query(refresh_name(refresh.number))

    def mask(self, fused: Sequence[Arrival[Row]]) -> Mask | None:
        return mask_from(fused, self._context.deployment, self._context.key)

    def note_start(self, initial: Initial) -> None:
        self._write(journal.Start(initial.name))

    def note_distrust(self, arrival: Arrival[Row]) -> None:
        self._write(journal.Distrust(self._cite(supply_of(arrival))))

    def note_step(self, fused: Sequence[Arrival[Row]], newest: Arrival[Row]) -> None:
        self._writer.check_size()
        withheld = [] if newest in fused else [self._cite(supply_of(newest))]
        self._write(journal.Step([self._cite(supply_of(each)) for each in fused], withheld))

    def note_output(self, number: int, total: WeightedSum | None) -> WeightedSum | None:
        sent = self._narrowed(total, state_axes(self._layout.rows)) if total else None
        self._write(journal.Sent(number, Claim.of(sent) if sent else None))
        return sent

    def note_refresh(self, refresh: Refresh) -> None:
        self._write(journal.Refreshed(refresh.number))

    def note_round(
        self, number: int, differences: Sequence[Difference[Row]], total: WeightedSum
    ) -> WeightedSum:
        sent = self._narrowed(total, compared_axes(differences))
        cited = list(map(self._cite_difference, differences))
        self._write(journal.Round(number, cited, Claim.of(sent)))
        return sent

    def send_journal(self, now: float) -> None:
        if self._context.peers[QUERY].is_present(now):
            for excerpt in self._writer.take_new():
                self._context.peers.send(QUERY, excerpt)

    def take_receipt(self, receipt: Receipt, now: float) -> None:
        if receipt.run == self.run:
            self.send_journal(now)  # steps without an output must not pile up
            for excerpt in self._writer.answer(receipt):
                self._context.status.counts["sent_again"] += 1
                self._context.peers.send(QUERY, excerpt)

    def _supply(self, source: str, part: Contribution[Ciphertext]) -> Supply:
        if not isinstance(part, Report) or not part.voucher or part.voucher.epoch != self._epoch:
            raise RejectedError("untagged")
        require_whole(part, part.voucher, self._layout)
        if self._keeps_axes_apart:
            require(not any(mixes_axes(each.observation) for each in part.measurements))
        return TaggedSupply(source, part, part.voucher, self._layout)

    def _kept_by_query(self, first_name: int) -> list[Term]:
        """It knows their values and is told their weights, so it adds their share itself."""
        axes = state_axes(self._layout.rows)
        return [Term(name=first_name + row, axis=axis) for row, axis in enumerate(axes)]

    def _narrowed(self, total: WeightedSum, row_axes: Sequence[int]) -> WeightedSum:
        axes = row_axes if self._keeps_axes_apart else None
        return narrow_sum(total, within_axes(total, axes), axes)

    def _write(self, entry: journal.Entry) -> None:
        self._writer.write(journal.entry_bytes(entry))

    def _cite(self, supply: Supply) -> Citation:
        return Citation(self._places[supply.source], supply.signed_label)

    def _cite_difference(self, difference: Difference[Row]) -> CitedDifference:
        places = {share.reading: place for place, share in enumerate(difference.shares)}
        readings = []
        for share in difference.shares:
            row = share.reading.measurement.values[0]
            readings.append(CitedReading(self._cite(row.supply), row.part, share.earlier_checks))
        instants = [bytes(places[each] for _, each in one.weights) for one in difference.instants]
        first, second = (self._places[source] for source in difference.sources)
        return CitedDifference((first, second), readings, instants)
