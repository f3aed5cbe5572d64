"""Combine a step's measurements into few, each for the time that it holds for."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from privkf_ros.crypto.paillier import PublicKey
from privkf_ros.crypto.term import Term
from privkf_ros.deployment.settings import Deployment
from privkf_ros.estimation.kalman import Observation, fold, symmetric
from privkf_ros.estimation.models import Matrix, Model
from privkf_ros.privacy.margin import own_noise
from privkf_ros.protocol.lanes import Packing
from privkf_ros.protocol.links.messages import Measurement
from privkf_ros.protocol.proofs.supply import Row
from privkf_ros.protocol.steps.clock_vote import Arrival
from privkf_ros.status import Status

# An older measurement may be fused together with a newer one while the motion between them adds no
# more than this share to its R: within one period, and beyond.
_DRIFT_IN_A_PERIOD, _DRIFT_BEYOND = 3.0, 0.1
# Round settings can meet such a limit exactly, and then each machine's rounding would decide.
_NO_TIE = 1e-9


class Part(NamedTuple):
    """A reading that is summed into a combined measurement's terms, from `first_term` on."""

    arrival: Arrival[Row]
    reading: Measurement[Row]
    first_term: int = 0


@dataclass(frozen=True, repr=False)
class CombinedMeasurement:
    """[[y]] = mixing @ terms, with its H and R."""

    stamp: int
    observation: Observation
    mixing: Matrix
    terms: Sequence[Term]
    parts: Sequence[Part]


class Combiner:
    """Under the guard, the query must get no more than weighted means that hide each reading.

    Fused at their own stamps, measurements would get different gains, which tell them apart. So
    those that are near in time are blended, and a reading with too little cover gets noise.
    """

    def __init__(
        self, deployment: Deployment, key: PublicKey, packing: Packing, status: Status
    ) -> None:
        self._deployment, self._key, self._status = deployment, key, status
        self._model = packing.model

    def combine(self, arrivals: Iterable[Arrival[Row]]) -> list[CombinedMeasurement]:
        means = self._means(arrivals)
        if self._deployment.colluding is None:
            return means
        timed = [(mean.stamp, mean.observation) for mean in means]
        return [
            self._blend([means[index] for index in near], list(near.values()))
            for near in near_in_time(timed, self._model, self._deployment.period)
        ]

    def _means(self, arrivals: Iterable[Arrival[Row]]) -> list[CombinedMeasurement]:
        """The mean of m alike measurements is one measurement with noise R / m."""
        groups: dict[object, list[Part]] = defaultdict(list)
        for arrival in arrivals:
            for each in arrival.part.measurements:
                kind = each.stamp, each.age, each.observation.as_bytes
                groups[kind].append(Part(arrival, each))
        means = []
        for alike in groups.values():
            first, count = alike[0].reading.at_own_time(self._model), len(alike)
            rows = zip(*(part.reading.values for part in alike), strict=True)
            terms = [Term.sum_of(self._key, [each.value() for each in row]) for row in rows]
            observation = Observation(first.observation.matrix, first.observation.noise / count)
            mixing = np.eye(len(terms)) / count
            means.append(CombinedMeasurement(first.stamp, observation, mixing, terms, alike))
        return means

    def _blend(
        self, means: list[CombinedMeasurement], delayed: list[Observation]
    ) -> CombinedMeasurement:
        observation, mixing = fold(delayed, [mean.observation.matrix for mean in means])
        weights = np.hsplit(mixing, np.cumsum([len(mean.terms) for mean in means])[:-1])
        shares: dict[str, Matrix] = {}
        columns: list[Matrix] = []
        terms: list[Term] = []
        parts: list[Part] = []
        for mean, weight in zip(means, weights, strict=True):
            share = weight @ mean.observation.noise @ weight.T / len(mean.parts)
            for source in (part.arrival.source for part in mean.parts):
                shares[source] = shares[source] + share if source in shares else share
            columns.append(weight @ mean.mixing)
            parts += [part._replace(first_term=len(terms)) for part in mean.parts]
            terms += mean.terms
        needed = own_noise(self._deployment, np.array([*shares.values()]))
        factors = {source: factor for source, factor in zip(shares, needed, strict=True) if factor}
        if factors:
            self._status.counts["noised"] += 1
            added = sum(factor * shares[source] for source, factor in factors.items())
            observation = Observation(observation.matrix, symmetric(observation.noise + added))
            for mean, column in zip(means, list(columns), strict=True):
                for part in (part for part in mean.parts if part.arrival.source in factors):
                    columns.append(column * math.sqrt(factors[part.arrival.source]))
                    terms += [row.cover() for row in part.reading.values]
        return CombinedMeasurement(means[0].stamp, observation, np.hstack(columns), terms, parts)


def near_in_time(
    timed: Sequence[tuple[int, Observation]], model: Model, period: int
) -> list[dict[int, Observation]]:
    """Group observations by their index, each restated for the stamp of its group's first."""
    groups: list[dict[int, Observation]] = []
    newest = 0
    for index in sorted(range(len(timed)), key=lambda index: -timed[index][0]):
        stamp, observation = timed[index]
        if groups and (near := _if_near(observation, model.snap(newest - stamp), model, period)):
            groups[-1][index] = near
        else:
            newest = stamp
            groups.append({index: observation})
    return groups


def _if_near(observation: Observation, lag: int, model: Model, period: int) -> Observation | None:
    if not lag:
        return observation
    try:
        delayed = observation.delayed(model.transition(lag))
    except np.linalg.LinAlgError:
        return None
    limit = 1 + (_DRIFT_IN_A_PERIOD if lag <= period else _DRIFT_BEYOND) + _NO_TIE
    is_near = (delayed.noise.diagonal() <= limit * observation.noise.diagonal()).all()
    return delayed if is_near else None
