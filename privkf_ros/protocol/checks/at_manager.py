"""A manager checks its own members, in plaintext."""

import math

import numpy as np

from privkf_ros.crypto.keyring import QUERY
from privkf_ros.protocol.checks import wording
from privkf_ros.protocol.checks.admission import Admission
from privkf_ros.protocol.checks.difference import Difference
from privkf_ros.protocol.checks.evidence import Check, Offset
from privkf_ros.protocol.checks.holds import Holds
from privkf_ros.protocol.checks.judge import Judge
from privkf_ros.protocol.checks.pairing import Pairing
from privkf_ros.protocol.links.messages import Dispute, Ruling
from privkf_ros.protocol.links.party import Context
from privkf_ros.protocol.steps.clock_vote import Arrival
from privkf_ros.status import Reporter
from privkf_ros.text import listed

_LARGEST_GAP = 1e8  # metres; rounded up, it still fits a Dispute


class MemberChecks(Reporter):
    """To the aggregator, a change of members looks like a jump of the group's track."""

    def __init__(self, context: Context) -> None:
        self.jumps = 0
        self._deployment, self._status = context.deployment, context.status
        self._peers = context.peers
        self._members = sorted(self._deployment.groups[context.name])
        self._is_on = self._deployment.checks_members(context.name)
        self._judge = Judge()
        self._admission: Admission[float] = Admission(context.status, self._note_lone_jump)
        self._told, self._told_in_round = self._dispute(), 0
        self.start_again()

    def start_again(self) -> None:
        self._pairing: Pairing[float] = Pairing(self._deployment, self._members)
        self._holds: Holds[float] = Holds(self._deployment.model, self._status)

    def forget(self) -> None:
        """Trust every member again, from the next round on."""
        self._judge = Judge()

    def admit(self, arrivals: list[Arrival[float]], now: float) -> list[Arrival[float]]:
        """Give the reports to merge. A fault that this very step shows stays out of it."""
        fresh = [arrival for arrival in arrivals if not arrival.part.is_held]
        self._admission.note(fresh, now, can_check=self._is_on)
        if self._is_on:
            self._pairing.add(fresh, self._admission.interruptions)
            if self._pairing.is_due:
                self._run_round(now)
        if self._admission.take_breaks():
            self.jumps += 1
        return self._holds.screen(self._admission.fused(arrivals), now)

    def tell_query(self) -> None:
        """Send each change, and again with each greeting, so that a lost one is made up for."""
        has_greeted = self._peers.rounds != self._told_in_round
        self._told_in_round = self._peers.rounds
        if not self._is_on or not self._peers[QUERY].is_agreed:
            return
        before, self._told = self._told, self._dispute()
        if has_greeted or self._told != before:
            self._peers.send(QUERY, self._told)

    @property
    def left_out(self) -> list[str]:
        return sorted(self._judge.at_fault)

    def problems(self, now: float) -> list[str]:
        return wording.left_out_now(self._judge.at_fault, str, self._deployment.unit)

    def doubts(self) -> list[str]:
        gaps = {member: finding.gap for member, finding in self._judge.disputed.items()}
        doubts = wording.in_dispute(gaps, str, self._deployment.unit)
        if self._admission.has_only_left_out:
            doubts.append(wording.ONLY_LEFT_OUT)
        return doubts

    def figures(self, now: float) -> dict[str, str]:
        return {"left_out": listed(self.left_out)}

    def _dispute(self) -> Dispute:
        """The query has to widen its covariance. It is told the gap only to a factor of two."""
        disputed = self._judge.disputed
        gap = max((finding.gap for finding in disputed.values()), default=0.0)
        if gap:
            gap = 2.0 ** math.ceil(math.log2(min(gap, _LARGEST_GAP)))
        return Dispute(gap, bytes(member in disputed for member in self._members))

    def _run_round(self, now: float) -> None:
        judge = self._judge
        number, standings = self._admission.start_round(self._members, now)
        differences = self._pairing.pick(self._admission.unfused)
        for source in (source for each in differences for source in each.sources):
            judge.note_jumps(source, self._pairing.jumps(source), number)
        judge.review([_in_plain(number, each) for each in differences], standings, now)
        rulings = dict.fromkeys(judge.cleared, Ruling.CLEARED)
        rulings |= dict.fromkeys(judge.at_fault, Ruling.LEAVE_OUT)
        self._status.counts["checks"] += len(differences)
        self._status.counts["verdicts"] += self._admission.obey(number, rulings)
        for warning in wording.lasting_warnings(judge, str, now):
            self._status.warn(warning)

    def _note_lone_jump(self, member: str) -> None:
        if not self._deployment.checks_sources:  # else the other groups can vouch for it
            self._status.warn(wording.lone_jump(member))


def _in_plain(number: int, difference: Difference[float]) -> Check:
    values = sum(
        share.weight * share.selector @ share.reading.measurement.values
        for share in difference.shares
    )
    rows = zip(
        difference.directions.tolist(),
        np.ravel(values).tolist(),
        (difference.noise + difference.motion).tolist(),
        difference.spreads.tolist(),
        strict=True,
    )
    offsets = [
        Offset((tuple(direction), 0), value, variance, spread)
        for direction, value, variance, spread in rows
    ]
    return Check(number, difference.sources, offsets)
