"""A judge's findings in words, for the diagnostics of the party that has made them."""

from collections.abc import Callable, Iterable, Mapping

from privkf_ros.protocol.checks.judge import Finding, Judge
from privkf_ros.text import printable

# A dispute often ends in a verdict within a few rounds. Only a longer one names all its parties.
_LASTING = 1.0
_MAX_NAMED = 8

ONLY_LEFT_OUT = "only sources that are left out report; call privkf/reset to trust them again"

Name = Callable[[str], str]


def left_out_now(at_fault: Mapping[str, Finding], name: Name, unit: Name) -> list[str]:
    """Say who is left out, and how far off each is."""
    return [
        f"{name(source)} is left out: it disagrees with the others"
        + (f" by {finding.gap:.2f} {unit(source)}" if finding.gap else "")
        for source, finding in list(at_fault.items())[:_MAX_NAMED]
    ]


def in_dispute(gaps: Mapping[str, float], name: Name, unit: Name) -> list[str]:
    """Say who disagrees with no majority."""
    if not gaps:
        return []
    furthest = max(gaps, key=gaps.__getitem__)
    return [
        f"{_listed(map(name, gaps))} disagree by {gaps[furthest]:.2f} {unit(furthest)}, and no "
        "majority says who is right"
    ]


def lasting_warnings(judge: Judge, name: Name, now: float, *, leaves_out: bool = True) -> list[str]:
    """Give what stays on record after a fault has passed."""
    outcome = "was left out" if leaves_out else "was still fused, so the covariance was widened"
    warnings = [
        f"{name(source)} disagreed with the others, and {outcome}" for source in judge.at_fault
    ]
    if any(now - finding.since >= _LASTING for finding in judge.disputed.values()):
        names = _listed(map(name, judge.disputed))
        warnings.append(
            f"{names} disagreed with no majority, so the covariance was widened; check their "
            "frames and clocks"
        )
    return warnings


def lone_jump(source: str) -> str:
    """Give the warning for a jump that had to be followed."""
    return f"{source} jumped, and was followed, as no cross-check could tell whether it is right"


def _listed(names: Iterable[str]) -> str:
    *others, last = sorted(names)
    return printable(f"{', '.join(others)} and {last}" if others else f"{last} and another", 300)
