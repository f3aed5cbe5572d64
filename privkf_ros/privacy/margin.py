"""How much noise a weighted mean needs, so that the query cannot narrow down any one reading.

Let T_j be what source j's own noise adds to the covariance of the mean. A query that knows the true
state and its colluders' readings sees the sum of the honest sources' noises, and ours, N. Source i
keeps `margin` of its standard deviation if N >= c T_i - k sum(T_j) over the other honest sources,
where c = k margin^2 / (k - margin^2), and k is the share of a variance that cross-checks leave.
"""

from typing import Any

import numpy as np

from privkf_ros.deployment.settings import Deployment
from privkf_ros.estimation.models import Matrix

# In a cross-check, each reading has noise of this many times its own standard deviation,
BLINDING = 3.0
# and a reading goes into no more than this many.
CHECKS_PER_READING = 2
_ROUNDING = 1e-12  # of a whitened share


def left_by_checks(deployment: Deployment, power: Any = 1.0) -> Any:
    """Give the least share of a reading's variance that all cross-checks together leave.

    Where its noise has more `power` than white noise, the blinding hides less of it.
    """
    return 1 / (1 + power * CHECKS_PER_READING / BLINDING**2) if deployment.checks_sources else 1.0


def noise_beyond_r(deployment: Deployment, noise_factor: float) -> float:
    """Give the N, as a share of R, for a reading whose true variance is this many times R.

    The guard goes by R, and hides only that much. A source cannot count on the cross-checks being
    off, as its copy of the deployment need not list the others.
    """
    left = 1 / (1 + CHECKS_PER_READING / BLINDING**2)
    return _needed_share(deployment, left) * max(noise_factor - 1, 0)


def own_noise(deployment: Deployment, shares: Matrix) -> list[float]:
    """Give for each of the stacked T_j an f_j, so that N = sum(f_j T_j) is enough.

    Each source's part of N is then noise on its own readings, which no colluder can take out.
    """
    _, upper, missing = _shortfall(deployment, shares)
    is_short = missing > _ROUNDING
    factors = np.divide(missing, upper, out=np.zeros_like(missing), where=is_short)
    needed: list[float] = factors.max(axis=1).tolist()
    return needed


def covering_noise(deployment: Deployment, shares: Matrix) -> Matrix | None:
    """Give a root of N from the stacked T_j, or None if the sources cover each other."""
    root, _, missing = _shortfall(deployment, shares)
    missing = missing.max(axis=0)
    if missing.max() <= 0:
        return None
    needed: Matrix = (root * np.sqrt(missing.clip(0)))[:, missing > 0]
    return needed


def _shortfall(deployment: Deployment, shares: Matrix) -> tuple[Matrix, Matrix, Matrix]:
    """Give a root of sum(T_j), and along its axes a bound on each T_j and the N that it needs."""
    left = left_by_checks(deployment)  # k
    root = np.linalg.cholesky(shares.sum(axis=0))
    whitener = np.linalg.inv(root)
    shares = whitener @ shares @ whitener.T
    # Each T_j lies between two diagonal matrices, which equal it if its axes are independent.
    diagonals = shares.diagonal(axis1=1, axis2=2)
    upper = np.abs(shares).sum(axis=2)
    lower = 2 * diagonals - upper
    lower[(lower < -_ROUNDING).any(axis=1)] = 0
    # The colluders that matter most are the heaviest of the others.
    colluding = min(deployment.colluding or 0, len(shares) - 1)
    ranked = -np.sort(-lower, axis=0)
    cover = ranked[colluding:].sum(axis=0) - np.minimum(lower, ranked[colluding])
    return root, upper, _needed_share(deployment, left) * upper - left * cover


def _needed_share(deployment: Deployment, left: float) -> float:
    """Give c."""
    wanted = deployment.margin**2
    return left * wanted / (left - wanted)
