"""The handshake, against one that is written from docs/formats.md with `cryptography` alone."""

import hmac
import itertools
from dataclasses import replace

import pytest
from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey
from cryptography.hazmat.primitives.ciphers.aead import ChaCha20Poly1305
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat

from privkf_ros.crypto.channel import Envelope
from privkf_ros.crypto.handshake import Answerer, Caller
from privkf_ros.errors import RejectedError

SC, SA, EC, EA = (X25519PrivateKey.from_private_bytes(bytes([n]) * 32) for n in (1, 2, 3, 4))
HELLO, WELCOME, DATA = 1, 2, 3


def public(secret):
    return secret.public_key().public_bytes(Encoding.Raw, PublicFormat.Raw)


def dh(secret, public_bytes):
    return secret.exchange(X25519PublicKey.from_public_bytes(public_bytes))


def header(kind, sender, receiver, session, sequence):
    numbers = bytes([1, kind]) + session.to_bytes(8, "big") + sequence.to_bytes(8, "big")
    return numbers + sender.encode() + b"\0" + receiver.encode() + b"\0"


def hello_payload(static_secret, fresh, session, attempt=1):
    key = HKDF(SHA256(), 32, None, b"privkf 1 hello").derive(static_secret)
    return fresh + hmac.digest(
        key, header(HELLO, "vicon", "aggregator", session, attempt) + fresh, "sha256"
    )


def session_keys(secrets, callers_fresh, answerers_fresh):
    info = b"privkf 1 session" + public(SC) + callers_fresh + b"vicon\0"
    info += public(SA) + answerers_fresh + b"aggregator\0"
    keys = HKDF(SHA256(), 64, None, info).derive(b"".join(secrets))
    return keys[:32], keys[32:]


def seal(key, plaintext, *routing):
    sealed = ChaCha20Poly1305(key).encrypt(
        routing[-1].to_bytes(12, "big"), plaintext, header(*routing)
    )
    return Envelope(*routing, sealed)


def unseal(key, envelope, skip=0):
    routing = envelope.kind, envelope.sender, envelope.receiver, envelope.session, envelope.sequence
    return ChaCha20Poly1305(key).decrypt(
        envelope.sequence.to_bytes(12, "big"), envelope.payload[skip:], header(*routing)
    )


def our_answerer():
    return Answerer("aggregator", SA, "vicon", SC.public_key())


def our_caller():
    return Caller("vicon", SC, "aggregator", SA.public_key())


def call(answerer):
    """Give the WELCOME to a HELLO by the docs."""
    payload = hello_payload(dh(SC, public(SA)), public(EC), 77)
    return answerer.shake(Envelope(HELLO, "vicon", "aggregator", 77, 1, payload))


def test_our_answerer_with_a_caller_by_the_docs():
    answerer = our_answerer()
    welcome = call(answerer)
    theirs = welcome.payload[:32]
    secrets = dh(EC, theirs), dh(EC, public(SA)), dh(SC, theirs), dh(SC, public(SA))
    send, receive = session_keys(secrets, public(EC), theirs)
    assert (welcome.kind, welcome.sequence, unseal(receive, welcome, 32)) == (WELCOME, 1, b"")
    assert answerer.open(seal(send, b"up", DATA, "vicon", "aggregator", 77, 1)) == b"up"
    assert unseal(receive, answerer.session.seal(b"down")) == b"down"


def test_our_caller_with_an_answerer_by_the_docs():
    caller = our_caller()
    hello = caller.hello()
    theirs = hello.payload[:32]
    assert hello.payload == hello_payload(dh(SA, public(SC)), theirs, hello.session)
    secrets = dh(EA, theirs), dh(SA, theirs), dh(EA, public(SC)), dh(SA, public(SC))
    receive, send = session_keys(secrets, theirs, public(EA))
    proof = seal(send, b"", WELCOME, "aggregator", "vicon", hello.session, 1)
    caller.shake(replace(proof, payload=public(EA) + proof.payload))
    assert unseal(receive, caller.session.seal(b"up")) == b"up"
    assert (
        caller.open(seal(send, b"down", DATA, "aggregator", "vicon", hello.session, 2)) == b"down"
    )


def guesses(known):
    """Every way to fill the four places with what a thief can compute, or to leave some out."""
    for count in range(5):
        yield from itertools.product([*known, bytes(32)], repeat=count)


def test_both_stolen_key_files_open_no_recording():
    caller, answerer = our_caller(), our_answerer()
    hello = caller.hello()
    welcome = answerer.shake(hello)
    caller.shake(welcome)
    data, fresh = caller.session.seal(b"secret"), (hello.payload[:32], welcome.payload[:32])
    for secrets in guesses([dh(SA, fresh[0]), dh(SC, fresh[1]), dh(SC, public(SA))]):
        with pytest.raises(InvalidTag):
            unseal(session_keys(secrets, *fresh)[0], data)
    assert answerer.open(data) == b"secret"


def test_the_answerers_stolen_key_does_not_pass_for_the_callers():
    answerer = our_answerer()
    theirs = call(answerer).payload[:32]  # the thief can make this HELLO
    for secrets in guesses([dh(EC, theirs), dh(EC, public(SA)), dh(SA, public(SC))]):
        key = session_keys(secrets, public(EC), theirs)[0]
        with pytest.raises(RejectedError, match="not_authentic"):
            answerer.open(seal(key, b"forged", DATA, "vicon", "aggregator", 77, 1))
    assert answerer.session is None


def test_the_callers_stolen_key_does_not_pass_for_the_answerers():
    caller = our_caller()
    hello = caller.hello()
    theirs = hello.payload[:32]
    for secrets in guesses([dh(EA, theirs), dh(EA, public(SC)), dh(SC, public(SA))]):
        proof = seal(
            session_keys(secrets, theirs, public(EA))[1],
            b"",
            WELCOME,
            "aggregator",
            "vicon",
            hello.session,
            1,
        )
        with pytest.raises(RejectedError, match="not_authentic"):
            caller.shake(replace(proof, payload=public(EA) + proof.payload))
    assert caller.session is None


def test_fresh_keys_are_fresh():
    assert len({our_caller().hello().payload[:32] for _ in range(3)}) == 3
    assert len({call(our_answerer()).payload[:32] for _ in range(3)}) == 3


def test_each_message_opens_once_and_only_within_the_window():
    caller, answerer = our_caller(), our_answerer()
    caller.shake(answerer.shake(caller.hello()))
    sealed = [caller.session.seal(b"x") for _ in range(1030)]
    for index in (1, 1029, 6):
        assert answerer.open(sealed[index]) == b"x"
    for index in (1, 1029, 6, 5):
        with pytest.raises(RejectedError, match="replayed"):
            answerer.open(sealed[index])
