"""The aggregator's part: it blinds differences that it cannot read, and obeys the verdicts."""

import numpy as np

from privkf_ros.crypto.fixed_point import Layout
from privkf_ros.crypto.keyring import QUERY
from privkf_ros.errors import RejectedError
from privkf_ros.protocol.checks import wording
from privkf_ros.protocol.checks.admission import Admission
from privkf_ros.protocol.checks.blinding import blinded_sum, blinded_variances
from privkf_ros.protocol.checks.difference import Difference
from privkf_ros.protocol.checks.holds import Holds
from privkf_ros.protocol.checks.pairing import Pairing
from privkf_ros.protocol.links.messages import Checks, Comparison, Ruling, Verdict, require
from privkf_ros.protocol.links.party import Context
from privkf_ros.protocol.proofs.at_aggregator import Prover
from privkf_ros.protocol.proofs.supply import Row
from privkf_ros.protocol.steps.clock_vote import Arrival
from privkf_ros.protocol.steps.guard import Guard
from privkf_ros.status import Reporter
from privkf_ros.text import listed


class BlindChecks(Reporter):
    """Verdicts outlast a new start of the filter."""

    def __init__(self, context: Context, layout: Layout, guard: Guard[Row], prover: Prover) -> None:
        self._context, self._status = context, context.status
        self._layout, self._guard = layout, guard
        self._sources = sorted(context.deployment.sources)
        self._places = {source: place for place, source in enumerate(self._sources)}
        self._admission: Admission[Row] = Admission(context.status, self._note_lone_jump)
        self.start_again(prover)

    def start_again(self, prover: Prover) -> None:
        self._prover = prover
        self._pairing: Pairing[Row] = Pairing(self._context.deployment, self._sources)
        self._holds: Holds[Row] = Holds(self._context.deployment.model, self._status)

    def admit(
        self, arrivals: list[Arrival[Row]], now: float
    ) -> tuple[list[Arrival[Row]], list[Arrival[Row]]]:
        """Give the reports to fuse, and one of each source whose word the state should forget."""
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
        return fused, breaks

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
        self._prover.send_journal(now)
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
        blocks = []
        if differences:
            total = blinded_sum(self._context.key, self._layout, differences)
            total = self._prover.note_round(number, differences, total)
            blocks = total.encrypt(self._context.key, self._context.encryptor)
        return Checks(number, bytes(standings.values()), comparisons, blocks, self._prover.run)

    def _public_part(self, difference: Difference[Row]) -> Comparison:
        first, second = difference.sources
        return Comparison(
            (self._places[first], self._places[second]),
            (self._pairing.jumps(first), self._pairing.jumps(second)),
            difference.directions,
            blinded_variances(difference).tolist(),
            difference.spreads.tolist(),
        )

    def _note_lone_jump(self, source: str) -> None:
        deployment = self._context.deployment
        if deployment.checks_sources or not deployment.groups:  # else its manager does
            self._status.warn(wording.lone_jump(source))
