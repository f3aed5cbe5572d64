"""An honest covariance while a source that may be biased is still fused."""

from collections.abc import Mapping

import numpy as np

from privkf_ros.deployment.settings import Deployment
from privkf_ros.estimation.models import UNKNOWN_STD, Matrix
from privkf_ros.protocol.checks.evidence import Direction

_LEAST_GROWTH = 1e-30  # not zero, as it divides


def widen(
    covariance: Matrix, gaps: Mapping[Direction, float], deployment: Deployment, lanes: int
) -> Matrix:
    """Add to each state's variance what a bias of each whole gap would move it by."""
    widened = covariance
    for direction, gap in gaps.items():
        if len(direction) != len(covariance):
            continue
        variance = direction @ covariance @ direction
        if variance > 0:
            pulled = np.abs(gap * covariance @ direction).clip(0, UNKNOWN_STD * variance) / variance
            carried = _carried(covariance, direction, gap, deployment, lanes)
            widened = widened + np.diag(np.maximum(pulled, carried) ** 2)
    return widened


def _carried(
    covariance: Matrix, direction: Direction, gap: float, deployment: Deployment, lanes: int
) -> Matrix:
    """Give how far a velocity's bias moves the position in the time that the filter recalls."""
    model, step = deployment.model, 1 / deployment.rate
    noise = min(model.process_noise, default=0.0)
    carried = np.zeros(len(covariance))
    for position, velocity in zip(model.position, model.velocity, strict=False):
        p, v = position // lanes, velocity // lanes
        if direction[v] and not direction[p]:
            # The position's variance is what it grows by in that time. Between two known
            # velocities, white acceleration adds noise * step^3 / 12 to it in each step.
            growth = covariance[v, v] * step + noise * step**2 / 12
            seconds = covariance[p, p] / max(growth, _LEAST_GROWTH)
            carried[p] = min(gap * abs(direction[v]) * seconds, UNKNOWN_STD)
    return carried
