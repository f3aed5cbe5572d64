"""What the aggregator saw of its last step, so that a report can show it."""

import json
from collections.abc import Sequence

from privkf_ros.crypto.paillier import Ciphertext, PublicKey
from privkf_ros.protocol.links.messages import Ciphertexts, Output
from privkf_ros.protocol.steps.clock_vote import Arrival
from privkf_ros.status import Reporter

FIGURE = "last_step"
_MAX_REPORTS = 6
_SHOWN_BYTES = 8  # far too few to decrypt, as the query may read these diagnostics


class LastStep(Reporter):
    """It shows only sizes, stamps and the first digits of ciphertexts."""

    def __init__(self, key: PublicKey) -> None:
        self._key = key
        self._last: tuple[Sequence[Arrival[Ciphertext]], Output] | None = None

    def note(self, arrivals: Sequence[Arrival[Ciphertext]], output: Output) -> None:
        if output.blocks:
            self._last = arrivals[:_MAX_REPORTS], output

    def figures(self, now: float) -> dict[str, str]:
        if self._last is None:
            return {}
        arrivals, output = self._last
        reports = [
            self._describe(each.source, [c for part in each.part.measurements for c in part.values])
            for each in arrivals
        ]
        step = {
            "stamp": output.stamp,
            "reports": reports,
            "output": self._describe("aggregator", output.blocks),
        }
        return {FIGURE: json.dumps(step)}

    def _describe(self, sender: str, ciphertexts: Ciphertexts) -> dict[str, object]:
        return {
            "sender": sender,
            "bytes": len(ciphertexts) * self._key.ciphertext_bytes,
            "starts_with": self._key.to_bytes(ciphertexts[0])[:_SHOWN_BYTES].hex(),
        }
