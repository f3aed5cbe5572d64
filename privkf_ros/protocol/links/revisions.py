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
    Dispute,
    Measurement,
    Message,
    Output,
    PlainReport,
    Report,
    Value,
    Verdict,
)

# Revision 2 brought cross-checks, means of several samples, and the guard's margin. Revision 3
# says when each state was last measured, and has fields in the greeting that a reader may ignore.
_SECOND, _THIRD = 2, 3
_LONG_FORM_KNOWN_IN: dict[type, int] = {Report: _SECOND, PlainReport: _SECOND, Output: _THIRD}
_FIRST_KNOWN_IN: dict[type, int] = {Checks: _SECOND, Verdict: _SECOND, Dispute: _SECOND}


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

    def restated(self, measurement: Measurement[Value], model: Model) -> Measurement[Value]:
        """Give a measurement in a form that the peer fuses rightly."""
        return measurement if self.takes_means else measurement.at_own_time(model)

    def encode(self, message: Message, key: PublicKey) -> bytes:
        is_long = self.number >= _LONG_FORM_KNOWN_IN.get(type(message), 0)
        return codec.encode(message, key, is_long=is_long)

    def warnings(self, deployment: Deployment, own: str, peer: str) -> list[str]:
        """Name each protection that the deployment asks for, and that this peer takes away."""
        if self.number >= _SECOND:
            return []
        gaps = []
        if {own, peer} == {AGGREGATOR, QUERY} and deployment.checks_sources:
            gaps.append("no cross-checks are made")
        if (own, peer) == (QUERY, AGGREGATOR) and deployment.colluding is not None:
            gaps.append("the guard keeps no margin")
        if peer == QUERY and deployment.checks_members(own):
            gaps.append("a dispute cannot widen the covariance")
        return [f"{gap}; {_upgrade(peer)}" for gap in gaps]


OLDEST = Revision(1)  # which a peer is taken for until it has said
TODAYS = Revision(_THIRD)


def version_fault(version: int, own: str, peer: str) -> str | None:
    """Say why envelopes of this version cannot be read, if they cannot."""
    if version == WIRE_VERSION:
        return None
    outdated = peer if version < WIRE_VERSION else own
    return (
        f"{peer} sends version {version} of the messages, and {own} reads {WIRE_VERSION}; "
        f"{_upgrade(outdated)}"
    )


def _upgrade(party: str) -> str:
    return f"upgrade privkf_ros on the host of {party}"
