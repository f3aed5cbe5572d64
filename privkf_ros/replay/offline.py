"""Replay a flight through the roles in this process, as fast as it goes."""

import functools
import time
from collections import defaultdict
from collections.abc import Callable

from privkf_ros.crypto.channel import Envelope
from privkf_ros.crypto.keyring import QUERY
from privkf_ros.crypto.private_key import PrivateKey
from privkf_ros.deployment.settings import AGGREGATOR, Deployment
from privkf_ros.protocol.in_process import InProcessNetwork
from privkf_ros.protocol.links.party import Party, Role
from privkf_ros.protocol.steps import last_step
from privkf_ros.replay.cheat import Cheat
from privkf_ros.replay.feed import Feed
from privkf_ros.replay.run_log import Progress, RunLog
from privkf_ros.status import PartyTotals

_GREETING = 1.0  # seconds before the flight, in which the parties greet each other


@functools.cache
def process_key(bits: int) -> PrivateKey:
    """Where all parties share a process, a key hides nothing, so one serves every run."""
    return PrivateKey.generate(bits)


class TimedNetwork(InProcessNetwork):
    """Times each party. Work ahead is done between frames, as a node does it while idle."""

    def __init__(self, deployment: Deployment, private_key: PrivateKey) -> None:
        super().__init__(deployment, private_key=private_key)
        self.busy: dict[str, float] = defaultdict(float)
        self.ahead: dict[str, float] = defaultdict(float)

    def work(self, party: Party[Role], action: Callable[[], list[Envelope]]) -> list[Envelope]:
        start = time.perf_counter()
        envelopes = action()
        self.busy[party.name] += time.perf_counter() - start
        return envelopes

    def prepare(self) -> None:
        for party in self.parties.values():
            if not party.prepared:
                start = time.perf_counter()
                while not party.prepared:
                    party.prepare()
                self.ahead[party.name] += time.perf_counter() - start


def replay_offline(
    deployment: Deployment, feed: Feed, progress: Progress, cheat: Cheat | None = None
) -> RunLog:
    """Run to the end of the flight, or until `progress` says to stop."""
    network = TimedNetwork(deployment, process_key(deployment.key_bits))
    if cheat:
        cheat.corrupt(network, _GREETING)
    log = RunLog(is_live=False)
    network.advance(_GREETING)
    network.prepare()
    network.busy.clear()
    network.ahead.clear()
    started = time.perf_counter()
    for frame in feed.frames():
        if progress(frame.seconds, log):
            log.interrupted = True
            break
        started = time.perf_counter()
        network.advance(_GREETING + frame.seconds)
        for sensor, sample in frame.samples:
            network.measure(sensor, sample)
        _collect(network, feed, log, started)
        network.prepare()
    network.flush()
    _collect(network, feed, log, started)
    log.parties = {
        name: PartyTotals(
            dict(party.status.counts),
            dict(party.status.dropped),
            party.status.warnings,
            network.busy[name],
            network.ahead[name],
        )
        for name, party in network.parties.items()
    }
    figures = network.parties[AGGREGATOR].status.figures(network.now)
    log.last_step = figures.get(last_step.FIGURE, "")
    return log


def _collect(network: InProcessNetwork, feed: Feed, log: RunLog, started: float) -> None:
    elapsed = time.perf_counter() - started
    judges = (network.parties[name] for name in (QUERY, *network.deployment.groups))
    feed.timeline.leave_out(source for party in judges for source in party.status.left_out)
    for estimate in network.take_estimates():
        feed.scorer.add_estimate(estimate)
        log.latencies.append(elapsed)
