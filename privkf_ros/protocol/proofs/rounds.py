"""The query works a round of checks out again. Only an honest difference of readings passes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from privkf_ros.crypto.fixed_point import Layout
from privkf_ros.crypto.paillier import PublicKey
from privkf_ros.crypto.weighted_sum import WeightedSum
from privkf_ros.deployment.settings import Deployment
from privkf_ros.estimation.models import Matrix
from privkf_ros.privacy.margin import CHECKS_PER_READING
from privkf_ros.protocol.checks.blinding import blinded_sum
from privkf_ros.protocol.checks.difference import (
    MAX_INSTANTS,
    Difference,
    Instant,
    KeptReading,
    mean_difference,
)
from privkf_ros.protocol.checks.pairing import PAIRS, kept_for
from privkf_ros.protocol.checks.shared_rows import shared_rows
from privkf_ros.protocol.proofs.failure import insist
from privkf_ros.protocol.proofs.journal import Citation, CitedDifference, CitedReading, Claim, Round
from privkf_ros.protocol.proofs.keys import EpochKeys
from privkf_ros.protocol.proofs.spans import Span
from privkf_ros.protocol.proofs.supply import PadSupply, Row
from privkf_ros.sensing.agility import agility_along

NO_HONEST_CHECK = "a check that is no difference of two sources"


@dataclass(frozen=True, repr=False)
class ExpectedRound:
    """What a round of checks has to be."""

    differences: Sequence[Difference[Row]]
    total: WeightedSum
    claim: Claim
    is_overlapping: bool  # with an earlier one, across a gap; reordered reports can cause that


class RoundReplica:
    """The aggregator chooses the readings. Weights, directions and variances follow from those."""

    def __init__(
        self,
        deployment: Deployment,
        key: PublicKey,
        layout: Layout,
        keys: EpochKeys,
        report: Callable[[Citation], PadSupply],
    ) -> None:
        self._deployment, self._key, self._layout = deployment, key, layout
        self._keys, self._report = keys, report
        self._sources = sorted(deployment.sources)

    def round(self, entry: Round) -> ExpectedRound:
        insist(self._deployment.checks_sources, NO_HONEST_CHECK)
        insist(0 < len(entry.differences) <= PAIRS, NO_HONEST_CHECK)
        differences = list(map(self._difference, entry.differences))
        total = blinded_sum(self._key, self._layout, differences)
        are_new = list(map(self._cross_gaps, entry.differences, differences))
        return ExpectedRound(differences, total, entry.claim, not all(are_new))

    def _cross_gaps(self, cited: CitedDifference, difference: Difference[Row]) -> bool:
        spans = set()
        for places, instant in zip(cited.instants, difference.instants, strict=True):
            earlier, later = cited.readings[places[1]], cited.readings[places[-1]]
            first, last = sorted(self._report(each.report).serial for each in (earlier, later))
            _, reading = instant.weights[1]
            kind = reading.measurement.observation.matrix.tobytes(), earlier.earlier_checks
            spans.add(Span(first, last, kind))
        return self._keys.spans[self._sources[earlier.report.source]].cross(spans)

    def _difference(self, cited: CitedDifference) -> Difference[Row]:
        readings = list(map(self._reading, cited.readings))
        owners = [each.report.source for each in cited.readings]
        first, second = cited.sources
        insist(first != second and set(owners) == {first, second}, NO_HONEST_CHECK)
        matrices: dict[int, Matrix] = {}
        for owner, reading in zip(owners, readings, strict=True):
            matrix = reading.measurement.observation.matrix
            is_alike = matrices.setdefault(owner, matrix).tobytes() == matrix.tobytes()
            insist(is_alike, NO_HONEST_CHECK)
        directions = shared_rows(matrices[first], matrices[second])
        insist(len(directions) and 0 < len(cited.instants) <= MAX_INSTANTS, NO_HONEST_CHECK)
        agility = agility_along(self._deployment, directions)

        instants = []
        for places in cited.instants:
            insist(len(places) > 1 and max(places) < len(readings), NO_HONEST_CHECK)
            owner, *other_owners = (owners[place] for place in places)
            reading, *others = (readings[place] for place in places)
            insist(owner not in other_owners and self._lie_around(others, reading), NO_HONEST_CHECK)
            instants.append(Instant.of(1.0 if owner == first else -1.0, reading, others, agility))
        insist(len({owners[places[0]] for places in cited.instants}) == 1, NO_HONEST_CHECK)
        sources = self._sources[first], self._sources[second]
        return mean_difference(sources, instants, directions)

    def _reading(self, cited: CitedReading) -> KeptReading[Row]:
        report = self._report(cited.report)
        part = report.as_rows()
        insist(cited.part < len(part.measurements) and not part.is_held, NO_HONEST_CHECK)
        insist(cited.earlier_checks < CHECKS_PER_READING, NO_HONEST_CHECK)
        self._keys.use_up(report, (cited.part, cited.earlier_checks))
        measurement = part.measurements[cited.part]
        unnamed_partners = ("",) * cited.earlier_checks
        return KeptReading(measurement.stamp - measurement.age, measurement, unnamed_partners)

    def _lie_around(self, others: Sequence[KeptReading[Row]], reading: KeptReading[Row]) -> bool:
        match [each.time for each in others]:
            case [time]:
                return time == reading.time
            case [earlier, later]:
                is_near = later - earlier <= kept_for(self._deployment)
                return earlier < reading.time < later and is_near
        return False
