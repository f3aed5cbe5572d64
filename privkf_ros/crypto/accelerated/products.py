"""Products of powers of public numbers: in C where the processor has AVX-512 IFMA."""

import contextlib
import ctypes
import functools
import itertools
import os
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import gmpy2

import privkf_ros

SWITCH = "PRIVKF_NO_C"  # set in the environment, it turns the C code off
_LIBRARY = "libprivkf_products.so"
# As in the C code: a vector holds eight limbs of 52 bits, and a number fills so many vectors.
_LIMB = 2**52
_VECTOR_BYTES = 52
_VECTOR_COUNTS = (10, 15, 20)
_HEADROOM = 4  # Montgomery's R has to be above this many times the modulus

Powers = Sequence[tuple[Any, int]]  # bases below the modulus, and exponents that are not negative


def product_of_powers(powers: Powers, n: Any) -> Any:
    """Modulo n^2, by Straus's method: all share one run of squarings.

    The time taken depends on the exponents.
    """
    return in_c(powers, n * n) if library() else on_gmpy2(powers, n)


@functools.cache
def library() -> Any | None:
    """Give the compiled code, if it was built, runs on this processor and is not switched off."""
    if os.environ.get(SWITCH):
        return None
    for folder in privkf_ros.__path__:
        with contextlib.suppress(OSError, AttributeError):  # absent, or an older build
            loaded = ctypes.CDLL(str(Path(folder, _LIBRARY)))
            data, size = ctypes.c_char_p, ctypes.c_size_t
            context: list[Any] = [data, data, ctypes.c_uint64, ctypes.c_int]
            loaded.privkf_product_of_powers.argtypes = [data, *context, data, data, size, size]
            return loaded if loaded.privkf_products_usable() else None
    return None


def on_gmpy2(powers: Powers, n: Any) -> Any:
    """Work anywhere. The product is low + n * high, so a squaring needs no high^2."""
    factors: dict[int, list[Any]] = defaultdict(list)  # by the bit that they enter at
    for base, bits in powers:
        while bits:
            top = bits.bit_length() - 1
            factors[top].append(base)
            bits ^= 1 << top
    low, high = gmpy2.mpz(1), gmpy2.mpz(0)
    for bit, below in itertools.pairwise([*sorted(factors, reverse=True), 0]):
        for factor in factors[bit]:
            carry, low = divmod(low * factor, n)
            high = (high * factor + carry) % n
        for _ in range(bit - below):
            cross = 2 * low * high
            carry, low = divmod(low * low, n)
            high = (cross + carry) % n
    return low + n * high


def in_c(powers: Powers, modulus: Any) -> Any:
    """Needs `library`, and an odd modulus of up to 8,318 bits."""
    compiled: Any = library()
    context = _context(modulus)
    size = len(context[0])
    used = [(int(base), int(exponent)) for base, exponent in powers if exponent]
    width = (max((exponent.bit_length() for _, exponent in used), default=0) + 7) // 8
    bases = b"".join([base.to_bytes(size, "little") for base, _ in used])
    exponents = b"".join([exponent.to_bytes(width, "little") for _, exponent in used])
    out = ctypes.create_string_buffer(size)
    if compiled.privkf_product_of_powers(out, *context, bases, exponents, width, len(used)):
        raise MemoryError
    return gmpy2.mpz(int.from_bytes(out.raw, "little")) % modulus


@functools.lru_cache(maxsize=4)
def _context(modulus: Any) -> tuple[bytes, bytes, int, int]:
    """Give the modulus, R^2, -1 / modulus in one limb, and the count of vectors."""
    modulus = int(modulus)
    vectors = next(n for n in _VECTOR_COUNTS if _HEADROOM * modulus < 1 << (8 * _VECTOR_BYTES * n))
    size = _VECTOR_BYTES * vectors
    r_squared = pow(2, 2 * 8 * size, modulus).to_bytes(size, "little")
    inverse = -pow(modulus, -1, _LIMB) % _LIMB
    return modulus.to_bytes(size, "little"), r_squared, inverse, vectors
