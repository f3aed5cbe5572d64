"""The query's keys for proofs. They are new at each start and each reset, and never stored."""

import functools
import hmac
import secrets
from collections import Counter, defaultdict

from privkf_ros.crypto.channel import Kind
from privkf_ros.crypto.fixed_point import Layout
from privkf_ros.crypto.handshake import Answerer
from privkf_ros.crypto.keyring import QUERY, Keyring
from privkf_ros.crypto.mac import KEY_BYTES, SIGNET_BYTES, MacKey, PadKey, Pads
from privkf_ros.errors import RejectedError
from privkf_ros.protocol.links.messages import Relayed
from privkf_ros.protocol.proofs.failure import ProofError, insist
from privkf_ros.protocol.proofs.grant import Grant, far_name, grant_bytes, near_name
from privkf_ros.protocol.proofs.label import COUNT_BITS, read_label
from privkf_ros.protocol.proofs.spans import Spans
from privkf_ros.protocol.proofs.supply import PadSupply, place_count

_MAX_EPOCH = 2**63 - 1
_MAX_GRANTS = 2 ** (64 - COUNT_BITS) - 1  # of one source; a serial number has eight bytes
# No report waits for as long as its source takes to send so many more, or to start so often.
_REMEMBERED_REPORTS, _REMEMBERED_GRANTS = 2**16, 64
_WINDOW_MASK = (1 << _REMEMBERED_REPORTS) - 1
_RECENT_REPORTS = 128  # a check cites reports that were just fused
_RECENT_PAD_KEYS = 2048
_FORGED = "a report that its source did not send"
_REPEATED = "a report that it had used before"


class EpochKeys:
    """One epoch's keys, and which reports have been used under them."""

    def __init__(self, layout: Layout) -> None:
        self.epoch = 1 + secrets.randbelow(_MAX_EPOCH)
        self.mac_key = MacKey.generate(layout.lanes)
        self.spans: dict[str, Spans] = defaultdict(Spans)  # by source
        self._layout = layout
        self._recent = functools.lru_cache(maxsize=_RECENT_REPORTS)(self._authentic)
        derive = functools.partial(PadKey.derive, secrets.token_bytes(KEY_BYTES))
        self._pad_key = functools.lru_cache(maxsize=_RECENT_PAD_KEYS)(derive)
        self._grants: Counter[str] = Counter()
        self._used: dict[str, dict[int, dict[object, _Window]]] = {}  # by source, grant and use

    def new_grant(self, source: str) -> Grant:
        if self._grants[source] == _MAX_GRANTS:
            raise RejectedError("too_many_grants")
        self._grants[source] += 1
        number = self._grants[source]
        return Grant(self.epoch, number, self._pad_key(source, number), self.mac_key)

    def authentic(self, source: str, signed_label: bytes) -> PadSupply:
        """Give a report's pads, if the source has vouched for this very label."""
        return self._recent(source, signed_label)

    def _authentic(self, source: str, signed_label: bytes) -> PadSupply:
        signet, data = signed_label[:SIGNET_BYTES], signed_label[SIGNET_BYTES:]
        label, layout = read_label(data), self._layout
        pad_key = self._pad_key(source, label.serial >> COUNT_BITS)
        pads = Pads(pad_key, data, place_count(label.part, layout), layout.lanes)
        insist(hmac.compare_digest(signet, pads.signet), _FORGED)
        widths = {each.observation.matrix.shape[1] for each in label.part.measurements}
        insist(widths == {layout.rows}, "a report for another model")
        return PadSupply(source, label.serial, label.part, pads, layout)

    def use_up(self, report: PadSupply, use: object) -> None:
        """A report can be put to each use once."""
        number, count = divmod(report.serial, 1 << COUNT_BITS)
        grants = self._used.setdefault(report.source, {})
        if number not in grants and len(grants) == _REMEMBERED_GRANTS:
            insist(number > min(grants), _REPEATED)
            del grants[min(grants)]
        grants.setdefault(number, {}).setdefault(use, _Window()).use_up(count)


class _Window:
    def __init__(self) -> None:
        self._newest = 0
        self._used = 0  # bit i: the count `_newest - i`

    def use_up(self, count: int) -> None:
        age = self._newest - count
        if age < 0:
            self._used = (self._used << min(-age, _REMEMBERED_REPORTS) | 1) & _WINDOW_MASK
            self._newest = count
        elif age >= _REMEMBERED_REPORTS or self._used & (1 << age):
            raise ProofError(_REPEATED)
        else:
            self._used |= 1 << age


class KeyDesk:
    """Answers the sources' relayed handshakes, and each request with a grant."""

    def __init__(self, keys: Keyring) -> None:
        self.mismatched: set[str] = set()  # sources whose key is not the one in their public file
        self._channels = {
            source: Answerer(far_name(QUERY), keys.secret, far_name(source), key)
            for source, key in keys.far_peers.items()
        }

    def answer(self, relayed: Relayed, keys: EpochKeys) -> Relayed:
        envelope = relayed.envelope
        source = near_name(envelope.sender)
        channel = self._channels.get(source)
        if channel is None or envelope.sender != far_name(source):
            raise RejectedError("unknown_sender")
        if envelope.kind != Kind.DATA:
            try:
                return Relayed(channel.shake(envelope))
            except RejectedError as error:
                if error.cause == "wrong_key":
                    self.mismatched.add(source)
                raise
        channel.open(envelope)
        self.mismatched.discard(source)
        if channel.session is None:
            raise RejectedError("unknown_session")
        return Relayed(channel.session.seal(grant_bytes(keys.new_grant(source))))
