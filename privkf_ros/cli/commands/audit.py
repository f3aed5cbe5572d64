"""`privkf audit`."""

import argparse
import json
import textwrap
from dataclasses import asdict

from privkf_ros.cli.text_table import format_table
from privkf_ros.deployment.loader import load_deployment
from privkf_ros.deployment.settings import Deployment
from privkf_ros.privacy.audit import Audit, SourceVerdict, audit
from privkf_ros.privacy.audit_text import verdict, who_learns_what
from privkf_ros.privacy.guessing import lasting_sensors

AUDIT_VERSION = 1
_MAX_ROWS = 40


def run(arguments: argparse.Namespace) -> int:
    """Exit with 1 if the privacy that the deployment asks for cannot hold."""
    deployment = load_deployment(arguments.deployment)
    result = audit(deployment)
    if arguments.json:
        document = {
            "version": AUDIT_VERSION,
            "protocol": deployment.protocol,
            "holds": result.holds,
            "tolerates": result.tolerates,
            **asdict(result),
            "learns": who_learns_what(deployment, result),
            "verdict": verdict(deployment, result),
        }
        print(json.dumps(document, indent=2))
    else:
        print("\n\n".join(_sections(deployment, result)))
    return 0 if result.holds else 1


def _sections(deployment: Deployment, result: Audit) -> list[str]:
    kind = deployment.source_kind
    colluding = result.colluding or 0
    learns = [[who, what] for who, what in who_learns_what(deployment, result).items()]
    tests = [
        [f"the paper's: {result.paper_condition}", *_outcome(result.paper_tolerates, colluding)],
        [f"exact: each {kind}, each axis", *_outcome(result.exact_tolerates, colluding)],
    ]
    weakest = sorted(result.sources.items(), key=lambda item: item[1].colluders_to_expose_anything)
    sources = [
        [name, *_describe(each, deployment, deployment.unit(name))]
        for name, each in weakest[:_MAX_ROWS]
    ]
    if len(weakest) > _MAX_ROWS:
        sources.append([f"{len(weakest) - _MAX_ROWS} more", "", "no fewer; see --json", ""])
    cures = [f"To mend it: {'; '.join(result.cures)}."] if result.cures else []
    return [
        format_table(["Who", "Learns"], learns, wrap=62),
        format_table([f"Condition, with {colluding} colluding", "Result", "Tolerates"], tests),
        format_table(
            [kind.title(), "Result", "Colluders that expose it", "The query alone guesses it to"],
            sources,
            wrap=44,
        ),
        "\n".join(textwrap.fill(line, 100) for line in verdict(deployment, result) + cures),
    ]


def _outcome(tolerates: int, colluding: int) -> list[str]:
    amount = f"{tolerates} colluding" if tolerates >= 0 else "not even the query alone"
    return ["holds" if colluding <= tolerates else "FAILS", amount]


def _describe(source: SourceVerdict, deployment: Deployment, unit: str) -> list[str]:
    colluding = deployment.colluding
    counts = [f"{axis}: {count}" for axis, count in source.colluders_to_expose.items()]
    if source.colluders_to_expose_anything < min(source.colluders_to_expose.values()):
        counts.append(f"a combination: {source.colluders_to_expose_anything}")
    is_guarded = colluding is not None and not lasting_sensors(deployment)
    covered = "private" if is_guarded else "covered, not guarded"
    is_covered = source.colluders_to_expose_anything > (colluding or 0)
    colluders = ", ".join(counts)
    guesses = []
    if source.uncertainty_with_checks:
        guesses.append(f"{min(source.uncertainty_with_checks.values()):.2g} {unit}")
    if source.uncertainty_guaranteed:
        guesses.append(f"never under {min(source.uncertainty_guaranteed.values()):.2g} {unit}")
    if source.uncertainty_note:
        guesses.insert(1, source.uncertainty_note)
    return [
        covered if is_covered else "EXPOSED",
        colluders if source.exact else f"at least {colluders}",
        "; ".join(guesses),
    ]
