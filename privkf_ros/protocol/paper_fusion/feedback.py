"""The query's part in Protocol 2 as printed: each estimate is the groups' next prior."""

from collections.abc import Iterable

from privkf_ros.privacy.guard_rule import ONLY_SIMULTANEOUS
from privkf_ros.protocol.estimates.feedback import send_to_groups
from privkf_ros.protocol.estimates.initial_state import InitialState
from privkf_ros.protocol.links.messages import GlobalEstimate
from privkf_ros.protocol.links.party import Context
from privkf_ros.protocol.paper_fusion.priors import first_prior

OVER_CONFIDENT = (
    "`fusion: paper` counts the prior once for each group: it is over-confident, and less "
    "accurate than `fusion: exact`"
)


class PriorFeedback:
    """It warns the query's user of what this fusion costs."""

    def __init__(self, context: Context) -> None:
        self._context = context
        context.status.warn(OVER_CONFIDENT)
        if context.deployment.colluding is not None:
            context.status.warn(ONLY_SIMULTANEOUS)

    def send_initial(self, groups: Iterable[str], initial: InitialState, lanes: int) -> None:
        """Before step 1: x_0 and P_0 go to the groups."""
        send_to_groups(self._context, groups, first_prior(initial, lanes))

    def send_estimate(self, decrypted: GlobalEstimate, published: GlobalEstimate) -> None:
        """The end of step 5. It goes back into the filter, so its covariance is not widened."""
        send_to_groups(self._context, self._context.deployment.groups, decrypted)
