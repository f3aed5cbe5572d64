"""Choose what to compare: two pairs in each round, however many sources there are."""

import bisect
import heapq
import itertools
from collections import deque
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Generic

from privkf_ros.deployment.settings import Deployment
from privkf_ros.estimation.models import Matrix
from privkf_ros.protocol.checks.difference import Difference, KeptReading, take_difference
from privkf_ros.protocol.checks.shared_rows import shared_rows
from privkf_ros.protocol.links.messages import Measurement, Value, wrap_jumps
from privkf_ros.protocol.steps.clock_vote import Arrival
from privkf_ros.sensing.agility import agility_along
from privkf_ros.stamps import NANOSECONDS

PAIRS = 2
# A little under a tenth of a second, so that jitter does not put a round off by a step.
ROUND = NANOSECONDS * 95 // 1000
_CANDIDATES = 6
_KEPT_READINGS = 4000  # of all sources together
_LEAST_READINGS = 4  # of one source
_SLOWEST_GAP = 1.1  # seconds: a sensor of 1 Hz, and its jitter
_STREAMS_PER_SOURCE = 8
_PARTNERS_OF_A_KIND = 3


@dataclass(eq=False, repr=False)
class _Stream(Generic[Value]):
    """One source's readings with one H. A group whose members see different axes has several."""

    source: str
    matrix: Matrix
    readings: deque[KeptReading[Value]] = field(default_factory=deque)
    is_over: bool = False
    rounds: int = 0  # in which it was the witness

    @property
    def variance(self) -> float:
        return float(self.readings[-1].measurement.observation.noise[0, 0])


class Pairing(Generic[Value]):
    """The first pair goes by weight. The second adds a witness, for which all take turns."""

    def __init__(self, deployment: Deployment, sources: Sequence[str]) -> None:
        self._deployment = deployment
        self._kept_for = kept_for(deployment)
        self._most = max(_LEAST_READINGS, _KEPT_READINGS // len(sources))
        self._streams: dict[str, dict[bytes, _Stream[Value]]] = {source: {} for source in sources}
        self._jumps: dict[str, int] = {}
        # A heap. A precise stream's turns come sooner.
        self._turns: list[tuple[float, int, _Stream[Value]]] = []
        self._present_turn, self._order = 0.0, itertools.count()
        self._witnesses: deque[_Stream[Value]] = deque()
        self._by_kind: dict[bytes, deque[_Stream[Value]]] = {}
        self._newest = self._last_round = self._rounds = 0

    @property
    def is_due(self) -> bool:
        return self._newest - self._last_round >= ROUND

    def jumps(self, source: str) -> int:
        return self._jumps[source]

    def add(self, arrivals: Iterable[Arrival[Value]], interruptions: Mapping[str, int]) -> None:
        """A return after a silence counts as a jump: what came before says nothing of it."""
        for arrival in arrivals:
            source = arrival.source
            jumps = wrap_jumps(arrival.part.jumps + interruptions.get(source, 0))
            if self._jumps.get(source) != jumps:
                self._jumps[source] = jumps
                for stream in list(self._streams[source].values()):
                    self._end(stream)
            for measurement in arrival.part.measurements:
                self._keep(source, measurement)
            if arrival.stamp > self._newest:
                self._newest = arrival.stamp

    def pick(self, unfused: Collection[str]) -> list[Difference[Value]]:
        """Run a round. A source that is not being fused is compared only with ones that are."""
        self._last_round, self._rounds = self._newest, self._rounds + 1
        turns = self._next_turns(unfused)
        hubs, self._present_turn = list(turns), min(turns.values(), default=self._present_turn)
        picked = list(itertools.islice(self._differences(itertools.combinations(hubs, 2)), 1))
        pair = sorted(picked[0][0], key=lambda stream: stream.variance) if picked else []
        # Those that were passed over have had their turn too, or they would block the others.
        served = 1 + max(map(hubs.index, pair), default=len(hubs))
        for place, stream in enumerate(hubs):
            wait = stream.variance if place < served else 0.0
            self._queue(stream, turns[stream] + wait)
        for witness in self._next_witnesses(unfused):
            if witness not in pair:
                pairs = ((hub, witness) for hub in self._partners(witness, [*pair, *hubs], unfused))
                picked += itertools.islice(self._differences(pairs), 1)
            if len(picked) == PAIRS:
                break
        return [difference for _, difference in picked]

    def _keep(self, source: str, measurement: Measurement[Value]) -> None:
        streams, matrix = self._streams[source], measurement.observation.matrix
        reading = KeptReading(measurement.stamp - measurement.age, measurement)
        if (stream := streams.get(kind := matrix.tobytes())) is None:
            if len(streams) == _STREAMS_PER_SOURCE:
                self._end(min(streams.values(), key=lambda each: each.readings[-1].time))
            stream = streams[kind] = _Stream(source, matrix, deque([reading]))
            self._witnesses.append(stream)
            self._by_kind.setdefault(kind, deque()).append(stream)
            self._queue(stream, self._present_turn + stream.variance)
            return
        readings = stream.readings
        if reading.time >= readings[-1].time:
            readings.append(reading)
        else:
            bisect.insort(readings, reading, key=lambda kept: kept.time)
        while len(readings) > self._most or readings[0].time < readings[-1].time - self._kept_for:
            readings.popleft()

    def _end(self, stream: _Stream[Value]) -> None:
        kind, stream.is_over = stream.matrix.tobytes(), True
        del self._streams[stream.source][kind]
        self._witnesses.remove(stream)
        self._by_kind[kind].remove(stream)
        if not self._by_kind[kind]:
            del self._by_kind[kind]
        if len(self._turns) > 2 * len(self._witnesses) + _CANDIDATES:
            self._turns = sorted(turn for turn in self._turns if not turn[2].is_over)

    def _queue(self, stream: _Stream[Value], turn: float) -> None:
        heapq.heappush(self._turns, (turn, next(self._order), stream))

    def _differences(
        self, pairs: Iterable[tuple[_Stream[Value], _Stream[Value]]]
    ) -> Iterator[tuple[tuple[_Stream[Value], _Stream[Value]], Difference[Value]]]:
        for first, second in pairs:
            if first.source == second.source:
                continue
            directions = shared_rows(first.matrix, second.matrix)
            if len(directions):
                sources, readings = (first.source, second.source), (first.readings, second.readings)
                agility = agility_along(self._deployment, directions)
                if difference := take_difference(sources, readings, directions, agility):
                    yield (first, second), difference

    def _next_turns(self, unfused: Collection[str]) -> dict[_Stream[Value], float]:
        """Take the streams whose turn it is off the heap, and end those that have fallen silent."""
        turns: dict[_Stream[Value], float] = {}
        resting = []
        while self._turns and len(turns) < _CANDIDATES:
            turn, _, stream = heapq.heappop(self._turns)
            if stream.is_over:
                continue
            if stream.readings[-1].time < self._newest - self._kept_for:
                self._end(stream)
            elif stream.source in unfused:
                resting.append(stream)
            else:
                turns[stream] = turn
        for stream in resting:
            self._queue(stream, max(turns.values(), default=self._present_turn))
        return turns

    def _next_witnesses(self, unfused: Collection[str]) -> Iterator[_Stream[Value]]:
        """Every other round goes to one that waits to be fused again."""
        waiting = [
            stream for source in sorted(unfused) for stream in self._streams[source].values()
        ]
        if waiting and self._rounds % 2:
            yield waiting[self._rounds // 2 % len(waiting)]
        yield from _in_turn(self._witnesses, _CANDIDATES)

    def _partners(
        self, witness: _Stream[Value], hubs: list[_Stream[Value]], unfused: Collection[str]
    ) -> Iterator[_Stream[Value]]:
        """Prefer one that sees all that the witness does. Those that see a part take turns."""
        partial = []
        for stream in itertools.chain(dict.fromkeys(hubs), self._of_each_kind()):
            if stream.source != witness.source and stream.source not in unfused:
                seen = len(shared_rows(witness.matrix, stream.matrix))
                if seen == len(witness.matrix):
                    yield stream
                elif seen and stream not in partial:
                    partial.append(stream)
        witness.rounds += 1
        turn = witness.rounds % max(len(partial), 1)
        yield from partial[turn:] + partial[:turn]

    def _of_each_kind(self) -> Iterator[_Stream[Value]]:
        """The heaviest may all see other axes than a witness does."""
        for streams in itertools.islice(self._by_kind.values(), 2 * _STREAMS_PER_SOURCE):
            yield from _in_turn(streams, _PARTNERS_OF_A_KIND)


def kept_for(deployment: Deployment) -> int:
    """Give the most nanoseconds between two readings of one source in a check."""
    return round((deployment.max_delay + _SLOWEST_GAP) * NANOSECONDS)


def _in_turn(streams: deque[_Stream[Value]], most: int) -> Iterator[_Stream[Value]]:
    """Go on from where the last call stopped."""
    for _ in range(min(most, len(streams))):
        streams.rotate(-1)
        yield streams[-1]
