"""The manager's node."""

from privkf_ros.crypto.keyring import Keyring
from privkf_ros.deployment.settings import MANAGER, Deployment
from privkf_ros.nodes.outputs.odometry import OdometryOutput
from privkf_ros.nodes.party_node import PartyNode
from privkf_ros.protocol.links.party import Party, Role
from privkf_ros.protocol.parties import make_manager


class ManagerNode(PartyNode):
    """Can publish the global estimate for its own group."""

    role_name = MANAGER

    def make_party(self, deployment: Deployment, keys: Keyring) -> Party[Role]:
        description = "Publish the returned estimate, in plain, under privkf/groups/<group>/"
        if not self.parameters.flag("publish_estimate", description):
            return make_manager(deployment, keys)
        output = OdometryOutput(self.plain, deployment, f"privkf/groups/{keys.party}")
        return make_manager(deployment, keys, output.publish)
