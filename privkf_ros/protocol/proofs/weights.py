"""The aggregator's weights, beside the query's own. They are rounded, and on another machine.

A term j holds about H_j x, so weights that differ by D_j give x + sum(D_j H_j) x + a rest. The
first part grows with the coordinates, and the query takes it out. The rest is bounded here.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from privkf_ros.crypto.narrow_sum import NarrowSum
from privkf_ros.crypto.term import Meaning
from privkf_ros.crypto.weighted_sum import WeightedSum
from privkf_ros.errors import RejectedError
from privkf_ros.estimation.models import Matrix
from privkf_ros.protocol.proofs.axes import narrow_sum
from privkf_ros.protocol.proofs.failure import ProofError, insist
from privkf_ros.protocol.proofs.journal import Claim
from privkf_ros.protocol.proofs.leeway import Leeway, carried
from privkf_ros.stamps import NANOSECONDS

WRONG_WEIGHTS = "weights that are not the filter's"
# A reading is taken to be this near to H x: some standard deviations, plus a metre, plus the way
# that a vehicle at this speed has come since.
_SIGMAS, _NEAR, _TOP_SPEED = 6.0, 1.0, 100.0
_UNKNOWN = Meaning(std=0.0)


@dataclass(frozen=True, repr=False)
class Skew:
    """How weights that differ have moved a state: to `matrix @ x + offset`, and by a rest."""

    matrix: Matrix
    offset: Matrix  # rows x lanes

    def bound(self, rest: Matrix) -> Matrix:
        """Give for each row how far off `undo` can leave it."""
        bound: Matrix = np.abs(np.linalg.inv(self.matrix)) @ rest
        return bound

    def undone(self, leeway: Leeway) -> Leeway:
        """Give what `undo` makes of a shift."""
        return None if leeway is None else carried(leeway, np.linalg.inv(self.matrix))

    def undo(self, state: Matrix) -> Matrix:
        return np.linalg.solve(self.matrix, state - self.offset)


def as_claimed(own: WeightedSum, claim: Claim, axes: Sequence[int] | None) -> NarrowSum:
    """Give the query's terms with the aggregator's weights."""
    insist(len(claim.matrix) == len(own.matrix), WRONG_WEIGHTS)
    names = [term.name for term in own.terms]
    places = {name: place for place, name in enumerate(names)}
    insist(len(places) == len(names), "two terms of one name")
    matrix = claim.matrix
    if names != claim.names:
        insist(len(set(claim.names)) == len(claim.names), WRONG_WEIGHTS)
        insist(places.keys() >= set(claim.names), "a sum with a term that is none of the filter's")
        matrix = np.zeros_like(own.matrix)
        matrix[:, [places[name] for name in claim.names]] = claim.matrix
    try:
        return narrow_sum(own, matrix, axes)
    except RejectedError:
        raise ProofError(WRONG_WEIGHTS) from None


def skew_of(differences: Matrix, own: WeightedSum) -> Skew:
    """Work out what these differences in the weights do to the state."""
    rows, lanes = own.layout.rows, own.layout.lanes
    observed, known = np.zeros((len(own.terms), rows)), np.zeros((len(own.terms), lanes))
    for index, term in enumerate(own.terms):
        meaning = term.meaning or _UNKNOWN
        if meaning.known is not None:
            known[index] = meaning.known
        if meaning.observed is not None:
            observed[index] = meaning.observed
    weights = differences * [term.summands for term in own.terms]
    return Skew(np.eye(rows) + weights @ observed, weights @ known)


def rest_of(differences: Matrix, own: WeightedSum, stamp: int, oldest: float = math.inf) -> Matrix:
    """Bound for each row what they do besides to the state at `stamp`.

    No reading counts as older than `oldest` seconds.
    """
    spreads = [
        each.summands * _spread(each.meaning or _UNKNOWN, stamp, oldest) for each in own.terms
    ]
    rest: Matrix = np.abs(differences) @ spreads
    return rest


def _spread(meaning: Meaning, stamp: int, oldest: float) -> float:
    noise = _SIGMAS * meaning.std
    if meaning.observed is None:
        return noise
    way = _NEAR + _TOP_SPEED * min(abs(stamp - meaning.stamp) / NANOSECONDS, oldest)
    return noise + way * float(np.abs(meaning.observed).sum())
