"""Find the source that disagrees with others that agree. With no such majority, name them all."""

import math
from collections import Counter, defaultdict, deque
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

from privkf_ros.protocol.checks.evidence import Axis, Check, Fit, explained_by_each, runs, worst_run
from privkf_ros.protocol.links.messages import Standing

_KEPT = 32  # checks of each source
# One source is blamed only if its fault explains the checks this much better than any other's.
_DECISIVE = 9.0
_RECENT_ROUNDS = 3
# Checks that have to agree: to end a finding, and to clear a jump.
_TO_RETURN, _TO_CLEAR = 8, 3
_CLEAR_BELOW = 2.0  # standard deviations beyond the allowance
# A finding ends only once checks show that the offset has gone. By this many of their standard
# deviations, it has to be within the allowance, or within this share of what was found.
_SURELY, _SHARE_OF_FINDING = 2.5, 1 / 3
_LEAST_SECONDS_OUT = 1.0
# An axis counts if it has this share of the largest offset.
_SHARE_OF_OFFSET = 0.5
# Two offsets are the same fault if they differ by less than this share of the larger.
_SAME_OFFSET = 0.6
_LATEST_CHECKS = 2


@dataclass(repr=False)
class Finding:
    """A source is `gap` metres from others, along the axes of `offset`, as it was first found."""

    since: float
    gap: float = 0.0
    offset: Mapping[Axis, float] = field(default_factory=dict)
    size: float = 0.0  # as it was first found, in units of the allowance
    opponents: set[str] = field(default_factory=set)


class Judge:
    """Compares source with source, never with the filter, which follows the most precise one."""

    def __init__(self) -> None:
        self.at_fault: dict[str, Finding] = {}
        self.disputed: dict[str, Finding] = {}
        self.cleared: set[str] = set()  # of those that have jumped
        self._checks: dict[str, deque[Check]] = defaultdict(lambda: deque(maxlen=_KEPT))
        self._valid_from: dict[str, int] = defaultdict(int)  # a round
        self._jumps: dict[str, int] = {}
        self._standings: Mapping[str, Standing] = {}
        self._set_aside: Collection[str] = ()

    def note_jumps(self, source: str, jumps: int, number: int) -> None:
        """What was found before a jump says nothing of where the source is now."""
        if self._jumps.setdefault(source, jumps) != jumps:
            self._jumps[source], self._valid_from[source] = jumps, number

    def set_aside(self, sources: Collection[str]) -> None:
        """Take sources that are left out for another reason to be no witnesses."""
        self._set_aside = sources
        for source in sources:
            self._end_disputes_with(source)

    def review(
        self, checks: Sequence[Check], standings: Mapping[str, Standing], now: float
    ) -> None:
        """Take one round."""
        self._standings = standings
        self.cleared = {source for source in self.cleared if standings[source] == Standing.DOUBTFUL}
        for check in checks:
            for source in check.sources:
                self._checks[source].appendleft(check)
        involved = list(dict.fromkeys(source for check in checks for source in check.sources))
        for source in involved:
            if source in self.at_fault:
                self._reconsider(source, self.at_fault, now)
            elif standings[source] == Standing.DOUBTFUL:
                self._consider_jump(source, now)
            elif source in self.disputed:
                self._reconsider(source, self.disputed, now)
        while self._blame_one([source for source in involved if self._is_trusted(source)], now):
            pass

    def _blame_one(self, sources: list[str], now: float) -> bool:
        worst = [worst_run(source, self._evidence(source)) for source in sources]
        if not any(extent.alarm >= 1 for extent, _ in worst):
            return False
        extent, run = max(worst, key=lambda each: each[0].alarm)
        since = {
            source: [check for check in self._evidence(source) if check.round >= run[-1].round]
            for source in dict.fromkeys(source for check in run for source in check.sources)
        }
        fits = {source: Fit(source, checks) for source, checks in since.items()}
        checks = {check for own in since.values() for check in own}
        # The whole run has the least noise, but its end shows a growing fault best.
        recent = {check for check in checks if check.round > run[0].round - _RECENT_ROUNDS}
        explanations = [_best_explanations(since, each, extent.axes) for each in (checks, recent)]
        rivals = min(explanations, key=len)
        if len(rivals) == 1 and self._is_outnumbered(best := fits[min(rivals)]):
            self._convict(best, now)
            return True
        parties = rivals if len(rivals) > 1 else set(fits)
        for source in parties:
            finding = self.disputed.setdefault(source, Finding(now))
            finding.opponents |= parties - {source}
            self._measure(finding, fits[source])
        return False

    def _is_outnumbered(self, fit: Fit) -> bool:
        """Those that were left out for the same offset are on its side."""
        allies = [each for each in self.at_fault.values() if _has_same_offset(each, fit)]
        others = [
            source
            for source, standing in self._standings.items()
            if standing == Standing.FUSED and source != fit.source and self._is_trusted(source)
        ]
        return len(others) > 1 + len(allies)

    def _consider_jump(self, source: str, now: float) -> None:
        """Its own jump speaks against it, so one witness is enough."""
        evidence = self._evidence(source)
        extent, run = worst_run(source, evidence)
        if extent.alarm >= 1 and not any(check.partner(source) in self.disputed for check in run):
            self._convict(Fit(source, run), now)
        elif len(evidence) >= _TO_CLEAR and extent.excess < _CLEAR_BELOW:
            self.cleared.add(source)

    def _reconsider(self, source: str, findings: dict[str, Finding], now: float) -> None:
        finding = findings[source]
        evidence = self._evidence(source)
        recent, is_enough = _on_its_axes(finding, evidence)
        fit = Fit(source, recent)
        if fit.extent.excess > _CLEAR_BELOW or worst_run(source, recent)[0].alarm >= 1:
            self._measure(finding, fit)
        elif is_enough and now - finding.since >= _LEAST_SECONDS_OUT:
            agreeing = _agreeing(finding, source, evidence, len(recent))
            if agreeing:
                del findings[source]
                self._valid_from[source] = agreeing[-1].round

    def _convict(self, fit: Fit, now: float) -> None:
        self.at_fault[fit.source] = finding = Finding(now)
        self._measure(finding, fit)
        self.cleared.discard(fit.source)
        self._end_disputes_with(fit.source)

    def _measure(self, finding: Finding, fit: Fit) -> None:
        """A mean lags behind an offset that grows or turns, so the last checks count too."""
        latest = [Fit(fit.source, [check]) for check in self._evidence(fit.source)[:_LATEST_CHECKS]]
        beyond = [each for each in latest if each.extent.excess > 0]
        finding.gap = max(each.distance for each in [fit, *beyond])
        finding.size = finding.size or fit.extent.size
        finding.offset = {**fit.offset, **finding.offset}

    def _end_disputes_with(self, source: str) -> None:
        self.disputed.pop(source, None)
        for other, finding in list(self.disputed.items()):
            finding.opponents.discard(source)
            if not finding.opponents:
                del self.disputed[other]

    def _evidence(self, source: str) -> list[Check]:
        return [
            check
            for check in self._checks[source]
            if check.round >= self._valid_from[source]
            and check.round >= self._valid_from[partner := check.partner(source)]
            and self._is_trusted(partner)
        ]

    def _is_trusted(self, source: str) -> bool:
        is_doubtful = self._standings.get(source) == Standing.DOUBTFUL
        return not (is_doubtful or source in self.at_fault or source in self._set_aside)


def _has_same_offset(finding: Finding, fit: Fit) -> bool:
    if not finding.offset:
        return False
    offset = fit.offset
    apart = math.hypot(*(offset.get(axis, 0) - value for axis, value in finding.offset.items()))
    return apart < _SAME_OFFSET * max(fit.distance, math.hypot(*finding.offset.values()))


def _best_explanations(suspects: Collection[str], checks: set[Check], axes: list[Axis]) -> set[str]:
    explained = explained_by_each(checks, axes)
    scores = {source: explained.get(source, 0.0) for source in suspects}
    return {source for source in scores if scores[source] >= max(scores.values()) - _DECISIVE}


def _agreeing(finding: Finding, source: str, evidence: list[Check], least: int) -> list[Check]:
    """Give the last checks if they show that the offset has gone. Mere noise shows nothing."""
    bound = max(1, _SHARE_OF_FINDING * finding.size)
    for extent in [Fit(source, evidence[:least]).extent, *runs(source, evidence)]:
        has_gone = extent.size + _SURELY * extent.error < bound
        seems_gone = extent.size + extent.error < 1 or extent.size < _SURELY * extent.error
        if extent.checks == _KEPT:  # waiting would show no more
            has_gone = has_gone or seems_gone
        if extent.checks >= least and has_gone:
            return evidence[: extent.checks]
    return []


def _on_its_axes(finding: Finding, evidence: list[Check]) -> tuple[list[Check], bool]:
    """Give the last checks, as many as it takes to see each axis of the finding often enough."""
    largest = max(map(abs, finding.offset.values()), default=0)
    axes = [axis for axis, off in finding.offset.items() if abs(off) > _SHARE_OF_OFFSET * largest]
    missing = Counter(dict.fromkeys(axes, _TO_RETURN))
    for count, check in enumerate(evidence, 1):
        missing -= Counter(offset.axis for offset in check.offsets)
        if count >= _TO_RETURN and not missing:
            return evidence[:count], True
    return evidence[:_TO_RETURN], False
