"""Noise that protects a value, so it comes from the operating system's generator."""

import secrets

_SYSTEM = secrets.SystemRandom()


def gaussian(std: float, count: int) -> list[float]:
    """Draw independent values around zero."""
    return [_SYSTEM.normalvariate(0, std) for _ in range(count)]
