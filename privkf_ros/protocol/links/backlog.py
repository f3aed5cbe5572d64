"""Whether a party answers all that waits for it, or only the newest."""

import math
import operator

from privkf_ros.deployment.settings import AGGREGATOR, Deployment
from privkf_ros.protocol.links.load import Load
from privkf_ros.protocol.links.messages import Checks, Message, Output
from privkf_ros.protocol.links.peers import Peers
from privkf_ros.status import Status

# A report waits for `max_wait` at its manager, and then at the aggregator.
_WAITS = 2


class Backlog:
    """Nothing is skipped until the party's host sets `may_skip`, and times its work in `load`."""

    def __init__(self, deployment: Deployment, peers: Peers, status: Status) -> None:
        self.may_skip = False
        self.load = Load()
        self._peers, self._status = peers, status
        # Steps that have waited for one late sensor are all ready at once, in any idle lab.
        self._usual_burst = math.ceil(_WAITS * deployment.max_wait * deployment.rate) + 1
        self._held: list[Output | Checks] = []

    def is_behind(self, waiting: int) -> bool:
        """Tell whether to answer only the newest of this many steps."""
        if not self.may_skip:
            return False
        # After a lost packet, a remote link delivers a burst of any length.
        has_stalled = waiting > self._usual_burst and not self._peers.is_remote
        return has_stalled or self.load.is_busy

    def holds_back(self, peer: str, message: Message) -> bool:
        """Keep what takes a decryption until it is known whether something newer has come too."""
        if self.may_skip and peer == AGGREGATOR and isinstance(message, Output | Checks):
            self._held.append(message)
            return True
        return False

    def release(self) -> list[Output | Checks]:
        held, self._held = self._held, []
        return self.newest_if_behind(held)

    def newest_if_behind(self, held: list[Output | Checks]) -> list[Output | Checks]:
        """Give the outputs, and then the checks. When behind, only the newest of each."""
        if len(held) < 2:
            return held
        outputs = [message for message in held if isinstance(message, Output)]
        checks = [message for message in held if isinstance(message, Checks)]
        if not self.is_behind(len(outputs)):
            return [*outputs, *checks]
        self._status.drop("overload", len(outputs[1:]))
        by_number = operator.attrgetter("number")
        return [*sorted(outputs, key=by_number)[-1:], *sorted(checks, key=by_number)[-1:]]
