"""All in which the parties differ between the two values of `fusion`."""

from collections.abc import Callable
from dataclasses import dataclass

from privkf_ros.protocol.aggregator import Aggregator
from privkf_ros.protocol.estimates.feedback import EstimateFeedback, Feedback
from privkf_ros.protocol.lanes import Packing
from privkf_ros.protocol.links.party import Context
from privkf_ros.protocol.manager import Manager
from privkf_ros.protocol.paper_fusion.aggregator import PaperAggregator
from privkf_ros.protocol.paper_fusion.feedback import PriorFeedback
from privkf_ros.protocol.paper_fusion.manager import PaperManager
from privkf_ros.protocol.proofs.at_source import Tagger
from privkf_ros.protocol.steps.at_aggregator import AggregatorSteps
from privkf_ros.protocol.steps.at_manager import ManagerSteps
from privkf_ros.protocol.steps.outlet import Outlet


@dataclass(frozen=True)
class Fusion:
    """Protocol 1 has the parts of `exact`."""

    aggregator: Callable[[Context, Packing, Outlet], AggregatorSteps]
    manager: Callable[[Context, Packing, Tagger], ManagerSteps]
    feedback: Callable[[Context], Feedback]
    takes_means: bool  # of a fast sensor's samples
    has_honest_covariance: bool


FUSIONS = {
    "exact": Fusion(
        Aggregator, Manager, EstimateFeedback, takes_means=True, has_honest_covariance=True
    ),
    "paper": Fusion(
        PaperAggregator, PaperManager, PriorFeedback, takes_means=False, has_honest_covariance=False
    ),
}
