"""Make keys, write their files, and read the query's Paillier secret back."""

import json
import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey
from phe.util import int_to_base64

from privkf_ros.crypto import keyring
from privkf_ros.crypto.private_key import PrivateKey
from privkf_ros.crypto.x25519 import public_bytes, secret_bytes
from privkf_ros.errors import PrivkfError


def load_private_key(path: Path) -> PrivateKey:
    """Read the query's secret file, or any private key that `pheutil` made."""
    with keyring.key_file(path) as document:
        public = keyring.parse_paillier_public(document["pub"], path)
        p, q = (keyring.decode_integer(document[prime]) for prime in "pq")
        return PrivateKey(public, p, q)


def write_keys(folder: Path, party: str, paillier: Callable[[], PrivateKey]) -> list[Path]:
    """Write whichever of a party's two files are missing, and list them. Overwrites nothing.

    `paillier` is called only if the query has no secret yet.
    """
    secret_path = keyring.secret_path(folder, party)
    public_path = keyring.public_path(folder, party)
    is_query = party == keyring.QUERY
    written = []
    if not secret_path.exists():
        if public_path.exists():
            raise PrivkfError(
                f"{public_path}: exists without its secret, so {party} has its keys on another "
                "host; name this host's parties with --only, or remove the file to start afresh"
            )
        secret = X25519PrivateKey.generate()
        private = paillier() if is_query else None
        _create(secret_path, _secret_document(party, secret, private), mode=0o600)
        written.append(secret_path)
    if not public_path.exists():
        secret = keyring.load_channel_secret(folder, party)
        private = load_private_key(secret_path) if is_query else None
        _create(public_path, _public_document(party, secret, private), mode=0o644)
        written.append(public_path)
    return written


def _public_document(
    party: str, secret: X25519PrivateKey, private: PrivateKey | None
) -> dict[str, Any]:
    ours = _file_header(party) | {"x25519": keyring.encode(public_bytes(secret))}
    if private is None:
        return {"privkf": ours}
    if private.public.short_base is not None:
        ours["short_base"] = int_to_base64(private.public.short_base)
    return {
        "kty": "DAJ",
        "alg": "PAI-GN1",
        "key_ops": ["encrypt"],
        "n": int_to_base64(private.public.n),
        "kid": f"privkf_ros Paillier public key {private.public.fingerprint}",
        "privkf": ours,
    }


def _secret_document(
    party: str, secret: X25519PrivateKey, private: PrivateKey | None
) -> dict[str, Any]:
    ours = _file_header(party) | {"x25519_secret": keyring.encode(secret_bytes(secret))}
    if private is None:
        return {"privkf": ours}
    return {
        "kty": "DAJ",
        "key_ops": ["decrypt"],
        "p": int_to_base64(private.phe_key.p),
        "q": int_to_base64(private.phe_key.q),
        "pub": _public_document(party, secret, private),
        "kid": f"privkf_ros Paillier private key {private.public.fingerprint}",
        "privkf": ours,
    }


def _file_header(party: str) -> dict[str, Any]:
    return {"version": keyring.KEY_FILE_VERSION, "party": party}


def _create(path: Path, document: dict[str, Any], *, mode: int) -> None:
    """Make the file appear whole, or not at all. A hard link never replaces what is there."""
    try:
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        with tempfile.NamedTemporaryFile("w", dir=path.parent, prefix=".") as draft:
            draft.write(json.dumps(document, indent=2) + "\n")
            draft.flush()
            os.fchmod(draft.fileno(), mode)
            os.fsync(draft.fileno())
            os.link(draft.name, path)
    except OSError as error:
        raise PrivkfError(f"{path}: cannot be written: {error.strerror}") from None
