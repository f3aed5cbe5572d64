"""X25519 keys as bytes. Ubuntu 22.04's `cryptography` has no `public_bytes_raw` yet."""

from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey
from cryptography.hazmat.primitives.serialization import (
    Encoding,
    NoEncryption,
    PrivateFormat,
    PublicFormat,
)


def public_bytes(key: X25519PublicKey | X25519PrivateKey) -> bytes:
    """Give a public key, or the one that belongs to a secret."""
    public = key.public_key() if isinstance(key, X25519PrivateKey) else key
    return public.public_bytes(Encoding.Raw, PublicFormat.Raw)


def secret_bytes(secret: X25519PrivateKey) -> bytes:
    """Give a secret, for its owner's key file."""
    return secret.private_bytes(Encoding.Raw, PrivateFormat.Raw, NoEncryption())
