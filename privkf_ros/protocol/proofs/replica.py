"""The query's copy of the filter. It follows the journal, with labels in place of ciphertexts."""

from collections.abc import Sequence
from dataclasses import dataclass

from privkf_ros.crypto.paillier import PublicKey
from privkf_ros.crypto.term import Mask, Term
from privkf_ros.crypto.weighted_sum import WeightedSum
from privkf_ros.deployment.settings import Deployment
from privkf_ros.estimation.models import Matrix
from privkf_ros.protocol.aggregator import run_filter
from privkf_ros.protocol.encrypted_state import EncryptedState
from privkf_ros.protocol.lanes import Packing
from privkf_ros.protocol.proofs.failure import insist
from privkf_ros.protocol.proofs.journal import Citation, Claim, Distrust, Sent, Step
from privkf_ros.protocol.proofs.keys import EpochKeys
from privkf_ros.protocol.proofs.masks import mask_from
from privkf_ros.protocol.proofs.supply import PadSupply, Row
from privkf_ros.protocol.steps.clock_vote import Arrival
from privkf_ros.protocol.steps.outlet import StepResult
from privkf_ros.protocol.steps.updates import Combiner
from privkf_ros.status import Status

_FUSED = "fused"  # a use of a report
_REFRESH_LEEWAY = 2.0  # the aggregator's limit, and room for its rounding
_NO_SUCH_OUTPUT = "an output that the filter does not give"


@dataclass(frozen=True, repr=False)
class ExpectedOutput:
    """What an output has to be. Without a `total` it is a prediction, and has no `claim` either."""

    result: StepResult
    total: WeightedSum | None
    claim: Claim | None
    fusions: int  # how many steps have fused something
    fused_sources: set[str]  # since the output before


class Replica:
    """Of one run. The aggregator chooses which reports to use, and when; all else follows."""

    def __init__(
        self,
        deployment: Deployment,
        key: PublicKey,
        packing: Packing,
        keys: EpochKeys,
        start: tuple[Sequence[Term], Matrix],
    ) -> None:
        self._deployment, self._key, self._keys = deployment, key, keys
        self._sources, self._model = sorted(deployment.sources), packing.model
        status = Status()  # its counts are the aggregator's business
        self._state = EncryptedState(deployment, packing, status, *start)
        self._combiner = Combiner(deployment, key, packing, status)
        self._last_fused: list[Arrival[Row]] = []
        self._fused_sources: set[str] = set()
        self._fusions = self._last_number = 0
        self._may_send = self._is_held = False

    def distrust(self, entry: Distrust) -> None:
        self._state.distrust(_arrival(self.report(entry.report)).part.observed)
        self._may_send = False

    def step(self, entry: Step) -> None:
        reports = list(map(self.report, entry.fused))
        for report in reports:
            self._keys.use_up(report, _FUSED)
        fused = list(map(_arrival, reports))
        withheld = [_arrival(self.report(each)) for each in entry.withheld]
        insist(fused or withheld, "a step without a report")
        state, before = self._state, self._state.time
        state.add(self._combiner.combine(fused), max(each.stamp for each in fused + withheld))
        run_filter(state, self._model)
        self._last_fused, self._may_send = fused, state.time != before
        if fused:
            self._fusions += 1
            self._fused_sources.update(arrival.source for arrival in fused)
            self._is_held = any(arrival.part.is_held for arrival in fused)

    def output(self, entry: Sent) -> ExpectedOutput:
        state = self._state
        insist(self._may_send and entry.number > self._last_number, _NO_SUCH_OUTPUT)
        self._may_send, self._last_number = False, entry.number
        result = state.result(state.time or 0, is_held=self._is_held)
        insist(result.is_worth_sending(self._deployment), _NO_SUCH_OUTPUT)
        mask = mask_from(self._last_fused, self._deployment, self._key)
        insist((mask is None) == (entry.claim is None), _NO_SUCH_OUTPUT)
        total = self._total(entry.number, mask, entry.claim) if mask and entry.claim else None
        sources, self._fused_sources = self._fused_sources, set()
        return ExpectedOutput(result, total, entry.claim, self._fusions, sources)

    def refresh(self, number: int, rows: Sequence[Term]) -> None:
        is_taken = self._state.form.refresh(number, rows, _REFRESH_LEEWAY)
        insist(is_taken, "a refresh that the filter does not take")

    def report(self, citation: Citation) -> PadSupply:
        insist(citation.source < len(self._sources), "a report of no source")
        return self._keys.authentic(self._sources[citation.source], citation.signed_label)

    def _total(self, number: int, mask: Mask, claim: Claim) -> WeightedSum:
        # A weight may round to zero here, and not at the aggregator.
        self._state.form.forget(spared=set(claim.names))
        return self._state.form.output(number, mask, self._state.open_steps)


def _arrival(report: PadSupply) -> Arrival[Row]:
    part = report.as_rows()
    return Arrival(report.source, part, part.stamp, 0.0)
