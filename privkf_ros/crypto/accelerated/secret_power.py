"""Raise numbers to one exponent in constant time. OpenSSL takes half as long as GMP."""

import ctypes
import functools
import weakref
from typing import Any

import gmpy2

from privkf_ros.errors import PrivkfError

_NAMES = ("libcrypto.so.3", "libcrypto.so.1.1")
_POINTER, _BYTES, _INT = ctypes.c_void_p, ctypes.c_char_p, ctypes.c_int
_SIGNATURES: dict[str, tuple[Any, ...]] = {
    "BN_bin2bn": (_POINTER, _BYTES, _INT, _POINTER),
    "BN_bn2binpad": (_INT, _POINTER, _BYTES, _INT),
    "BN_set_flags": (None, _POINTER, _INT),
    "BN_clear_free": (None, _POINTER),
    "BN_CTX_new": (_POINTER,),
    "BN_CTX_free": (None, _POINTER),
    "BN_MONT_CTX_new": (_POINTER,),
    "BN_MONT_CTX_set": (_INT, _POINTER, _POINTER, _POINTER),
    "BN_MONT_CTX_free": (None, _POINTER),
    "BN_mod_exp_mont_consttime": (_INT, *[_POINTER] * 6),
}
_CONSTANT_TIME = 4  # BN_FLG_CONSTTIME
_RESULT, _BASE, _EXPONENT, _MODULUS = range(4)  # in the order of BN_mod_exp_mont_consttime


@functools.cache
def openssl() -> Any | None:
    """Give the system's libcrypto, if there is one."""
    for name in _NAMES:
        try:
            library = ctypes.CDLL(name)
            for function, (result, *arguments) in _SIGNATURES.items():
                getattr(library, function).restype = result
                getattr(library, function).argtypes = arguments
        except (OSError, AttributeError):
            continue
        return library
    return None


class SecretPower:
    """x -> x ^ exponent modulo an odd modulus. All may be secret. For one thread at a time."""

    def __init__(self, exponent: int, modulus: int) -> None:
        self._exponent, self._modulus = gmpy2.mpz(exponent), gmpy2.mpz(modulus)
        self._size = (modulus.bit_length() + 7) // 8
        self._ssl = ssl = openssl()
        if ssl is None:
            if not hasattr(gmpy2, "powmod_sec"):
                raise PrivkfError("install OpenSSL's libcrypto, or gmpy2 2.1.3 or later")
            return
        self._scratch = self._owned(ssl.BN_CTX_new(), ssl.BN_CTX_free)
        self._montgomery = self._owned(ssl.BN_MONT_CTX_new(), ssl.BN_MONT_CTX_free)
        self._numbers = [
            self._owned(ssl.BN_bin2bn(self._bytes(value), self._size, None), ssl.BN_clear_free)
            for value in (0, 0, exponent, modulus)
        ]
        for number in self._numbers:
            ssl.BN_set_flags(number, _CONSTANT_TIME)
        _succeeded(ssl.BN_MONT_CTX_set(self._montgomery, self._numbers[_MODULUS], self._scratch))

    def __call__(self, base: Any) -> Any:
        ssl = self._ssl
        base = base % self._modulus
        if ssl is None:
            return gmpy2.powmod_sec(base, self._exponent, self._modulus)
        out = ctypes.create_string_buffer(self._size)
        _succeeded(ssl.BN_bin2bn(self._bytes(base), self._size, self._numbers[_BASE]))
        _succeeded(ssl.BN_mod_exp_mont_consttime(*self._numbers, self._scratch, self._montgomery))
        _succeeded(ssl.BN_bn2binpad(self._numbers[_RESULT], out, self._size) == self._size)
        return gmpy2.mpz(int.from_bytes(out.raw, "big"))

    def _bytes(self, value: Any) -> bytes:
        return int(value).to_bytes(self._size, "big")

    def _owned(self, pointer: int, free: Any) -> int:
        _succeeded(pointer)
        weakref.finalize(self, free, pointer)
        return pointer


def _succeeded(result: object) -> None:
    if not result:  # with sound arguments, only an allocation can fail
        raise MemoryError
