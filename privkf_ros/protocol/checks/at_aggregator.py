"""The aggregator's part: it blinds differences that it cannot read, and obeys the verdicts."""

from collections.abc import Iterable

import numpy as np

from privkf_ros.crypto import noise
from privkf_ros.crypto.encryptor import Encryptor
from privkf_ros.crypto.fixed_point import Layout
from privkf_ros.crypto.linear_form import Term, evaluate
from privkf_ros.crypto.paillier import PublicKey
from privkf_ros.deployment.settings import Deployment
from privkf_ros.estimation.models import Matrix
from privkf_ros.privacy.margin import BLINDING
from privkf_ros.protocol.checks.admission import Admission
from privkf_ros.protocol.checks.difference import Difference
from privkf_ros.protocol.checks.pairing import Pairing
from privkf_ros.protocol.links.messages import (
    Checks,
    Comparison,
    Measurement,
    Ruling,
    Verdict,
    require,
)

# A tainted state is taken to be off by this many metres along what the source at fault observes,
# and by this many standard deviations in everything else.
_TAINT_METRES, _TAINT_SIGMAS = 100.0, 5.0


class BlindChecks:
    """Makes the rounds of one run of the filter."""

    def __init__(
        self, deployment: Deployment, key: PublicKey, layout: Layout, admission: Admission
    ) -> None:
        self._key, self._layout, self._admission = key, layout, admission
        self._sources = sorted(deployment.sources)
        self._places = {source: place for place, source in enumerate(self._sources)}
        self.pairing = Pairing(deployment, self._sources)

    def make_round(self, encryptor: Encryptor, now: float) -> Checks:
        key, layout = self._key, self._layout
        number, standings = self._admission.start_round(self._sources, now)
        differences = self.pairing.pick(self._admission.unfused)
        rows = sum(len(each.directions) for each in differences)
        comparisons, columns, terms, start = [], [np.zeros((rows, 0))], [], 0
        for each in differences:
            into_place = np.eye(rows)[:, start : start + len(each.directions)]
            start += len(each.directions)
            for weights, measurements in _by_weight(each):
                columns.append(into_place @ weights)
                rows_of = zip(*(measurement.values for measurement in measurements), strict=True)
                terms += [Term.sum_of(key, row) for row in rows_of]
            columns.append(into_place * (BLINDING * np.sqrt(each.noise)))
            terms += [
                Term.known(key, layout, noise.gaussian(1.0, layout.lanes)) for _ in each.noise
            ]
            first, second = each.sources
            comparisons.append(
                Comparison(
                    (self._places[first], self._places[second]),
                    (self.pairing.jumps(first), self.pairing.jumps(second)),
                    each.directions,
                    ((1 + BLINDING**2) * each.noise + each.motion).tolist(),
                    each.spreads.tolist(),
                )
            )
        blocks = evaluate(key, layout, np.hstack(columns), terms, encryptor)[0] if rows else []
        return Checks(number, bytes(standings.values()), comparisons, blocks)

    def obey(self, verdict: Verdict) -> int:
        """Give the number of sources whose standing it has changed."""
        require(len(verdict.rulings) == len(self._sources) and max(verdict.rulings) <= max(Ruling))
        ruled = zip(self._sources, verdict.rulings, strict=True)
        return self._admission.obey(verdict.number, {source: Ruling(r) for source, r in ruled if r})


def _by_weight(difference: Difference) -> Iterable[tuple[Matrix, list[Measurement]]]:
    """Adding ciphertexts costs far less than multiplying each."""
    alike: dict[bytes, tuple[Matrix, list[Measurement]]] = {}
    for weights, measurement in difference.parts:
        alike.setdefault(weights.tobytes(), (weights, []))[1].append(measurement)
    return alike.values()


def taint(measurements: Iterable[Measurement], covariance: Matrix) -> Matrix:
    """Give a root of what to add to P. How far off the source was is not known here."""
    seen = (
        np.linalg.pinv(np.concatenate([m.observation.matrix for m in measurements])) * _TAINT_METRES
    )
    others = np.minimum(_TAINT_SIGMAS * np.sqrt(covariance.diagonal()), _TAINT_METRES)
    return np.hstack([seen, np.diag(others)])
