"""The manager's node."""

from privkf_ros.crypto.keyring import Keyring
from privkf_ros.deployment.settings import MANAGER, Deployment
from privkf_ros.nodes.outputs.odometry import OdometryOutput
from privkf_ros.nodes.party_node import PartyNode
from privkf_ros.protocol.manager import Manager


class ManagerNode(PartyNode):
    """Can publish the global estimate for its own group."""

    role_name = MANAGER

    def make_role(self, deployment: Deployment, keys: Keyring) -> Manager:
        description = "Publish the returned estimate, in plain, under privkf/groups/<group>/"
        if not self.parameters.flag("publish_estimate", description):
            return Manager(deployment, keys)
        output = OdometryOutput(self.plain, deployment, f"privkf/groups/{keys.party}")
        return Manager(deployment, keys, output.publish)
