"""What the query hears of the aggregator's health, and the pace that it asks for."""

from collections.abc import Sequence

from privkf_ros.deployment.settings import AGGREGATOR
from privkf_ros.protocol.links.greeting import Diagnosis, Greeting, Pacing
from privkf_ros.protocol.links.party import Context
from privkf_ros.protocol.steps.offer import RateWatch
from privkf_ros.protocol.steps.pace import Pace
from privkf_ros.status import Reporter


class AggregatorWatch(Reporter):
    """Shows the aggregator's problems where its own diagnostics cannot be seen, and a low rate."""

    def __init__(self, context: Context) -> None:
        self._peers, self._backlog, self._status = context.peers, context.backlog, context.status
        self._pace, self._rate_watch = Pace(context.deployment.rate), RateWatch()
        self._relayed: Sequence[str] = ()

    @property
    def pacing(self) -> Pacing:
        return Pacing(pace=self._pace.factor)

    @property
    def request(self) -> Diagnosis:
        return Diagnosis(wants_problems=self._peers.is_remote)

    def hear(self, greeting: Greeting, now: float) -> None:
        self._relayed = greeting.diagnosis.problems
        self._rate_watch.note(greeting.pacing.offered, self._status.counts["outputs"], now)

    def ask_for_pace(self, now: float) -> None:
        before = self._pace.factor
        answered, skipped = self._status.counts["outputs"], self._status.dropped["overload"]
        self._pace.adjust(self._backlog.load.seconds, answered, skipped, now)
        if self._pace.factor != before:
            self._peers.greet([AGGREGATOR], now)

    def problems(self, now: float) -> list[str]:
        if not self._peers[AGGREGATOR].is_present(now):
            return []
        relayed = [f"the aggregator says: {problem}" for problem in self._relayed]
        return relayed + self._rate_watch.problems(now)
