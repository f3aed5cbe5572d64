"""How far the aggregator can have moved the state in all, and whether that is too far to publish.

A refresh carries a shift on into the next outputs, so the bound is carried too. It is an ellipsoid,
{e: e' inv(E) e <= 1}, which the filter's own weights shrink as they do the shift. None is no shift.
"""

from typing import TypeAlias

import numpy as np

from privkf_ros.crypto.fixed_point import MAX_VALUE
from privkf_ros.estimation.models import Matrix

Leeway: TypeAlias = Matrix | None

# In metres, or metres per second. Over three axes, it stays under 0.1 mm.
TOLERANCE = 5e-5
# No rounding explains this much in one output.
_ALARMING = 1e-3
# Rounding alone decides the gains of a state that is all but unknown. So both limits grow with the
# variance beyond this one, which the next measurement shrinks just as it does the shift.
_UNKNOWN_FROM = 10.0**2
_NEGLIGIBLE = 1e-40  # of a squared shift


def box(bounds: Matrix) -> Matrix:
    """Give an ellipsoid around all shifts that are within a bound for each row."""
    return np.diag(len(bounds) * bounds**2)


def anything(rows: int) -> Matrix:
    """Give the leeway of a stand-in for a state that could not be read."""
    return box(np.full(rows, 2 * MAX_VALUE))


def carried(leeway: Leeway, weights: Matrix) -> Leeway:
    """Give the leeway of `weights @ x`."""
    if leeway is None:
        return None
    moved = weights @ leeway @ weights.T
    return moved if np.abs(moved).max() > _NEGLIGIBLE else None


def combined(first: Leeway, second: Leeway, covariance: Matrix) -> Leeway:
    """Give an ellipsoid around all sums of a shift from each. P is the yardstick of their sizes."""
    if first is None or second is None:
        return second if first is None else first
    scale = covariance.diagonal() + TOLERANCE**2
    one, other = (np.sqrt(abs(each.diagonal() / scale).sum()) for each in (first, second))
    if not (one and other):
        return first + second
    total: Matrix = (one + other) * (first / one + second / other)
    return total


def is_tolerable(leeway: Leeway, covariance: Matrix) -> bool:
    """Tell whether the state may be published."""
    if leeway is None:
        return True
    return bool((leeway.diagonal() <= (TOLERANCE * _allowance(covariance)) ** 2).all())


def is_rounding(bounds: Matrix, covariance: Matrix) -> bool:
    """Tell whether an honest aggregator could cause such a shift in one output."""
    return bool((bounds <= _ALARMING * _allowance(covariance)).all())


def _allowance(covariance: Matrix) -> Matrix:
    allowance: Matrix = np.maximum(covariance.diagonal() / _UNKNOWN_FROM, 1)
    return allowance
