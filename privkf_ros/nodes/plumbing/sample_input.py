"""Subscribe to a sensor's topic of whichever type it has, and say why nothing comes from it."""

import math
import time
from dataclasses import replace

from privkf_ros.deployment.settings import POSITION, InputSettings
from privkf_ros.hosting import cdr
from privkf_ros.nodes.plumbing.domain_node import DomainNode
from privkf_ros.nodes.plumbing.message_types import installed_type
from privkf_ros.nodes.plumbing.subscriptions import PolledSubscription
from privkf_ros.nodes.plumbing.tf_listener import TfListener
from privkf_ros.protocol.links.load import RateMeter
from privkf_ros.sensing.frames.placing import carried
from privkf_ros.sensing.messages.poses import TF_TYPES, matches_body
from privkf_ros.sensing.messages.readers import (
    ATTITUDE,
    RECORDED_SAMPLE,
    kinds_in,
    read_samples,
    readers_of,
)
from privkf_ros.sensing.sample import Sample
from privkf_ros.text import printable

_SILENT_AFTER = 2.0  # seconds
_LOOK_AFTER = _SILENT_AFTER / 4  # without a message for this long, the graph is looked at again
# Enough for a burst. In overload, it bounds how old a sample can be when its turn comes.
_KEPT_MESSAGES = 64
_MAX_BODIES = 64
_RATE_SPAN = 0.5  # seconds
# A rest saves a wake-up from two messages on. It leaves room for a burst.
_FEWEST_IN_A_REST, _MOST_IN_A_REST = 2, _KEPT_MESSAGES // 2


class SampleInput:
    """The samples of one body on one topic."""

    def __init__(
        self, domain: DomainNode, settings: InputSettings, tf: TfListener, *, uses_sim_time: bool
    ) -> None:
        self.subscription: PolledSubscription | None = None
        self.topic: str = domain.node.resolve_topic_name(settings.topic)
        self._domain, self._uses_sim_time = domain, uses_sim_time
        self._name, self._body, self._measures = settings.topic, settings.body, settings.measures
        self._tf = tf
        self._type_name = ""
        self._offered: list[str] = []
        self._bodies: dict[str, None] = {}
        self._message_at = self._sample_at = -math.inf
        self._messages, self._message_rate = 0, RateMeter(_RATE_SPAN)

    @property
    def is_replayed(self) -> bool:
        """Whether its samples come from a replay, which has added their attitudes already."""
        return self._type_name == RECORDED_SAMPLE

    def look_at_graph(self, now: float) -> None:
        """Subscribe once a publisher shows the type, and again if one of another type follows."""
        if now - self._message_at < _LOOK_AFTER:
            return
        publishers = self._domain.node.get_publishers_info_by_topic(self._name)
        self._offered = sorted({publisher.topic_type for publisher in publishers})
        usable = [
            name
            for name in self._offered
            if name in readers_of(self._measures) and installed_type(name)
        ]
        if usable and self._type_name not in usable:
            if self.subscription:
                self.subscription.close()
            self._type_name, self._bodies = usable[0], {}
            self.subscription = PolledSubscription(
                self._domain,
                installed_type(usable[0]),
                self._name,
                _KEPT_MESSAGES,
                shortcut=cdr.sample_reader(usable[0], self._measures),
            )

    def new_samples(self, now: float) -> list[Sample]:
        samples = []
        messages = self.subscription.drain() if self.subscription else []
        if messages:
            self._message_at = now
            self._messages += len(messages)
            self._message_rate.note(self._messages, now)
        for message, received in messages:
            received = self._domain.now() if self._uses_sim_time else (received or time.time_ns())
            found = self._read(message, received or None)
            # With several bodies and no `body`, any choice could be the wrong vehicle.
            if self._body is not None or len(self._bodies) <= 1:
                samples += self._of_our_body(found)
        if self.topic in self._tf.own.topics:
            return []
        if samples:
            self._sample_at = now
        return samples

    def useful_rest(self, longest: float) -> float:
        """Give the seconds for which to let messages gather; 0 if too few would."""
        rate = self._message_rate.rate
        if longest * rate < _FEWEST_IN_A_REST:
            return 0.0
        return min(longest, _MOST_IN_A_REST / rate)

    def problem(self, now: float) -> str | None:
        if self.topic in self._tf.own.topics:
            return f"{self.topic} is the query's own output, so it is not read; change `topic`"
        if now - self._sample_at < _SILENT_AFTER:
            return None
        if now - self._message_at < _SILENT_AFTER:
            bodies = printable(", ".join(self._bodies), 200) or "none"
            if self._body is None:
                return f"{self.topic} has these bodies: {bodies}; pick one with `body`"
            return f"waiting for body {printable(self._body)}; {self.topic} has had {bodies}"
        if not self._offered:
            return f"waiting for {self.topic}: it has no publisher"
        if self._type_name in self._offered:
            return f"waiting for {self.topic}: its publisher is silent"
        name = printable(self._offered[0], 100)
        if name in readers_of(self._measures):
            return f"{self.topic} has type {name}, which is not installed here; source its package"
        if self._measures != ATTITUDE and (kinds := kinds_in(name)):
            return f"{self.topic} has type {name}, so it needs `measures: {kinds[0]}`"
        wanted = "pose" if self._measures == POSITION else self._measures
        return f"{self.topic} has type {name}, which holds no {wanted} that is understood"

    def _of_our_body(self, found: list[tuple[str | None, Sample]]) -> list[Sample]:
        samples = [sample for body, sample in found if matches_body(self._body, body)]
        if samples or self._body is None or self._type_name not in TF_TYPES:
            return samples
        carrier, offset = self._tf.tree.carrier(self._body.lstrip("/"))
        return [carried(sample, offset) for body, sample in found if body == carrier]

    def _read(self, message: object, received: int | None) -> list[tuple[str | None, Sample]]:
        if isinstance(message, Sample):
            is_timed = message.received == received
            return [(None, message if is_timed else replace(message, received=received))]
        try:
            found = list(read_samples(self._type_name, message, received, self._measures))
        except (AttributeError, TypeError, ValueError):  # a driver's type with other fields
            if self.subscription:
                self.subscription.malformed += 1
            return []
        if self._type_name in TF_TYPES:
            found = [
                (body, each)
                for body, each in found
                if not self._tf.tree.is_ignored(each.frame, body)
            ]
        if len(self._bodies) < _MAX_BODIES:
            self._bodies.update((body, None) for body, _ in found[:_MAX_BODIES] if body)
        return found
