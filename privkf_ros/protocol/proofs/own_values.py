"""The initial state and each refresh stay at the query, which adds their share to each sum."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from privkf_ros.crypto.fixed_point import AXES, MASK_SIZE, Layout
from privkf_ros.crypto.mac import MacKey
from privkf_ros.crypto.term import Meaning, Term
from privkf_ros.crypto.weighted_sum import WeightedSum
from privkf_ros.estimation.models import Matrix
from privkf_ros.protocol.proofs.leeway import Leeway, carried


@dataclass(frozen=True, repr=False)
class OwnValues:
    """A state as `terms` for the replica."""

    terms: Sequence[Term]
    leeway: Leeway

    @classmethod
    def of(
        cls, state: Matrix, first_name: int, key: MacKey, layout: Layout, leeway: Leeway = None
    ) -> "OwnValues":
        """The aggregator has 0 for each value and its tag. So the veil is -v, and the pad -a.v."""
        rows = state.reshape(layout.rows, layout.lanes)
        terms = [
            Term(
                plain=-layout.pack([scaled]),
                tag=-key.tag(scaled, 0),
                name=first_name + index,
                axis=index % AXES,
                meaning=Meaning(MASK_SIZE, known=rows[index]),  # the mask is taken out of it
            )
            for index, scaled in enumerate(layout.encode(rows.ravel().tolist()))
        ]
        return cls(terms, leeway)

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
