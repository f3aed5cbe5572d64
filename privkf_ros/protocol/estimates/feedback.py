"""What the query sends back to the groups in Protocol 2, sealed for each."""

from collections.abc import Iterable
from typing import Protocol

from privkf_ros.protocol.estimates.initial_state import InitialState
from privkf_ros.protocol.links.messages import GlobalEstimate
from privkf_ros.protocol.links.party import Context


class Feedback(Protocol):
    """Of either `fusion`."""

    def send_initial(self, groups: Iterable[str], initial: InitialState, lanes: int) -> None: ...

    def send_estimate(self, decrypted: GlobalEstimate, published: GlobalEstimate) -> None: ...


class EstimateFeedback:
    """The groups get the estimate as the query's own users do."""

    def __init__(self, context: Context) -> None:
        self._context = context

    def send_initial(self, groups: Iterable[str], initial: InitialState, lanes: int) -> None:
        """They need no prior, so the initial state stays private from them."""

    def send_estimate(self, decrypted: GlobalEstimate, published: GlobalEstimate) -> None:
        send_to_groups(self._context, self._context.deployment.groups, published)


def send_to_groups(context: Context, groups: Iterable[str], estimate: GlobalEstimate) -> None:
    """Send to those that run the same deployment."""
    for group in groups:
        if context.peers[group].is_agreed:
            context.peers.send(group, estimate)
