"""The query's part: it judges the blinded checks, and widens what it publishes while in doubt."""

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import TypeVar

import numpy as np

from privkf_ros.deployment.settings import VELOCITY, Deployment
from privkf_ros.estimation.models import UNKNOWN_STD, Matrix
from privkf_ros.protocol.checks import wording
from privkf_ros.protocol.checks.evidence import Check, Offset
from privkf_ros.protocol.checks.judge import Finding, Judge
from privkf_ros.protocol.links.messages import Checks, Dispute, Ruling, Standing, Verdict, require
from privkf_ros.text import printable

# Each change of a verdict tells the aggregator something, so there are no more than these: at once,
# and for each second. Half of the first are kept for leaving sources out.
MAX_CHANGES, CHANGES_PER_SECOND = 8, 2.0

_Found = TypeVar("_Found")


class Review:
    """A source that is in doubt, but still fused, widens the covariance by its distance."""

    def __init__(
        self, deployment: Deployment, counts: Counter[str], warn: Callable[[str], None]
    ) -> None:
        self._deployment, self._counts, self._warn = deployment, counts, warn
        self._sources = sorted(deployment.sources)
        self._judge = Judge()
        self._standings: Mapping[str, Standing] = {}
        self._rulings: dict[str, Ruling] = {}
        self._round = 0  # our own count, as the aggregator's starts again with it
        self._disputes: dict[str, Dispute] = {}  # within groups
        self._changes_left, self._ruled_at = float(MAX_CHANGES), -math.inf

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

    def rule(self, checks: Checks, rows: Sequence[Sequence[float]], now: float) -> Verdict:
        """Judge a round from its decrypted rows."""
        require(
            len(checks.standings) == len(self._sources) and max(checks.standings) <= max(Standing)
        )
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
        self._change_rulings(
            wanted | dict.fromkeys([*judge.at_fault, *divided], Ruling.LEAVE_OUT), now
        )
        self._counts["checks"] += len(checks.comparisons)
        for warning in wording.lasting_warnings(judge, self._name, now):
            self._warn(warning)
        return Verdict(
            checks.number, bytes(self._rulings.get(s, Ruling.NONE) for s in self._sources)
        )

    def widened(self, covariance: Matrix, lanes: int) -> Matrix:
        """Add to each state's variance what a bias of the whole gap would move it by."""
        if not (self._judge.disputed or self._judge.at_fault or self._disputes):
            return covariance
        gaps: dict[tuple[float, ...], float] = {}
        findings = [
            *self._still_fused(self._judge.disputed).values(),
            *self._still_fused(self._judge.at_fault).values(),
        ]
        for finding in findings:
            for direction, _ in finding.offset:
                gaps[direction] = max(gaps.get(direction, 0), finding.gap)
        model = self._deployment.model
        for group, dispute in self._still_fused(self._disputes).items():
            has_velocity = any(
                s.input.measures == VELOCITY for s in self._deployment.members(group)
            )
            for state in model.position + model.velocity * has_velocity:
                direction = tuple(np.eye(len(covariance))[state // lanes])
                gaps[direction] = max(gaps.get(direction, 0), dispute.gap)
        widened = covariance
        for direction, gap in gaps.items():
            if (
                len(direction) == len(covariance)
                and (variance := direction @ covariance @ direction) > 0
            ):
                moved = (
                    np.abs(gap * covariance @ direction).clip(0, UNKNOWN_STD * variance) / variance
                )
                moved = np.maximum(moved, self._carried(covariance, direction, gap, lanes))
                widened = widened + np.diag(moved**2)
        return widened

    def _carried(
        self, covariance: Matrix, direction: tuple[float, ...], gap: float, lanes: int
    ) -> Matrix:
        """Give how far a velocity's bias moves the position in the time that the filter recalls."""
        model, step = self._deployment.model, 1 / self._deployment.rate
        noise = min(model.process_noise, default=0.0)
        carried = np.zeros(len(covariance))
        for position, velocity in zip(model.position, model.velocity, strict=False):
            p, v = position // lanes, velocity // lanes
            if direction[v] and not direction[p]:
                # The position's variance is what it grows by in that time.
                growth = covariance[v, v] * step + noise * step**2 / 12
                seconds = covariance[p, p] / max(growth, 1e-30)
                carried[p] = min(gap * abs(direction[v]) * seconds, UNKNOWN_STD)
        return carried

    def problems(self) -> list[str]:
        divided = [
            group for group in self._disputes if group not in self._still_fused(self._disputes)
        ]
        return wording.left_out_now(self._judge, self._name, self._deployment.unit) + [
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
            if (
                ruling != before
                and self._changes_left >= 1 + (ruling != Ruling.LEAVE_OUT) * MAX_CHANGES / 2
            ):
                self._changes_left -= 1
                self._counts["verdicts"] += 1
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
