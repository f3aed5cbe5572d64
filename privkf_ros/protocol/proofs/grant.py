"""The keys that the query hands to a source, through a handshake that the aggregator relays."""

import struct
from dataclasses import dataclass

from privkf_ros.crypto.mac import KEY_BYTES, MacKey, PadKey
from privkf_ros.protocol.links.fields import Reader, tags_bytes

_SUFFIX = "/proofs"


@dataclass(frozen=True, repr=False)
class Grant:
    """The query makes a new one for each request."""

    epoch: int
    number: int
    pad_key: PadKey
    mac_key: MacKey


def far_name(party: str) -> str:
    """Name a party in a relayed handshake, so that no message of it fits a direct link."""
    return party + _SUFFIX


def near_name(name: str) -> str:
    """Undo `far_name`."""
    return name.removesuffix(_SUFFIX)


def grant_bytes(grant: Grant) -> bytes:
    """Serialise."""
    numbers = struct.pack(">QQ", grant.epoch, grant.number)
    return numbers + grant.pad_key.secret + tags_bytes(grant.mac_key.factors)


def read_grant(data: bytes) -> Grant:
    """Undo `grant_bytes`."""
    reader = Reader(data)
    epoch, number = reader.unsigned(), reader.unsigned()
    return Grant(epoch, number, PadKey(reader.read(KEY_BYTES)), MacKey(reader.tags()))
