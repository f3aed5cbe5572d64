"""Whose draws mask an output. The aggregator and the query follow the same rule."""

from collections.abc import Sequence

from privkf_ros.crypto.paillier import PublicKey
from privkf_ros.crypto.term import Mask
from privkf_ros.deployment.settings import Deployment
from privkf_ros.protocol.proofs.supply import Row, Supply
from privkf_ros.protocol.steps.clock_vote import Arrival


def mask_from(fused: Sequence[Arrival[Row]], deployment: Deployment, key: PublicKey) -> Mask | None:
    """Add up those of one source more than may collude. Nothing fused gives none."""
    by_source = {arrival.source: arrival for arrival in fused}
    chosen = list(by_source.values())[: 1 + (deployment.colluding or 0)]
    return Mask.sum_of(key, [supply_of(each).mask() for each in chosen]) if chosen else None


def supply_of(arrival: Arrival[Row]) -> Supply:
    """Give the supply that a report's rows come from."""
    return arrival.part.measurements[0].values[0].supply
