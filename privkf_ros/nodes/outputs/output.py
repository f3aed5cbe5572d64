"""What every output of the query is, and what it is made from."""

from dataclasses import dataclass, replace

from std_msgs.msg import String

from privkf_ros.deployment.settings import Deployment
from privkf_ros.nodes.plumbing.domain_node import DomainNode
from privkf_ros.nodes.plumbing.parameters import Parameters
from privkf_ros.nodes.plumbing.subscriptions import PolledSubscription
from privkf_ros.protocol.estimates.estimate import Estimate
from privkf_ros.sensing.frames import own_outputs


class EstimateOutput:
    """One way in which estimates leave the query. A subclass overrides what it needs."""

    def publish(self, estimate: Estimate) -> None:
        """Take each estimate, or with `publish_rate` each prediction."""

    def note_filtered(self, estimate: Estimate) -> None:
        """Take each estimate as the filter gave it, whatever `publish_rate` is."""

    @property
    def subscriptions(self) -> list[PolledSubscription]:
        return []

    def work(self) -> None:
        """Take what its subscriptions hold."""

    def tick(self) -> None:
        """Do what may wait for a fifth of a second."""

    def problems(self) -> list[str]:
        return []


class Announcer:
    """Tells the sensors what the query publishes, so that none of them feeds on it."""

    def __init__(self, domain: DomainNode) -> None:
        self._publisher = domain.latched_publisher(String, own_outputs.TOPIC)
        self._announced = own_outputs.OwnOutputs()

    def add_topics(self, *topics: str) -> None:
        self._announce(replace(self._announced, topics=self._announced.topics + topics))

    def set_transforms(self, *edges: tuple[str, str]) -> None:
        if edges != self._announced.transforms:
            self._announce(replace(self._announced, transforms=edges))

    def _announce(self, outputs: own_outputs.OwnOutputs) -> None:
        self._announced = outputs
        self._publisher.publish(String(data=outputs.to_json()))


@dataclass(frozen=True)
class OutputContext:
    """Each module's `make_output` takes this, and declares its own parameters."""

    domain: DomainNode
    deployment: Deployment
    parameters: Parameters
    announcer: Announcer
