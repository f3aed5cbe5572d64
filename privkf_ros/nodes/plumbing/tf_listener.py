"""Keep a sensor's TF tree up to date, without what the query has put into it."""

import math
from dataclasses import replace

from std_msgs.msg import String

from privkf_ros.deployment.settings import Deployment, InputSettings
from privkf_ros.nodes.plumbing.domain_node import DomainNode
from privkf_ros.nodes.plumbing.message_types import installed_type
from privkf_ros.nodes.plumbing.subscriptions import PolledSubscription
from privkf_ros.sensing.frames import own_outputs
from privkf_ros.sensing.frames.own_outputs import OwnOutputs
from privkf_ros.sensing.frames.placing import Placer
from privkf_ros.sensing.frames.transform import UNKNOWN
from privkf_ros.sensing.frames.tree import TransformTree
from privkf_ros.sensing.messages.poses import TF_TYPES
from privkf_ros.sensing.messages.readers import read_samples
from privkf_ros.sensing.sample import Sample

_KEPT = 256
# Seconds that the first samples give a path to appear, if anybody publishes transforms.
_GRACE = 0.5


class TfListener:
    """/tf can be busy, so it is read only once a sample's frame needs looking up."""

    def __init__(self, domain: DomainNode, deployment: Deployment, settings: InputSettings) -> None:
        self.tree, self.own = TransformTree(), OwnOutputs()
        self._domain = domain
        self._type = installed_type(TF_TYPES[0])
        self._placer = Placer(self.tree, deployment, settings)
        self._announced = PolledSubscription(domain, String, own_outputs.TOPIC, 1, latched=True)
        self._fixed: PolledSubscription | None = None
        self._moving: PolledSubscription | None = None
        self._grace_until = -math.inf
        if self._type:
            self._fixed = PolledSubscription(domain, self._type, "/tf_static", _KEPT, latched=True)
        resolve = domain.node.resolve_topic_name
        reads_tf = resolve(settings.topic) == resolve("/tf")
        body = (settings.body or deployment.child_frame).lstrip("/")
        if reads_tf and body == deployment.child_frame:
            readers = domain.latched_publisher(String, own_outputs.TF_READERS_TOPIC)
            readers.publish(String(data=deployment.child_frame))

    def update(self) -> None:
        for message, _ in self._announced.drain():
            self.own = OwnOutputs.from_json(message.data) or self.own
            self.tree.ignore(self.own.transforms)
        for subscription in (self._fixed, self._moving):
            if subscription is None:
                continue
            for message, received in subscription.drain():
                for child, sample in read_samples(TF_TYPES[0], message, received):
                    self.tree.add(child, sample, is_static=subscription is self._fixed)

    def follow(self, now: float) -> None:
        """Bring the tree up to date, with the moving transforms from now on."""
        if self._type and self._moving is None:
            self._moving = PolledSubscription(self._domain, self._type, "/tf", _KEPT)
            self._grace_until = now + _GRACE
        self.update()

    def place(self, sample: Sample, now: float) -> Sample:
        if not self._type or not self._placer.needs_tf(sample):
            return sample
        self.follow(now)
        placed = self._placer.place(sample)
        if placed.placement is None and now < self._grace_until and self._is_published():
            return replace(sample, placement=UNKNOWN)
        return placed

    def _is_published(self) -> bool:
        """Tell whether anybody but the query publishes transforms."""
        node = self._domain.node
        queries = {each.node_name for each in node.get_publishers_info_by_topic(own_outputs.TOPIC)}
        publishers = [
            each
            for topic in ("/tf", "/tf_static")
            for each in node.get_publishers_info_by_topic(topic)
        ]
        return any(each.node_name not in queries for each in publishers)
