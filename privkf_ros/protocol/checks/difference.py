"""The difference of two sources' readings at one time, as public weights on those readings."""

import bisect
import itertools
import math
from collections import defaultdict, deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Generic

import numpy as np

from privkf_ros.crypto.fixed_point import NARROW_FRACTION_BITS
from privkf_ros.estimation.kalman import diagonal_bound
from privkf_ros.estimation.models import Matrix
from privkf_ros.privacy.margin import CHECKS_PER_READING
from privkf_ros.protocol.checks.shared_rows import selector
from privkf_ros.protocol.links.messages import Measurement, Value
from privkf_ros.sensing.agility import Agility
from privkf_ros.stamps import NANOSECONDS

MAX_INSTANTS = 5  # a round's worth at 50 Hz
_WORST_USEFUL = 2  # times the best instant's variance
_SHORT = 1 << (NARROW_FRACTION_BITS // 2)


@dataclass(eq=False, repr=False, slots=True)
class KeptReading(Generic[Value]):
    """A measurement, and the sources that it has been compared with."""

    time: int
    measurement: Measurement[Value]
    partners: tuple[str, ...] = ()


@dataclass(repr=False, slots=True)
class Instant(Generic[Value]):
    """One reading of one source, less the other's at that time. The one comes first."""

    weights: list[tuple[float, KeptReading[Value]]]
    motion: float

    @classmethod
    def of(
        cls,
        sign: float,
        reading: KeptReading[Value],
        others: Sequence[KeptReading[Value]],
        agility: Agility,
    ) -> "Instant[Value]":
        """`others` is one reading at the same time, or one before it and one after."""
        if len(others) == 1:
            return cls([(sign, reading), (-sign, others[0])], 0.0)
        earlier, later = others
        before, after = reading.time - earlier.time, later.time - reading.time
        share = min(_short(before / (before + after)), 1 - 1 / _SHORT)
        line = [(-sign * (1 - share), earlier), (-sign * share, later)]
        motion = agility.between(before / NANOSECONDS, after / NANOSECONDS)
        return cls([(sign, reading), *line], motion)

    @property
    def variance(self) -> float:
        noise = sum(abs(w) * each.measurement.observation.noise[0, 0] for w, each in self.weights)
        return float(noise + self.motion)


@dataclass(frozen=True, repr=False)
class Share(Generic[Value]):
    """A reading's part in a difference: weight * selector @ y."""

    reading: KeptReading[Value]
    weight: float
    selector: Matrix
    earlier_checks: int  # that the reading has gone into


@dataclass(frozen=True, repr=False)
class Difference(Generic[Value]):
    """first - second = the sum of the `shares`, along `directions` of the state."""

    sources: tuple[str, str]
    directions: Matrix
    instants: Sequence[Instant[Value]]
    shares: Sequence[Share[Value]]
    noise: Matrix  # for each direction, the variance that the readings' noise gives it
    motion: float  # and the variance that bringing them to one time adds
    spreads: Matrix  # the standard deviation of a single sample, of the coarser source


def take_difference(
    sources: tuple[str, str],
    readings: Sequence[deque[KeptReading[Value]]],
    directions: Matrix,
    agility: Agility,
) -> Difference[Value] | None:
    """Give the mean difference over the last few readings, and use them up.

    The filter's velocity is not used to bring them to one time, as the source at fault may have
    captured the filter.
    """
    either_way = (
        list(_instants(readings[0], readings[1], sources, 1.0, agility)),
        list(_instants(readings[1], readings[0], sources[::-1], -1.0, agility)),
    )
    instants = min(either_way, key=lambda way: min((i.variance for i in way), default=math.inf))
    if not instants:
        return None
    least = min(instant.variance for instant in instants)
    instants = [each for each in instants if each.variance <= _WORST_USEFUL * least]
    return mean_difference(sources, instants, directions)


def mean_difference(
    sources: tuple[str, str], instants: Sequence[Instant[Value]], directions: Matrix
) -> Difference[Value]:
    """Average over the instants, and note the check in each reading."""
    weights: dict[KeptReading[Value], float] = defaultdict(float)
    for weight, reading in (pair for instant in instants for pair in instant.weights):
        weights[reading] += weight * _short(1 / len(instants))
    shares, noise = [], np.zeros((len(directions),) * 2)
    one_sample = {source: np.zeros(len(directions)) for source in sources}
    for reading, weight in weights.items():
        source, partner = sources if weight > 0 else sources[::-1]
        measurement = reading.measurement
        rows = selector(directions, measurement.observation.matrix)
        own = rows @ measurement.observation.noise @ rows.T
        noise += weight**2 * own
        one_sample[source] += abs(weight) * measurement.samples * own.diagonal()
        shares.append(Share(reading, weight, rows, len(reading.partners)))
        reading.partners += (partner,)
    motion = max(instant.motion for instant in instants)
    spreads = np.sqrt(np.maximum(*one_sample.values()))
    return Difference(sources, directions, instants, shares, diagonal_bound(noise), motion, spreads)


def _short(factor: float) -> float:
    """A product of two is then a narrow weight, so the position cancels however large it is."""
    return max(round(factor * _SHORT), 1) / _SHORT


def _instants(
    ours: deque[KeptReading[Value]],
    theirs: deque[KeptReading[Value]],
    sources: Sequence[str],
    sign: float,
    agility: Agility,
) -> Iterator[Instant[Value]]:
    for reading in itertools.islice(reversed(ours), MAX_INSTANTS):
        index = bisect.bisect_left(theirs, reading.time, key=lambda each: each.time)
        if index == len(theirs) or not _is_fresh(reading, sources[1]):
            continue
        others = [theirs[index]]
        if theirs[index].time > reading.time:
            if not index:
                continue
            others.insert(0, theirs[index - 1])
        if all(_is_fresh(each, sources[0]) for each in others):
            yield Instant.of(sign, reading, others, agility)


def _is_fresh(reading: KeptReading[Value], partner: str) -> bool:
    return len(reading.partners) < CHECKS_PER_READING and partner not in reading.partners
