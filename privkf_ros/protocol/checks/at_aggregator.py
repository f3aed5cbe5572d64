"""The aggregator's part: it blinds differences that it cannot read, and obeys the verdicts."""

from collections.abc import Iterable

import numpy as np

from privkf_ros.crypto import noise
from privkf_ros.crypto.fixed_point import Layout
from privkf_ros.crypto.keyring import QUERY
from privkf_ros.crypto.linear_form import Term, evaluate
from privkf_ros.crypto.paillier import Ciphertext
from privkf_ros.errors import RejectedError
from privkf_ros.estimation.models import Matrix
from privkf_ros.privacy.margin import BLINDING
from privkf_ros.protocol.checks import wording
from privkf_ros.protocol.checks.admission import Admission
from privkf_ros.protocol.checks.difference import Difference
from privkf_ros.protocol.checks.holds import Holds
from privkf_ros.protocol.checks.pairing import Pairing
from privkf_ros.protocol.encrypted_state import EncryptedState
from privkf_ros.protocol.links.messages import (
    Checks,
    Comparison,
    EncryptedMeasurement,
    Ruling,
    Verdict,
    require,
)
from privkf_ros.protocol.links.party import Context
from privkf_ros.protocol.steps.clock_vote import Arrival
from privkf_ros.protocol.steps.guard import Guard
from privkf_ros.status import Reporter
from privkf_ros.text import listed

# A tainted state is taken to be off by this many metres along what the source at fault observes,
# and by this many standard deviations in everything else.
_TAINT_METRES, _TAINT_SIGMAS = 100.0, 5.0


class BlindChecks(Reporter):
    """Verdicts outlast a new start of the filter."""

    def __init__(self, context: Context, layout: Layout, guard: Guard) -> None:
        self._context, self._status = context, context.status
        self._layout, self._guard = layout, guard
        self._sources = sorted(context.deployment.sources)
        self._places = {source: place for place, source in enumerate(self._sources)}
        self._admission: Admission[Ciphertext] = Admission(context.status, self._note_lone_jump)
        self.start_again()

    def start_again(self) -> None:
        self._pairing: Pairing[Ciphertext] = Pairing(self._context.deployment, self._sources)
        self._holds: Holds[Ciphertext] = Holds(self._context.deployment.model, self._status)

    def admit(
        self, arrivals: list[Arrival[Ciphertext]], state: EncryptedState, now: float
    ) -> list[Arrival[Ciphertext]]:
        """Give the reports to fuse. The state forgets what a source at fault has told it."""
        query = self._context.peers[QUERY]
        can_check = (
            self._context.deployment.checks_sources
            and query.is_present(now)
            and query.revision.understands(Checks)
        )
        fresh = [arrival for arrival in arrivals if not arrival.part.is_held]
        self._admission.note(fresh, now, can_check=can_check)
        if can_check:
            self._pairing.add(fresh, self._admission.interruptions)
        self._guard.release(self._admission.unfused)
        held = self._holds.fused
        fused = self._holds.screen(self._admission.fused(arrivals), now)
        breaks = self._admission.take_breaks()
        if held and not self._holds.fused:  # the vehicle may have moved on meanwhile
            breaks.append(held)
        for arrival in breaks:
            state.widen(_taint(arrival.part.measurements, state.covariance.matrix))
        return fused

    @property
    def rests_on_a_hold(self) -> bool:
        return self._holds.fused is not None

    @property
    def are_due(self) -> bool:
        return self._pairing.is_due

    def send_round(self, now: float) -> None:
        try:
            with np.errstate(all="ignore"):
                checks = self._make_round(now)
        except (RejectedError, np.linalg.LinAlgError):
            self._status.drop("cannot_check")
            return
        self._status.counts["checks"] += len(checks.comparisons)
        self._context.peers.send(QUERY, checks)

    def obey(self, verdict: Verdict) -> None:
        require(len(verdict.rulings) == len(self._sources))
        require(max(verdict.rulings) <= max(Ruling))
        ruled = zip(self._sources, verdict.rulings, strict=True)
        rulings = {source: Ruling(ruling) for source, ruling in ruled if ruling != Ruling.NONE}
        self._status.counts["verdicts"] += self._admission.obey(verdict.number, rulings)

    def figures(self, now: float) -> dict[str, str]:
        return {"left_out": listed(self._admission.left_out)}

    def _make_round(self, now: float) -> Checks:
        number, standings = self._admission.start_round(self._sources, now)
        differences = self._pairing.pick(self._admission.unfused)
        comparisons = [self._public_part(each) for each in differences]
        return Checks(number, bytes(standings.values()), comparisons, self._blinded(differences))

    def _public_part(self, difference: Difference[Ciphertext]) -> Comparison:
        first, second = difference.sources
        variances = (1 + BLINDING**2) * difference.noise + difference.motion
        return Comparison(
            (self._places[first], self._places[second]),
            (self._pairing.jumps(first), self._pairing.jumps(second)),
            difference.directions,
            variances.tolist(),
            difference.spreads.tolist(),
        )

    def _blinded(self, differences: list[Difference[Ciphertext]]) -> list[Ciphertext]:
        """Compute all the differences as one vector, and add noise that hides single readings."""
        key, layout = self._context.key, self._layout
        rows = sum(len(each.directions) for each in differences)
        if not rows:
            return []
        columns, terms, start = [], [], 0
        for each in differences:
            end = start + len(each.directions)
            into_place = np.eye(rows)[:, start:end]
            start = end
            for weights, measurements in _by_weight(each):
                columns.append(into_place @ weights)
                by_row = zip(*(measurement.values for measurement in measurements), strict=True)
                terms += [Term.sum_of(key, row) for row in by_row]
            columns.append(into_place * (BLINDING * np.sqrt(each.noise)))
            draws = [noise.gaussian(1.0, layout.lanes) for _ in each.noise]
            terms += [Term.known(key, layout, draw) for draw in draws]
        blocks, _ = evaluate(key, layout, np.hstack(columns), terms, self._context.encryptor)
        return blocks

    def _note_lone_jump(self, source: str) -> None:
        deployment = self._context.deployment
        if deployment.checks_sources or not deployment.groups:  # else its manager does
            self._status.warn(wording.lone_jump(source))


def _by_weight(
    difference: Difference[Ciphertext],
) -> Iterable[tuple[Matrix, list[EncryptedMeasurement]]]:
    """Adding ciphertexts costs far less than multiplying each."""
    alike: dict[bytes, tuple[Matrix, list[EncryptedMeasurement]]] = {}
    for weights, measurement in difference.parts:
        _, measurements = alike.setdefault(weights.tobytes(), (weights, []))
        measurements.append(measurement)
    return alike.values()


def _taint(measurements: Iterable[EncryptedMeasurement], covariance: Matrix) -> Matrix:
    """Give a root of what to add to P. How far off the source was is not known here."""
    observed = np.concatenate([each.observation.matrix for each in measurements])
    seen = np.linalg.pinv(observed) * _TAINT_METRES
    others = np.minimum(_TAINT_SIGMAS * np.sqrt(covariance.diagonal()), _TAINT_METRES)
    return np.hstack([seen, np.diag(others)])
