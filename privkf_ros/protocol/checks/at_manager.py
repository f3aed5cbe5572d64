"""A manager checks its own members, in plaintext."""

import math
from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np

from privkf_ros.deployment.settings import Deployment
from privkf_ros.protocol.checks import wording
from privkf_ros.protocol.checks.admission import Admission
from privkf_ros.protocol.checks.difference import Difference
from privkf_ros.protocol.checks.evidence import Check, Offset
from privkf_ros.protocol.checks.judge import Judge
from privkf_ros.protocol.checks.pairing import Pairing
from privkf_ros.protocol.links.messages import Dispute, Ruling
from privkf_ros.protocol.steps.clock_vote import Arrival


class MemberChecks:
    """To the aggregator, a change of members looks like a jump of the group's track."""

    def __init__(
        self,
        deployment: Deployment,
        members: Sequence[str],
        counts: Counter[str],
        dropped: Counter[str],
        warn: Callable[[str], None],
    ) -> None:
        self.jumps = 0
        self.judge = Judge()
        self._deployment, self._members = deployment, sorted(members)
        self._counts, self._warn = counts, warn
        self.is_on = deployment.cross_check and len(members) > 1
        self._admission = Admission(dropped, self._note_lone_jump)
        self.start_again()

    def start_again(self) -> None:
        self._pairing = Pairing(self._deployment, self._members)

    def forget(self) -> None:
        """Trust every member again, from the next round on."""
        self.judge = Judge()

    def doubts(self) -> list[str]:
        gaps = {member: finding.gap for member, finding in self.judge.disputed.items()}
        return (
            wording.in_dispute(gaps, str, self._deployment.unit)
            + [wording.ONLY_LEFT_OUT] * self._admission.has_only_left_out
        )

    def admit(self, arrivals: list[Arrival], now: float) -> list[Arrival]:
        """Give the reports to merge. A fault that this very step shows stays out of it."""
        self._admission.note(arrivals, now, can_check=self.is_on)
        if self.is_on:
            self._pairing.add(arrivals)
            if self._pairing.is_due:
                self._run_round(now)
        if self._admission.take_breaks():
            self.jumps += 1
        return self._admission.fused(arrivals)

    @property
    def dispute(self) -> Dispute:
        """The query has to widen its covariance. It is told the gap only to a factor of two."""
        gap = max((finding.gap for finding in self.judge.disputed.values()), default=0)
        members = bytes(member in self.judge.disputed for member in self._members)
        return Dispute(2.0 ** math.ceil(math.log2(min(gap, 1e8))) if gap else 0.0, members)

    def _run_round(self, now: float) -> None:
        number, standings = self._admission.start_round(self._members, now)
        differences, judge = self._pairing.pick(self._admission.unfused), self.judge
        for source in (source for each in differences for source in each.sources):
            judge.note_jumps(source, self._pairing.jumps(source), number)
        judge.review([_in_plain(number, each) for each in differences], standings, now)
        rulings = dict.fromkeys(judge.cleared, Ruling.CLEARED)
        rulings |= dict.fromkeys(judge.at_fault, Ruling.LEAVE_OUT)
        self._counts.update(checks=len(differences), verdicts=self._admission.obey(number, rulings))
        for warning in wording.lasting_warnings(judge, str, now):
            self._warn(warning)

    def _note_lone_jump(self, member: str) -> None:
        if not self._deployment.checks_sources:  # else the other groups can vouch for it
            self._warn(wording.lone_jump(member))


def _in_plain(number: int, difference: Difference) -> Check:
    values = sum(weights @ measurement.values for weights, measurement in difference.parts)
    rows = zip(
        difference.directions.tolist(),
        np.ravel(values).tolist(),
        (difference.noise + difference.motion).tolist(),
        difference.spreads.tolist(),
        strict=True,
    )
    return Check(
        number, difference.sources, [Offset((tuple(row), 0), *rest) for row, *rest in rows]
    )
