import hashlib
import hmac
import secrets

import gmpy2

from privkf_ros.crypto import mac
from privkf_ros.crypto.fixed_point import SLOT_BITS


def test_the_modulus_is_a_prime_that_no_two_slots_differ_by():
    assert gmpy2.is_prime(mac.MODULUS)
    assert 2**SLOT_BITS < mac.MODULUS < 2 ** (8 * mac.TAG_BYTES)


def test_weights_on_tags_prove_the_same_weights_on_values():
    key, pads = mac.MacKey.generate(3), [secrets.randbelow(mac.MODULUS) for _ in range(2)]
    tag = 5 * key.tag([1, -2, 3], pads[0]) - 7 * key.tag([10, 20, 30], pads[1])
    pad = 5 * pads[0] - 7 * pads[1]
    assert key.fits([-65, -150, -195], pad, tag)
    assert not key.fits([-65, -150, -194], pad, tag)
    assert not key.fits([-150, -65, -195], pad, tag)


def test_pads_are_as_the_format_says():
    key, label = bytes(range(32)), b"label"
    stream = hashlib.shake_256(hmac.digest(key, label, "sha256")).digest(16 + 2 * 56)
    pad_key = mac.PadKey(key)
    mac.Pads(pad_key, b"an earlier label", places=1, lanes=1)
    pads = mac.Pads(pad_key, label, places=2, lanes=3)
    assert pads.signet == stream[:16]
    assert pads.pad(1) == int.from_bytes(stream[48:80], "big") % (2**150 - 3)
    assert pads.veils(1)[2] == int.from_bytes(stream[120:], "big") % 2**60


def test_each_source_and_each_start_has_its_own_pad_key():
    pairs = [("a", 1), ("a", 2), ("b", 1), ("a1", 1), ("a", 11)]
    assert len({mac.PadKey.derive(bytes(32), *pair).secret for pair in pairs}) == len(pairs)
