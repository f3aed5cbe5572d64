"""The sensor's node."""

import math

from privkf_ros.crypto.keyring import Keyring
from privkf_ros.deployment.settings import SENSOR, Deployment
from privkf_ros.nodes.party_node import PartyNode
from privkf_ros.nodes.plumbing import reach
from privkf_ros.nodes.plumbing.attitude_input import AttitudeInput
from privkf_ros.nodes.plumbing.sample_input import SampleInput
from privkf_ros.nodes.plumbing.subscriptions import PolledSubscription
from privkf_ros.nodes.plumbing.tf_listener import TfListener
from privkf_ros.protocol.links.party import Party
from privkf_ros.protocol.parties import make_sensor
from privkf_ros.protocol.sensor import Sensor
from privkf_ros.sensing.sample import Sample

# Of the time until the next report. What is left allows for a sample that comes early.
_REST_SHARE = 0.8


class SensorNode(PartyNode):
    """Subscribes to the sensor's topic.

    A wake-up costs more than a sample does, so those between two reports are taken together.
    """

    role_name = SENSOR
    party: Party[Sensor]
    _rests_until = 0.0

    def make_party(self, deployment: Deployment, keys: Keyring) -> Party[Sensor]:
        source = deployment.sensors[keys.party].input
        self._tf = TfListener(self.plain, deployment, source)
        self._input = SampleInput(self.plain, source, self._tf, uses_sim_time=self.uses_sim_time)
        self._attitude = None
        if source.attitude_topic:
            self._attitude = AttitudeInput(
                self.plain, deployment, source, self._tf, uses_sim_time=self.uses_sim_time
            )
        return make_sensor(deployment, keys)

    @property
    def subscriptions(self) -> list[PolledSubscription]:
        subscription = self._input.subscription
        return [subscription] if subscription else []

    @property
    def waited_for(self) -> list[PolledSubscription]:
        return [] if self._rests_until else self.subscriptions

    @property
    def wake_at(self) -> float:
        return min(super().wake_at, self._rests_until or math.inf)

    def work(self, now: float) -> None:
        if now < self._rests_until:
            return
        self._rests_until = 0.0
        if not (samples := self._input.new_samples(now)):
            return
        self.party.role.measure(self._placed(samples, now))
        self.link.send(self.party.take_outbox())
        if rest := self._rest():
            self._rests_until = now + rest

    def tick(self, now: float) -> None:
        self._tf.update()
        self._input.look_at_graph(now)
        if self._attitude:
            self._attitude.input.look_at_graph(now)
            self._attitude.update(now)

    def is_ready(self, now: float) -> bool:
        return self._input.subscription is not None and super().is_ready(now)

    def problems(self, now: float) -> list[str]:
        problem = self._input.problem(now)
        if self._attitude and not problem and not self._input.is_replayed:
            problem = self._attitude.input.problem(now)
        problems = [problem] if problem else []
        if self._is_confined and self._input.subscription is None:
            problems += reach.why_unseen_on_loopback()
        return problems + super().problems(now)

    def details(self, now: float) -> dict[str, str]:
        return {"topic": self._input.topic}

    def _rest(self) -> float:
        if self.uses_sim_time or self._input.is_replayed:  # their stamps run at any speed
            return 0.0
        return self._input.useful_rest(_REST_SHARE * self.party.role.due_in)

    def _placed(self, samples: list[Sample], now: float) -> list[Sample]:
        if self._attitude is None:
            return [self._tf.place(each, now) for each in samples]
        return samples if self._input.is_replayed else self._attitude.attach(samples, now)
