"""The roles on hosts that take time, stall, and are some way apart. The clock is simulated."""

import heapq
import itertools
import math
from collections import deque
from dataclasses import dataclass, field

import numpy as np

from privkf_ros.sensing.sample import Sample
from support.rig import SECOND, START, Rig, path

# Seconds for each step that a role answers, as on the machine of docs/performance.md.
STEP_COSTS = {"sensor": 0.001, "manager": 0.002, "aggregator": 0.005, "query": 0.004}
MESSAGE_COST = 0.0001
HOP = 0.0005
KEPT = 64


@dataclass
class Stream:
    """A driver. Its samples are stamped when taken, and reach their sensor `delay` later."""

    rate: float
    phase: float = 0.0
    delay: float = 0.0
    jitter: float = 0.0


@dataclass
class Host:
    step_cost: float
    other_load: float = 0.0  # the share of its time that goes on what no pace changes
    stalls: list = field(default_factory=list)  # from when, until when
    samples: deque = field(default_factory=lambda: deque(maxlen=KEPT))
    envelopes: deque = field(default_factory=lambda: deque(maxlen=KEPT))
    free_at: float = 0.0
    wake_at: float = math.inf

    def running_from(self, time):
        for start, end in sorted(self.stalls):
            if start <= time < end:
                time = end
        return time

    def finish(self, time, cost):
        """A stall in the middle of a turn makes the turn that much longer."""
        done = time + cost
        for start, end in sorted(self.stalls):
            if time < start < done:
                done += end - start
        return done


class TimedLab:
    """Each host takes turns as `PartyLoop` does. Times are seconds, and the flight starts at 1."""

    def __init__(self, document, streams, seed=0):
        self.rig, self.streams = Rig(document), streams
        self.random, self.now = np.random.default_rng(seed), self.rig.now
        self.hosts = {
            name: Host(STEP_COSTS[self.rig.deployment.role(name)]) for name in self.rig.parties
        }
        self.estimates = []  # when each came out, and its age by then
        self.published = []
        self.paces = []  # each rate that the sensors were asked for
        self._events, self._order = [], itertools.count()
        for name, party in self.rig.parties.items():
            party.backlog.may_skip = True
            self._wake(name, self.now)
        for name, stream in streams.items():
            self._at(self.now + stream.phase, self._take_sample, name)

    def run_until(self, end):
        while self._events[0][0] <= end:
            self.now, _, action, arguments = heapq.heappop(self._events)
            action(*arguments)
        self.now = end

    def rate(self, start, end):
        return len([at for at, _ in self.estimates if start <= at < end]) / (end - start)

    def ages(self, start, end):
        return [age for at, age in self.estimates if start <= at < end]

    @property
    def rate_asked(self):
        return float(self.rig.aggregator.status.figures(self.now)["rate_asked_hz"])

    def reading(self, name, t):
        return (path(t) + self.random.normal(0, 0.05, 3)).tolist()

    def hop(self, envelope):
        """Give the seconds that it takes, or None if it is lost."""
        return HOP

    def _at(self, time, action, *arguments):
        heapq.heappush(self._events, (time, next(self._order), action, arguments))

    def _take_sample(self, name):
        stream = self.streams[name]
        self._at(self.now + 1 / stream.rate, self._take_sample, name)
        taken = self.now + self.random.uniform(0, stream.jitter)
        arrives = taken + stream.delay
        sample = Sample(_stamp(taken), _stamp(arrives), tuple(self.reading(name, taken)))
        self._at(arrives, self._arrive, name, self.hosts[name].samples, sample)

    def _arrive(self, name, queue, item):
        queue.append(item)
        self._wake(name, self.now)

    def _wake(self, name, time):
        host = self.hosts[name]
        time = host.running_from(max(time, host.free_at))
        if time < host.wake_at:
            host.wake_at = time
            self._at(time, self._turn, name)

    def _turn(self, name):
        host, party, now = self.hosts[name], self.rig.parties[name], self.now
        if now != host.wake_at:
            return
        counted = "estimates" if name == "query" else "sent"
        counts = party.status.counts
        before, messages = counts[counted], len(host.samples) + len(host.envelopes)
        if host.samples:
            party.role.measure(_taken(host.samples))
        sent = party.receive_all(_taken(host.envelopes), now) + party.poll(now)
        cost = MESSAGE_COST * (1 + messages) + host.step_cost * (counts[counted] - before)
        done = host.finish(now, cost)
        party.backlog.load.note_work(done - now + host.other_load * (now - host.free_at), done)
        host.free_at, host.wake_at = done, math.inf
        for envelope in sent:
            inbox = self.hosts[envelope.receiver].envelopes
            if (hop := self.hop(envelope)) is not None:
                self._at(done + hop, self._arrive, envelope.receiver, inbox, envelope)
        for estimate in self.rig.take_estimates():
            self.estimates.append((done, (_stamp(done) - estimate.stamp) / SECOND))
            self.published.append(estimate)
        if name == "aggregator":
            self.paces.append(self.rate_asked)
        self._wake(name, party.wake_at)


def _stamp(time):
    return START + round(time * SECOND)


def _taken(queue):
    items = list(queue)
    queue.clear()
    return items
