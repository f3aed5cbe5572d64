"""Another machine's linear algebra: each number goes in and comes out a few last digits off."""

import contextlib

import numpy as np

FUNCTIONS = ("qr", "solve", "inv", "cholesky", "pinv")


@contextlib.contextmanager
def other_rounding(random, digits=2):
    def off(value):
        if isinstance(value, tuple):
            return tuple(map(off, value))
        return value * (1 + np.finfo(float).eps * random.integers(-digits, digits + 1, value.shape))

    def perturbed(function):
        return lambda *arrays, **options: off(function(*map(off, arrays), **options))

    originals = {name: getattr(np.linalg, name) for name in FUNCTIONS}
    for name, function in originals.items():
        setattr(np.linalg, name, perturbed(function))
    try:
        yield
    finally:
        for name, function in originals.items():
            setattr(np.linalg, name, function)


def on_another_machine(party, random):
    """Have a party do all its steps with other rounding."""
    poll, receive_all = party.poll, party.receive_all

    def elsewhere(method):
        def call(*arguments):
            with other_rounding(random):
                return method(*arguments)

        return call

    party.poll, party.receive_all = elsewhere(poll), elsewhere(receive_all)
