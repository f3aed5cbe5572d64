"""The aggregator's node. It has no plain topic."""

from privkf_ros.crypto.keyring import Keyring
from privkf_ros.deployment.settings import AGGREGATOR, Deployment
from privkf_ros.nodes.party_node import PartyNode
from privkf_ros.protocol.links.party import Party, Role
from privkf_ros.protocol.parties import make_aggregator


class AggregatorNode(PartyNode):
    """Runs the aggregator that the deployment's `fusion` asks for."""

    role_name = AGGREGATOR

    def make_party(self, deployment: Deployment, keys: Keyring) -> Party[Role]:
        return make_aggregator(deployment, keys)
