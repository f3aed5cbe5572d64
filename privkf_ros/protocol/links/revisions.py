"""What an older peer understands, and what is missing with it. No other module knows of versions.

Whatever comes from such a peer is read into today's messages, with defaults for what it lacks.
"""

from dataclasses import dataclass

from privkf_ros.crypto.channel import WIRE_VERSION
from privkf_ros.crypto.keyring import QUERY
from privkf_ros.crypto.paillier import PublicKey
from privkf_ros.deployment.settings import AGGREGATOR, Deployment
from privkf_ros.estimation.models import Model
from privkf_ros.protocol.links import codec
from privkf_ros.protocol.links.messages import (
    Checks,
    Contribution,
    Dispute,
    Excerpt,
    Measurement,
    Message,
    Output,
    Receipt,
    Relayed,
    Value,
    Verdict,
)

# Revision 2 brought cross-checks, means of several samples, and the guard's margin. Revision 3
# has proofs, held positions and errors that last, and says when each state was last measured.
_SECOND, _THIRD = codec.SECOND, codec.THIRD
_FIRST_KNOWN_IN: dict[type, int] = {
    Checks: _SECOND,
    Verdict: _SECOND,
    Dispute: _SECOND,
    Relayed: _THIRD,
    Excerpt: _THIRD,
    Receipt: _THIRD,
}


@dataclass(frozen=True)
class Revision:
    """Of the sealed messages, as a peer's greeting gives it."""

    number: int

    def understands(self, kind: type) -> bool:
        return self.number >= _FIRST_KNOWN_IN.get(kind, 0)

    @property
    def takes_means(self) -> bool:
        """Whether a measurement may stand for several samples."""
        return self.number >= _SECOND

    @property
    def knows_proofs(self) -> bool:
        return self.number >= _THIRD

    def restated(self, measurement: Measurement[Value], model: Model) -> Measurement[Value]:
        """Give a measurement in a form that the peer fuses rightly."""
        return measurement if self.takes_means else measurement.at_own_time(model)

    def can_read(self, message: Message) -> bool:
        """Without its mark, a held position would pass for a measured one."""
        if isinstance(message, Contribution | Output) and message.is_held:
            return self.number >= _THIRD
        return self.understands(type(message))

    def encode(self, message: Message, key: PublicKey) -> bytes:
        return codec.encode(message, key, self.number)

    def warnings(self, deployment: Deployment, own: str, peer: str) -> list[str]:
        """Name each protection that the deployment asks for, and that this peer takes away."""
        if self.number >= _THIRD:
            return []
        gaps = []
        is_filters_link = {own, peer} == {AGGREGATOR, QUERY}
        if is_filters_link and any(each.correlation_time for each in deployment.sensors.values()):
            gaps.append("`correlation_time` has no effect")
        if self.number < _SECOND:
            if is_filters_link and deployment.checks_sources:
                gaps.append("no cross-checks are made")
            if (own, peer) == (QUERY, AGGREGATOR) and deployment.colluding is not None:
                gaps.append("the guard keeps no margin")
            if peer == QUERY and deployment.checks_members(own):
                gaps.append("a dispute cannot widen the covariance")
        return [f"{gap}; {upgrade(peer)}" for gap in gaps]


OLDEST = Revision(1)  # which a peer is taken for until it has said
TODAYS = Revision(_THIRD)


def version_fault(version: int, own: str, peer: str) -> str | None:
    """Say why envelopes of this version cannot be read, if they cannot."""
    if version == WIRE_VERSION:
        return None
    outdated = peer if version < WIRE_VERSION else own
    return (
        f"{peer} sends version {version} of the messages, and {own} reads {WIRE_VERSION}; "
        f"{upgrade(outdated)}"
    )


def upgrade(party: str) -> str:
    """Give the cure for a party that is too old."""
    return f"upgrade privkf_ros on the host of {party}"
