"""Combine a step's measurements into few, each for the time that it holds for."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from privkf_ros.crypto import noise
from privkf_ros.crypto.linear_form import Term
from privkf_ros.crypto.paillier import Ciphertext
from privkf_ros.estimation.kalman import Observation, fold
from privkf_ros.estimation.models import Matrix, Model
from privkf_ros.privacy.margin import covering_noise
from privkf_ros.protocol.lanes import Packing
from privkf_ros.protocol.links.messages import EncryptedMeasurement
from privkf_ros.protocol.links.party import Context
from privkf_ros.protocol.steps.clock_vote import Arrival

# An older measurement may be fused together with a newer one while the motion between them adds no
# more than this share to its R: within one period, and beyond.
_DRIFT_IN_A_PERIOD, _DRIFT_BEYOND = 3.0, 0.1


@dataclass(frozen=True, repr=False)
class CombinedMeasurement:
    """[[y]] = mixing @ terms, with its H and R."""

    stamp: int
    observation: Observation
    mixing: Matrix
    terms: Sequence[Term]


@dataclass(frozen=True, repr=False)
class _Mean:
    """The mean of m alike measurements is one measurement with noise R / m."""

    measurement: CombinedMeasurement
    sources: Sequence[str]


class Combiner:
    """Under the guard, the query must get no more than weighted means that hide each reading.

    Fused at their own stamps, measurements would get different gains, which tell them apart. So
    those that are near in time are blended, and a blend with too little cover gets noise.
    """

    def __init__(self, context: Context, packing: Packing) -> None:
        self._deployment, self._key, self._status = context.deployment, context.key, context.status
        self._layout, self._model = packing.layout, packing.model

    def combine(self, arrivals: Iterable[Arrival[Ciphertext]]) -> list[CombinedMeasurement]:
        means = self._means(arrivals)
        if self._deployment.colluding is None:
            return [mean.measurement for mean in means]
        timed = [(mean.measurement.stamp, mean.measurement.observation) for mean in means]
        return [
            self._blend([means[index] for index in near], list(near.values()))
            for near in near_in_time(timed, self._model, self._deployment.period)
        ]

    def _means(self, arrivals: Iterable[Arrival[Ciphertext]]) -> list[_Mean]:
        groups: dict[object, list[tuple[str, EncryptedMeasurement]]] = defaultdict(list)
        for arrival in arrivals:
            for each in arrival.part.measurements:
                kind = each.stamp, each.age, each.observation.as_bytes
                groups[kind].append((arrival.source, each))
        means = []
        for alike in groups.values():
            sources, measurements = zip(*alike, strict=True)
            first, count = measurements[0].at_own_time(self._model), len(alike)
            rows = zip(*(measurement.values for measurement in measurements), strict=True)
            terms = [Term.sum_of(self._key, row) for row in rows]
            observation = Observation(first.observation.matrix, first.observation.noise / count)
            mean = CombinedMeasurement(first.stamp, observation, np.eye(len(terms)) / count, terms)
            means.append(_Mean(mean, sources))
        return means

    def _blend(self, means: list[_Mean], delayed: list[Observation]) -> CombinedMeasurement:
        parts = [mean.measurement for mean in means]
        observation, mixing = fold(delayed, [part.observation.matrix for part in parts])
        weights = np.hsplit(mixing, np.cumsum([len(part.terms) for part in parts])[:-1])
        shares: dict[str, Matrix] = {}
        for mean, weight in zip(means, weights, strict=True):
            share = weight @ mean.measurement.observation.noise @ weight.T / len(mean.sources)
            for source in mean.sources:
                shares[source] = shares[source] + share if source in shares else share
        columns: list[Matrix] = [
            weight @ part.mixing for weight, part in zip(weights, parts, strict=True)
        ]
        terms = [term for part in parts for term in part.terms]
        if (root := covering_noise(self._deployment, np.array([*shares.values()]))) is not None:
            self._status.counts["noised"] += 1
            observation = Observation(observation.matrix, observation.noise + root @ root.T)
            columns.append(root)
            draws = (noise.gaussian(1.0, self._layout.lanes) for _ in root.T)
            terms += [Term.known(self._key, self._layout, lanes) for lanes in draws]
        return CombinedMeasurement(parts[0].stamp, observation, np.hstack(columns), terms)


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
    limit = 1 + (_DRIFT_IN_A_PERIOD if lag <= period else _DRIFT_BEYOND)
    is_near = (delayed.noise.diagonal() <= limit * observation.noise.diagonal()).all()
    return delayed if is_near else None
