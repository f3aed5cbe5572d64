"""The sensor's node."""

from privkf_ros.crypto.keyring import Keyring
from privkf_ros.deployment.settings import SENSOR, Deployment
from privkf_ros.nodes.party_node import PartyNode
from privkf_ros.nodes.plumbing.pose_input import PoseInput
from privkf_ros.nodes.plumbing.subscriptions import PolledSubscription
from privkf_ros.nodes.plumbing.tf_listener import TfListener
from privkf_ros.protocol.sensor import Sensor


class SensorNode(PartyNode):
    """Subscribes to the sensor's poses."""

    role_name = SENSOR
    role: Sensor

    def make_role(self, deployment: Deployment, keys: Keyring) -> Sensor:
        source = deployment.sensors[keys.party].input
        self._tf = TfListener(self.plain, deployment, source)
        self._input = PoseInput(
            self.plain, source.topic, source.body, self._tf, uses_sim_time=self.uses_sim_time
        )
        return Sensor(deployment, keys)

    @property
    def subscriptions(self) -> list[PolledSubscription]:
        return super().subscriptions + (
            [self._input.subscription] if self._input.subscription else []
        )

    def work(self, now: float) -> None:
        if samples := self._input.new_samples(now):
            self.link.send(self.role.measure_all(self._tf.place(each, now) for each in samples))

    def tick(self, now: float) -> None:
        self._tf.update()
        self._input.look_at_graph(now)

    def is_ready(self, now: float) -> bool:
        return self._input.subscription is not None and super().is_ready(now)

    def problems(self, now: float) -> list[str]:
        problem = self._input.problem(now)
        return ([problem] if problem else []) + super().problems(now)

    def details(self, now: float) -> dict[str, str]:
        return {"topic": self._input.topic}
