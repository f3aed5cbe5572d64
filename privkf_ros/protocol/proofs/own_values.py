"""The query tags what it encrypts itself: the initial state, and each refresh."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from privkf_ros.crypto.fixed_point import MASK_BITS, OUTPUT_FRACTION_BITS, Layout
from privkf_ros.crypto.mac import MacKey, random_pad
from privkf_ros.crypto.term import Meaning, Term
from privkf_ros.crypto.weighted_sum import WeightedSum
from privkf_ros.estimation.models import Matrix
from privkf_ros.protocol.proofs.leeway import Leeway, carried

_MASK_SIZE = 2.0 ** (MASK_BITS - OUTPUT_FRACTION_BITS)  # which is taken out of a refresh


@dataclass(frozen=True, repr=False)
class OwnValues:
    """A state's `tags` for the aggregator, and its `terms` for the replica."""

    tags: Sequence[int]
    terms: Sequence[Term]
    leeway: Leeway

    @classmethod
    def tagged(
        cls, state: Matrix, first_name: int, key: MacKey, layout: Layout, leeway: Leeway = None
    ) -> "OwnValues":
        rows = state.reshape(layout.rows, layout.lanes)
        terms = [
            Term(tag=random_pad(), name=first_name + index, meaning=Meaning(_MASK_SIZE, known=row))
            for index, row in enumerate(rows)
        ]
        scaled = layout.encode(rows.ravel().tolist())
        tags = [key.tag(row, term.tag) for row, term in zip(scaled, terms, strict=True)]
        return cls(tags, terms, leeway)

    def leeway_in(self, total: WeightedSum) -> Leeway:
        """Give what is left of this state's leeway in a sum that was made from it."""
        if self.leeway is None:
            return None
        columns = {term.name: column for column, term in enumerate(total.terms)}
        weights = np.zeros((len(total.matrix), len(self.terms)))
        for row, term in enumerate(self.terms):
            if term.name in columns:  # else it has been forgotten
                weights[:, row] = total.matrix[:, columns[term.name]]
        return carried(self.leeway, weights)
