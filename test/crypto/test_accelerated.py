"""Each fast path against gmpy2's `powmod`, or Python's own `pow`."""

import math
import random

import gmpy2
import pytest

from privkf_ros.crypto.accelerated import products, secret_power
from privkf_ros.errors import PrivkfError

needs_c = pytest.mark.skipif(
    not products.library(),
    reason="the C arithmetic is not built, or this processor lacks AVX-512 IFMA",
)


def awkward(chance, modulus):
    """Long runs of ones and zeros are where a carry gets lost."""
    bits = modulus.bit_length()
    run = (1 << chance.randrange(bits)) - (1 << chance.randrange(bits))
    return chance.choice(
        [0, 1, modulus - 1, run % modulus, run % modulus, chance.randrange(modulus)]
    )


def odd_numbers(chance, bits):
    return 2**bits - 1, 2 ** (bits - 1) + 1, chance.getrandbits(bits) | 1 << bits - 1 | 1


def products_modulo(chance, modulus):
    """Give lists of powers, each with its product."""
    for count in (0, 1, 1, 1, 2, 2, 5):
        lengths = chance.choices([1, 8, 64, 200], k=count)
        powers = [(gmpy2.mpz(awkward(chance, modulus)), chance.getrandbits(n)) for n in lengths]
        yield powers, math.prod(gmpy2.powmod(*power, modulus) for power in powers) % modulus


@needs_c
@pytest.mark.parametrize("bits", [4095, 4096, 4158, 4159, 6144, 6238, 8192, 8318])
def test_products_of_powers_in_c(bits):
    chance = random.Random(bits)
    for modulus in odd_numbers(chance, bits):
        for powers, expected in products_modulo(chance, modulus):
            assert products.in_c(powers, gmpy2.mpz(modulus)) == expected


@pytest.mark.parametrize("way", [products.on_gmpy2, products.product_of_powers])
@pytest.mark.parametrize("bits", [2047, 2048, 3072, 4096])
def test_products_of_powers_modulo_a_square(way, bits):
    chance = random.Random(bits)
    for n in odd_numbers(chance, bits):
        for powers, expected in products_modulo(chance, n**2):
            assert way(powers, gmpy2.mpz(n)) == expected


@pytest.mark.parametrize("has_openssl", [True, False])
@pytest.mark.parametrize("bits", [2047, 2048, 3072])
def test_a_secret_power(bits, has_openssl, monkeypatch):
    if not has_openssl:
        monkeypatch.setattr(secret_power, "openssl", lambda: None)
        if not hasattr(gmpy2, "powmod_sec"):  # as on Ubuntu 22.04
            with pytest.raises(PrivkfError, match="libcrypto"):
                secret_power.SecretPower(3, 5)
            return
    elif not secret_power.openssl():
        pytest.skip("there is no libcrypto")
    chance = random.Random(bits)
    modulus, exponent = chance.getrandbits(bits) | 1 << bits - 1 | 1, chance.getrandbits(bits // 2)
    power = secret_power.SecretPower(exponent, modulus)
    for base in (0, 1, modulus, modulus - 1, chance.getrandbits(2 * bits)):
        assert power(gmpy2.mpz(base)) == pow(base, exponent, modulus)
