"""What a filter's gains really give when measurement errors last, although it takes them as white.

Each lasting error is a Gauss-Markov process u of unit variance. With the state's error
e = A e + B u + white noise, its true covariance is P + D, where

    C = E[e u'] = A C fading + B
    D           = A D A' + A C fading B' + B fading C' A' + B B' - what P has counted of B u
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from privkf_ros.estimation.kalman import symmetric
from privkf_ros.estimation.models import Matrix


class Loading(NamedTuple):
    """How some lasting errors go into the state, in one update."""

    places: Sequence[int]  # which errors: one for each column of `root`
    root: Matrix  # the gain, times a root of the part of R that they stand for
    understated: float  # their true variance, as a multiple of that part


@dataclass(frozen=True)
class LastingErrors:
    """D and C. Only floats are needed, so it costs no ciphertext."""

    times: Matrix  # each error's correlation time, in seconds
    excess: Matrix
    cross: Matrix

    @classmethod
    def at_start(cls, size: int, times: Sequence[float]) -> "LastingErrors":
        return cls(np.array(times), np.zeros((size, size)), np.zeros((size, len(times))))

    def after(self, seconds: float, carry: Matrix, loadings: Sequence[Loading]) -> "LastingErrors":
        """Follow a time update and a measurement update, which multiply the state by `carry`."""
        cross = carry @ self.cross * np.exp(-seconds / self.times)
        excess = carry @ self.excess @ carry.T
        entering = np.zeros_like(cross)
        for places, root, understated in loadings:
            np.add.at(entering.T, list(places), root.T * understated**0.5)
            excess -= root @ root.T
        excess += cross @ entering.T + entering @ cross.T + entering @ entering.T
        return LastingErrors(self.times, excess, cross + entering)

    def missing_from(self, covariance: Matrix) -> Matrix:
        """Give what to add to P. It never narrows P, as every real sensor has some jitter too."""
        scale = np.sqrt(covariance.diagonal() + np.abs(self.excess.diagonal()))
        scale[scale == 0] = 1.0
        sizes, directions = np.linalg.eigh(self.excess / np.outer(scale, scale))
        root = scale[:, None] * directions * np.sqrt(sizes.clip(0))
        return symmetric(root @ root.T)
