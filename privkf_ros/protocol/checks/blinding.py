"""A round's differences as one weighted sum, with noise that hides single readings."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from privkf_ros.crypto.fixed_point import Layout
from privkf_ros.crypto.paillier import PublicKey
from privkf_ros.crypto.term import Term
from privkf_ros.crypto.weighted_sum import WeightedSum
from privkf_ros.estimation.models import Matrix
from privkf_ros.privacy.margin import BLINDING
from privkf_ros.protocol.checks.difference import Difference, Share
from privkf_ros.protocol.proofs.supply import Row


def blinded_sum(
    key: PublicKey, layout: Layout, differences: Sequence[Difference[Row]]
) -> WeightedSum:
    """A reading and its blinding make one term, so no digit of the sum can tell them apart."""
    rows = sum(len(each.directions) for each in differences)
    columns, terms, start = [], [], 0
    for difference in differences:
        end = start + len(difference.directions)
        into_place = np.eye(rows)[:, start:end]
        start = end
        # Adding ciphertexts costs far less than multiplying each.
        by_weight: dict[float, list[Share[Row]]] = defaultdict(list)
        for share in difference.shares:
            by_weight[share.weight].append(share)
        for weight, alike in by_weight.items():
            columns.append(into_place @ (weight * alike[0].selector))
            for index in range(alike[0].selector.shape[1]):
                summands = [term for share in alike for term in _blinded(share, index)]
                terms.append(Term.sum_of(key, summands))
    return WeightedSum(layout, np.hstack(columns), terms)


def blinded_variances(difference: Difference[Row]) -> Matrix:
    """Give those of the difference as it is sent, if both sources are sound."""
    return (1 + BLINDING**2) * difference.noise + difference.motion


def _blinded(share: Share[Row], index: int) -> tuple[Term, Term]:
    """The draw comes first, as its name is used in no other check."""
    row = share.reading.measurement.values[index]
    return row.blinding(share.earlier_checks), row.value()
