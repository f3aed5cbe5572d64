"""Choose what to compare: two pairs in each round, however many sources there are."""

import bisect
import heapq
import itertools
from collections import Counter, deque
from collections.abc import Collection, Iterable, Iterator, Sequence

from privkf_ros.deployment.settings import Deployment
from privkf_ros.estimation.kalman import Observation
from privkf_ros.protocol.checks.difference import Difference, KeptReading, take_difference
from privkf_ros.protocol.checks.shared_rows import shared_rows
from privkf_ros.protocol.steps.clock_vote import Arrival
from privkf_ros.sensing.agility import Agility
from privkf_ros.stamps import NANOSECONDS

PAIRS = 2
# A little under a tenth of a second, so that jitter does not put a round off by a step.
_ROUND = NANOSECONDS * 95 // 1000
_CANDIDATES = 6
_KEPT_READINGS = 20_000  # of all sources together


class Pairing:
    """The first pair goes by weight. The second adds a witness, for which all take turns."""

    def __init__(self, deployment: Deployment, sources: Sequence[str]) -> None:
        self._agility = Agility.of(deployment)
        self._kept_for = round((deployment.max_delay + 1.1) * NANOSECONDS)
        self._most = max(8, _KEPT_READINGS // len(sources))
        self._readings = {source: deque[KeptReading]() for source in sources}
        self._jumps: dict[str, int] = {}
        self._turns: list[tuple[float, str]] = []  # a heap; a precise source's turn comes sooner
        self._present_turn = 0.0
        self._queued: set[str] = set()
        self._witnesses: deque[str] = deque()
        self._partial_turns: Counter[str] = Counter()
        self._newest = self._last_round = self._rounds = 0

    @property
    def is_due(self) -> bool:
        return self._newest - self._last_round >= _ROUND

    def jumps(self, source: str) -> int:
        return self._jumps[source]

    def add(self, arrivals: Iterable[Arrival]) -> None:
        for arrival in arrivals:
            source, readings = arrival.source, self._readings[arrival.source]
            if self._jumps.get(source) != (jumps := arrival.part.jumps or 0):
                self._jumps[source] = jumps
                readings.clear()
            for each in arrival.part.measurements:
                reading = KeptReading(each.stamp - each.age, each)
                bisect.insort(readings, reading, key=lambda kept: kept.time)
            while (
                len(readings) > self._most or readings[0].time < readings[-1].time - self._kept_for
            ):
                readings.popleft()
            self._newest = max(self._newest, arrival.stamp)
            if source not in self._queued:
                self._queued.add(source)
                self._witnesses.append(source)
                heapq.heappush(self._turns, (self._present_turn + self._variance(source), source))

    def pick(self, unfused: Collection[str]) -> list[Difference]:
        """Run a round. A source that is not being fused is compared only with ones that are."""
        self._last_round, self._rounds = self._newest, self._rounds + 1
        turns = self._next_turns(unfused)
        hubs, self._present_turn = list(turns), min(turns.values(), default=self._present_turn)
        picked = list(itertools.islice(self._differences(itertools.combinations(hubs, 2)), 1))
        pair = sorted(picked[0].sources, key=self._variance) if picked else []
        # Those that were passed over have had their turn too, or they would block the others.
        served = 1 + max(map(hubs.index, pair), default=len(hubs))
        for place, source in enumerate(hubs):
            heapq.heappush(
                self._turns, (turns[source] + self._variance(source) * (place < served), source)
            )
        hubs = list(dict.fromkeys([*pair, *hubs]))
        for witness in self._next_witnesses(unfused):
            if witness not in pair and len(picked) < PAIRS:
                pairs = ((hub, witness) for hub in self._partners(witness, hubs))
                picked += itertools.islice(self._differences(pairs), 1)
            if len(picked) == PAIRS:
                break
        if len(picked) == 1:  # with two sources, twice the evidence
            picked += self._differences([picked[0].sources])
        return picked

    def _differences(self, pairs: Iterable[tuple[str, str]]) -> Iterator[Difference]:
        for pair in pairs:
            readings = [self._readings[source] for source in pair]
            if difference := take_difference(pair, readings, self._agility):
                yield difference

    def _next_turns(self, unfused: Collection[str]) -> dict[str, float]:
        """Take the sources whose turn it is off the heap. Silent ones stay off for now."""
        turns: dict[str, float] = {}
        resting = []
        while self._turns and len(turns) < _CANDIDATES:
            turn, source = heapq.heappop(self._turns)
            if self._readings[source][-1].time < self._newest - self._kept_for:
                self._queued.remove(source)
                self._witnesses.remove(source)
            elif source in unfused:
                resting.append(source)
            else:
                turns[source] = turn
        for source in resting:
            heapq.heappush(self._turns, (max(turns.values(), default=0), source))
        return turns

    def _next_witnesses(self, unfused: Collection[str]) -> Iterator[str]:
        """Every other round goes to one that waits to be fused again."""
        waiting = sorted(source for source in unfused if source in self._queued)
        if waiting and self._rounds % 2:
            yield waiting[self._rounds // 2 % len(waiting)]
        for _ in range(min(_CANDIDATES, len(self._witnesses))):
            self._witnesses.rotate(-1)
            yield self._witnesses[-1]

    def _partners(self, witness: str, hubs: list[str]) -> list[str]:
        """Prefer one that sees all that the witness does. Those that see a part take turns."""
        own = self._newest_observation(witness).matrix
        others = [hub for hub in hubs if hub != witness]
        whole = [
            hub
            for hub in others
            if len(shared_rows(own, self._newest_observation(hub).matrix)) == len(own)
        ]
        self._partial_turns[witness] += 1
        turn = self._partial_turns[witness] % max(len(others), 1)
        return list(dict.fromkeys([*whole, *others[turn:], *others[:turn]]))

    def _newest_observation(self, source: str) -> Observation:
        return self._readings[source][-1].measurement.observation

    def _variance(self, source: str) -> float:
        return float(self._newest_observation(source).noise.diagonal().min())
