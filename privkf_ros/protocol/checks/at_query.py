"""The query's part: it judges the blinded checks, and widens what it publishes while in doubt."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import TypeVar

import numpy as np

from privkf_ros.deployment.settings import VELOCITY, Deployment
from privkf_ros.estimation.models import Matrix
from privkf_ros.protocol.checks import wording
from privkf_ros.protocol.checks.evidence import Check, Direction, Offset
from privkf_ros.protocol.checks.judge import Finding, Judge
from privkf_ros.protocol.checks.widening import widen
from privkf_ros.protocol.links.messages import Checks, Dispute, Ruling, Standing, Verdict, require
from privkf_ros.status import Reporter, Status
from privkf_ros.text import listed, printable

# Each change of a verdict tells the aggregator something, so there are no more than these: at once,
# and for each second.
MAX_CHANGES, CHANGES_PER_SECOND = 8, 2.0
_RESERVED_FOR_LEAVING_OUT = MAX_CHANGES / 2

_Found = TypeVar("_Found")


class Review(Reporter):
    """A source that is in doubt, but still fused, widens the covariance by its distance."""

    def __init__(self, deployment: Deployment, status: Status) -> None:
        self._deployment, self._status = deployment, status
        self._sources = sorted(deployment.sources)
        self._judge = Judge()
        self._standings: dict[str, Standing] = {}
        self._rulings: dict[str, Ruling] = {}
        self._round = 0  # our own count, as the aggregator's starts again with it
        self._disputes: dict[str, Dispute] = {}  # within groups
        self._changes_left, self._ruled_at = float(MAX_CHANGES), -math.inf
        self._may_change = True

    @property
    def left_out(self) -> list[str]:
        return sorted(s for s, ruling in self._rulings.items() if ruling == Ruling.LEAVE_OUT)

    def forget(self) -> None:
        self._judge, self._disputes = Judge(), {}

    def note_dispute(self, group: str, dispute: Dispute) -> None:
        require(len(dispute.members) == len(self._deployment.groups[group]))
        self._disputes.pop(group, None)
        if dispute.gap:
            self._disputes[group] = dispute

    def note_fused(self, sources: Iterable[str]) -> None:
        """Take the proofs' word for who is fused, over the aggregator's."""
        if self._standings:
            self._standings.update(dict.fromkeys(sources, Standing.FUSED))

    def rule(
        self, checks: Checks, rows: Sequence[Sequence[float]], now: float, *, may_change: bool
    ) -> Verdict:
        """Judge a round from its decrypted rows. Unless it `may_change`, the rulings stay."""
        require(len(checks.standings) == len(self._sources))
        require(max(checks.standings) <= max(Standing))
        standings = dict(zip(self._sources, map(Standing, checks.standings), strict=True))
        judge = self._judge
        if not self._standings:  # what an earlier run of the query has found still holds
            left_out = [s for s, standing in standings.items() if standing == Standing.LEFT_OUT]
            judge.at_fault |= {source: Finding(now) for source in left_out}
            self._rulings = dict.fromkeys(left_out, Ruling.LEAVE_OUT)
        self._standings = standings
        divided = [group for group in self._disputes if self._can_do_without(group)]
        judge.set_aside(divided)
        judge.review(self._read(checks, rows), standings, now)
        wanted = dict.fromkeys(judge.cleared, Ruling.CLEARED)
        wanted |= dict.fromkeys([*judge.at_fault, *divided], Ruling.LEAVE_OUT)
        self._may_change = may_change
        if may_change:
            self._change_rulings(wanted, now)
        self._status.counts["checks"] += len(checks.comparisons)
        for warning in wording.lasting_warnings(judge, self._name, now, leaves_out=may_change):
            self._status.warn(warning)
        rulings = bytes(self._rulings.get(source, Ruling.NONE) for source in self._sources)
        return Verdict(checks.number, rulings)

    def widened(self, covariance: Matrix, lanes: int) -> Matrix:
        if not (self._judge.disputed or self._judge.at_fault or self._disputes):
            return covariance
        return widen(covariance, self._gaps(len(covariance), lanes), self._deployment, lanes)

    def _gaps(self, rows: int, lanes: int) -> dict[Direction, float]:
        """Give how far off a source that is still fused may be, along each direction."""
        gaps: dict[Direction, float] = {}
        findings = [
            *self._still_fused(self._judge.disputed).values(),
            *self._still_fused(self._judge.at_fault).values(),
        ]
        for finding in findings:
            for direction, _ in finding.offset:
                gaps[direction] = max(gaps.get(direction, 0), finding.gap)
        model = self._deployment.model
        for group, dispute in self._still_fused(self._disputes).items():
            states = model.position
            if any(each.input.measures == VELOCITY for each in self._deployment.members(group)):
                states += model.velocity
            for state in states:
                direction = tuple(np.eye(rows)[state // lanes])
                gaps[direction] = max(gaps.get(direction, 0), dispute.gap)
        return gaps

    def problems(self, now: float) -> list[str]:
        divided = [
            group for group in self._disputes if group not in self._still_fused(self._disputes)
        ]
        at_fault = self._judge.at_fault
        if not self._may_change:
            at_fault = {source: at_fault[source] for source in self.left_out if source in at_fault}
        return wording.left_out_now(at_fault, self._name, self._deployment.unit) + [
            f"{self._name(group)} is left out: its members disagree" for group in divided
        ]

    def doubts(self) -> list[str]:
        judge, doubts, unit = self._judge, [], self._deployment.unit
        if self._still_fused(judge.disputed):
            doubts += wording.in_dispute(
                {s: f.gap for s, f in judge.disputed.items()}, self._name, unit
            )
        for group, dispute in self._still_fused(self._disputes).items():
            members = zip(sorted(self._deployment.groups[group]), dispute.members, strict=True)
            doubts += wording.in_dispute(
                {name: dispute.gap for name, is_in in members if is_in} or {group: dispute.gap},
                str,
                unit,
            )
        doubts += [
            f"{self._name(s)} disagrees, and is still fused"
            for s in self._still_fused(judge.at_fault)
        ]
        doubts = [f"{doubt}: the covariance is widened" for doubt in doubts]
        if self.left_out and Standing.FUSED not in self._standings.values():
            doubts.append(wording.ONLY_LEFT_OUT)
        return doubts

    def figures(self, now: float) -> dict[str, str]:
        return {"left_out": listed(self.left_out)}

    def _read(self, checks: Checks, rows: Sequence[Sequence[float]]) -> list[Check]:
        values, read = iter(rows), []
        self._round += 1
        for each in checks.comparisons:
            first, second = (self._sources[place] for place in each.sources)
            for source, jumps in zip((first, second), each.jumps, strict=True):
                self._judge.note_jumps(source, jumps, self._round)
            axes = zip(each.directions.tolist(), each.variances, each.spreads, strict=True)
            offsets = [
                Offset((tuple(direction), lane), value, variance, spread)
                for direction, variance, spread in axes
                for lane, value in enumerate(next(values))
            ]
            read.append(Check(self._round, (first, second), offsets))
        return read

    def _change_rulings(self, wanted: Mapping[str, Ruling], now: float) -> None:
        earned = (now - self._ruled_at) * CHANGES_PER_SECOND
        self._changes_left, self._ruled_at = min(self._changes_left + earned, MAX_CHANGES), now
        for source in dict.fromkeys([*wanted, *self._rulings]):
            ruling, before = wanted.get(source, Ruling.NONE), self._rulings.get(source, Ruling.NONE)
            if ruling == before:
                continue
            if before == Ruling.CLEARED and self._standings[source] != Standing.DOUBTFUL:
                before = self._rulings[source] = Ruling.NONE  # it has been obeyed: no news
            reserve = 0 if ruling is Ruling.LEAVE_OUT else _RESERVED_FOR_LEAVING_OUT
            if ruling != before and self._changes_left >= 1 + reserve:
                self._changes_left -= 1
                self._status.counts["verdicts"] += 1
                self._rulings[source] = ruling

    def _still_fused(self, found: Mapping[str, _Found]) -> dict[str, _Found]:
        return {
            s: each
            for s, each in found.items()
            if self._standings.get(s, Standing.FUSED) == Standing.FUSED
        }

    def _can_do_without(self, group: str) -> bool:
        """Tell whether groups that are at one with themselves see all that this one does."""
        deployment = self._deployment

        def axes(source: str) -> set[tuple[float, ...]]:
            return {row for sensor in deployment.members(source) for row in sensor.observation}

        sound = [
            source
            for source, standing in self._standings.items()
            if standing == Standing.FUSED
            and source not in self._disputes
            and source not in self._judge.at_fault
        ]
        return axes(group) <= {axis for source in sound for axis in axes(source)}

    def _name(self, source: str) -> str:
        members = self._deployment.groups.get(source)
        return f"{source} ({printable(', '.join(members))})" if members else source
