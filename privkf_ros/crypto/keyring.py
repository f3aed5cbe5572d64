"""What one party holds, and reading it from a key folder. Nothing here reads a Paillier prime."""

import base64
import json
import stat
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey

from privkf_ros.crypto.paillier import PublicKey
from privkf_ros.crypto.x25519 import public_bytes
from privkf_ros.errors import PrivkfError
from privkf_ros.text import printable, read_text

KEY_FILE_VERSION = 1
KEY_SIZES = (2048, 3072, 4096)
QUERY = "query"  # the party whose files hold the Paillier key too
_MAX_KEY_FILE = 65536  # characters


@dataclass(frozen=True, repr=False)
class Keyring:
    """A party's own channel secret, and the public keys that it needs."""

    party: str
    secret: X25519PrivateKey
    peers: Mapping[str, X25519PublicKey]
    paillier: PublicKey
    # Of the parties that it reaches only through the aggregator. Some may be missing.
    far_peers: Mapping[str, X25519PublicKey] = field(default_factory=dict)
    warnings: Sequence[str] = ()  # of its files


def secret_path(folder: Path, party: str) -> Path:
    """Name the file that never leaves the party's host."""
    return folder / f"{party}.secret.json"


def public_path(folder: Path, party: str) -> Path:
    """Name the file that the party hands to the others."""
    return folder / f"{party}.public.json"


def load_keyring(
    folder: Path, party: str, peers: Iterable[str], far_peers: Iterable[str] = ()
) -> Keyring:
    """Read one party's secret, and the public files of the query and of its peers.

    Only proofs need those of `far_peers`, so one that is missing or damaged is left out.
    """
    secret = load_channel_secret(folder, party)
    own_file = public_path(folder, party)
    if own_file.exists() and public_bytes(_load_channel_key(folder, party)) != public_bytes(secret):
        raise PrivkfError(
            f"{own_file}: does not belong to {secret_path(folder, party).name}; remove it, run "
            "privkf keygen again and hand out the new one"
        )
    with _party_file(public_path(folder, QUERY), QUERY) as document:
        paillier = parse_paillier_public(document, public_path(folder, QUERY))
    near = {peer: _load_channel_key(folder, peer) for peer in peers}
    far = {}
    for peer in far_peers:
        with suppress(PrivkfError):
            far[peer] = _load_channel_key(folder, peer)
    return Keyring(party, secret, near, paillier, far, _warnings(secret_path(folder, party)))


def _warnings(secret_file: Path) -> list[str]:
    if secret_file.stat().st_mode & (stat.S_IRGRP | stat.S_IROTH):
        return [f"other users can read {secret_file.name}; run chmod 600 on it"]
    return []


def load_channel_secret(folder: Path, party: str) -> X25519PrivateKey:
    """Read a party's X25519 secret."""
    with _party_file(secret_path(folder, party), party) as document:
        return X25519PrivateKey.from_private_bytes(decode(document["privkf"]["x25519_secret"]))


def parse_paillier_public(document: Mapping[str, Any], path: Path) -> PublicKey:
    """Read a public key in `pheutil`'s format, inside `key_file`."""
    n = decode_integer(document["n"])
    if not KEY_SIZES[0] <= n.bit_length() <= KEY_SIZES[-1]:
        raise PrivkfError(
            f"{path}: the Paillier key has {n.bit_length()} bits; expected {KEY_SIZES[0]} to "
            f"{KEY_SIZES[-1]}"
        )
    base = document.get("privkf", {}).get("short_base")
    short_base = None if base is None else decode_integer(base)
    if n % 2 == 0 or (short_base is not None and not 1 < short_base < n - 1):
        raise ValueError
    return PublicKey(n, short_base)


@contextmanager
def key_file(path: Path) -> Iterator[Any]:
    """Give a key file's JSON. A fault in it is reported without quoting any of it."""
    try:
        yield json.loads(read_text(path, max_characters=_MAX_KEY_FILE))
    except (ValueError, KeyError, TypeError, AttributeError, ArithmeticError, RecursionError):
        raise PrivkfError(f"{path}: is damaged, or is not this kind of key file") from None


def encode(data: bytes) -> str:
    """Write unpadded base64url, as `pheutil` does."""
    return base64.urlsafe_b64encode(data).decode().rstrip("=")


def decode(text: str) -> bytes:
    """Undo `encode`."""
    padding = "=" * (-len(text) % 4)  # base64 comes in groups of four
    return base64.b64decode(text + padding, altchars=b"-_", validate=True)


def decode_integer(text: str) -> int:
    """Read a number as `pheutil` writes it."""
    return int.from_bytes(decode(text), "big")


def _load_channel_key(folder: Path, party: str) -> X25519PublicKey:
    with _party_file(public_path(folder, party), party) as document:
        key = X25519PublicKey.from_public_bytes(decode(document["privkf"]["x25519"]))
        X25519PrivateKey.generate().exchange(key)  # refuses a point of low order
        return key


@contextmanager
def _party_file(path: Path, party: str) -> Iterator[Any]:
    if not path.exists():
        cure = (
            "make it with privkf keygen, or leave this party to its own host with --only"
            if path == secret_path(path.parent, party)
            else f"copy it from the host of {party}, where privkf keygen makes it"
        )
        raise PrivkfError(f"{path}: not found; {cure}")
    with key_file(path) as document:
        version, owner = document["privkf"]["version"], document["privkf"]["party"]
        if version != KEY_FILE_VERSION:
            raise PrivkfError(
                f"{path}: has format version {printable(str(version))}, and this release reads "
                f"{KEY_FILE_VERSION}; upgrade privkf_ros"
            )
        if owner != party:
            raise PrivkfError(f"{path}: holds the key of '{printable(owner)}', not of '{party}'")
        yield document
