"""Subscribe to a velocity sensor's `attitude_topic`."""

from dataclasses import replace

from privkf_ros.deployment.settings import Deployment, InputSettings
from privkf_ros.nodes.plumbing.domain_node import DomainNode
from privkf_ros.nodes.plumbing.sample_input import SampleInput
from privkf_ros.nodes.plumbing.tf_listener import TfListener
from privkf_ros.sensing.frames.attitude import VehicleAttitude, body_of_attitude
from privkf_ros.sensing.messages.readers import ATTITUDE
from privkf_ros.sensing.sample import Sample


class AttitudeInput:
    """It is read when a velocity comes, so a fast IMU wakes nobody."""

    def __init__(
        self,
        domain: DomainNode,
        deployment: Deployment,
        settings: InputSettings,
        tf: TfListener,
        *,
        uses_sim_time: bool,
    ) -> None:
        topic, body = settings.attitude_topic or "", body_of_attitude(deployment, settings)
        own = replace(settings, topic=topic, body=body, measures=ATTITUDE)
        self.input = SampleInput(domain, own, tf, uses_sim_time=uses_sim_time)
        self._tf, self._frame = tf, deployment.frame
        self._attitude = VehicleAttitude(tf.tree, deployment, settings)

    def update(self, now: float) -> None:
        samples = self.input.new_samples(now)
        if any(len(each.values) and each.frame not in (None, self._frame) for each in samples):
            self._tf.follow(now)
        for sample in samples:
            self._attitude.add(sample)

    def attach(self, samples: list[Sample], now: float) -> list[Sample]:
        self.update(now)
        return [self._attitude.attach(sample) for sample in samples]
