"""Put together the parties that cannot decrypt. `query_party` has the one that can."""

from collections.abc import Callable

from privkf_ros.crypto.keyring import Keyring
from privkf_ros.deployment.settings import Deployment
from privkf_ros.protocol.estimates.estimate import Estimate
from privkf_ros.protocol.fusions import FUSIONS
from privkf_ros.protocol.lanes import choose_lanes, make_packing
from privkf_ros.protocol.links.party import Party, Role, make_context
from privkf_ros.protocol.proofs.at_source import Tagger
from privkf_ros.protocol.sensor import Sensor
from privkf_ros.protocol.steps.at_aggregator import AggregatorScheduler
from privkf_ros.protocol.steps.at_manager import ManagerScheduler
from privkf_ros.protocol.steps.outlet import Outlet


def make_sensor(deployment: Deployment, keys: Keyring) -> Party[Sensor]:
    """Build the sensor that the keys belong to."""
    context = make_context(deployment, keys)
    sends_means = FUSIONS[deployment.fusion].takes_means
    return Party(context, Sensor(context, Tagger(context, keys), sends_means=sends_means))


def make_manager(
    deployment: Deployment, keys: Keyring, deliver: Callable[[Estimate], None] | None = None
) -> Party[Role]:
    """Build a group's manager. It hands each global estimate to `deliver`."""
    context = make_context(deployment, keys)
    manager = FUSIONS[deployment.fusion].manager
    return Party(context, ManagerScheduler(context, Tagger(context, keys), manager, deliver))


def make_aggregator(deployment: Deployment, keys: Keyring) -> Party[Role]:
    """Build the aggregator."""
    context = make_context(deployment, keys)
    packing = make_packing(deployment, keys.paillier, choose_lanes(deployment))
    outlet = Outlet(context)
    aggregator = FUSIONS[deployment.fusion].aggregator(context, packing, outlet)
    return Party(context, AggregatorScheduler(context, packing, outlet, aggregator))
