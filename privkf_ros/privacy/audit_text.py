"""An audit in words."""

from privkf_ros.deployment.anchors import undetermined
from privkf_ros.deployment.settings import Deployment
from privkf_ros.privacy.audit import Audit
from privkf_ros.privacy.guard_rule import ONLY_SIMULTANEOUS
from privkf_ros.privacy.guessing import lasting_sensors
from privkf_ros.privacy.proof_text import cheat_learns, on_proofs, wants_proofs
from privkf_ros.text import printable

_PACE = "how far overload has slowed the sensors"
_PUBLIC = "covariances, stamps, and who reports"


def who_learns_what(deployment: Deployment, result: Audit) -> dict[str, str]:
    """Say what each party, and each of the paper's coalitions, learns."""
    kind = deployment.source_kind
    learns = {"a sensor": f"its own measurements; {_PACE}"}
    if deployment.groups:
        learns["a manager"] = f"its own group's measurements and rates; the estimate; {_PACE}"
        if solved := _exposed(result, 1):
            learns["a manager"] += f"; one group alone can solve for {solved}"
    learns |= {
        "the aggregator": _aggregator_learns(deployment),
        "an aggregator that cheats": cheat_learns(deployment),
        "the query": _query_learns(deployment, result),
        "a listener": "who sends to whom, when, and how many bytes; so when a sample is skipped",
        "the host of a Zenoh endpoint": "what a listener does; namespaces and network addresses",
    }
    learns |= (
        _group_coalitions(deployment, result)
        if deployment.groups
        else _sensor_coalitions(deployment)
    )
    learns[f"the query with {kind}s (query coalition)"] = _query_coalition(deployment, result)
    learns["the query with the aggregator"] = f"every {kind}'s input: this is not defended"
    return learns


def _aggregator_learns(deployment: Deployment) -> str:
    kind = deployment.source_kind
    facts = [
        f"the model, each {kind}'s H and R, {_PUBLIC}",
        "from a mean's age and count, when a fast sensor has skipped a sample",
        "frames' names",
        f"when a {kind}'s track jumps, or is held",
        f"the rate that each {kind} offers",
        "how far an overloaded query wants the sensors slowed",
    ]
    if deployment.model.room:
        facts.append("where the anchors are, and when one drops a wild range")
    if deployment.datum:
        facts.append("the datum")
    if deployment.checks_sources:
        facts.append(f"from verdicts, which {kind} is at fault, and when")
        facts.append("so something of the place or the speed, if a fault depends on those")
    facts.append("no value")
    return "; ".join(facts)


def _query_learns(deployment: Deployment, result: Audit) -> str:
    kind = deployment.source_kind
    facts = [
        "the estimate and its covariance",
        "when each state was last measured, and whether a position is held",
        "the rate that the sensors offer",
        _PACE,
    ]
    if lasting_sensors(deployment):
        facts.append("how much of the covariance comes from errors that last")
    if deployment.orientation:
        facts.append(f"the attitude from {deployment.orientation}")
    solved = _exposed(result, 0)
    facts.append(f"it can solve for {solved}" if solved else f"no single {kind}'s input")
    if wants_proofs(deployment):
        facts.append("from proofs, each report's stamp, H, R, age and count, and which are fused")
    if deployment.checks_sources:
        facts.append(
            f"from cross-checks, who reports, each {kind}'s H and R, and blinded differences of "
            "their readings"
        )
    if any(map(deployment.checks_members, deployment.groups)):
        facts.append("which members of a group are at odds, and roughly how far")
    facts.append(
        f"over Zenoh, which {kind} is away, withheld or off the clock, and frames that differ"
    )
    return "; ".join(facts)


def _group_coalitions(deployment: Deployment, result: Audit) -> dict[str, str]:
    together = "there is only one"
    if len(result.sources) > 1:
        needed = max(result.exact_tolerates + 1, 1)
        together = f"the estimate, so {needed} of them can solve for {_exposed(result, needed)}"
    with_aggregator = "what those groups learn, and everyone's H and R"
    if deployment.colluding is not None:
        unproved = "while estimates are not proved, " if wants_proofs(deployment) else ""
        with_aggregator += f"; {unproved}the guard's noise too, so no margin holds against them"
    return {
        "groups together, without the query": together,
        "the aggregator with groups (cloud coalition)": with_aggregator,
    }


def _sensor_coalitions(deployment: Deployment) -> dict[str, str]:
    together = "nothing beyond their own measurements"
    if deployment.model.room:
        together += "; from three anchors' ranges, the position"
    with_aggregator = "no other sensor's measurement, and no estimate"
    return {
        "sensors together (sensor coalition)": together,
        "the aggregator with sensors (cloud coalition)": with_aggregator,
    }


def _query_coalition(deployment: Deployment, result: Audit) -> str:
    if len(result.sources) == 1:
        secret = "its local estimate" if deployment.groups else "its measurements"
        return f"there is one {deployment.source_kind}, and the estimate gives away {secret}"
    needed = result.exact_tolerates + 1
    if needed == 0:
        return f"it needs none of them to solve for {_exposed(result, 0)}"
    return f"{needed} of them can solve for {_exposed(result, needed)}"


def verdict(deployment: Deployment, result: Audit) -> list[str]:
    """Sum up in a few sentences."""
    kind = deployment.source_kind
    lines = on_proofs(deployment)
    if result.exact_tolerates < 0:
        lines.append(f"The query alone can solve for {_exposed(result, 0)}.")
    elif result.tolerates < 0:
        lines.append(
            f"The query alone can solve for no {kind} while all report at the same instants, but "
            "the paper's condition does not hold."
        )
    elif result.colluding is None or not result.holds:
        lines.append(
            f"While all report at the same instants, the query can solve for no {kind} with up to "
            f"{result.tolerates} colluding."
        )
    elif lasting_sensors(deployment):
        lines.append(
            f"The query can solve for no {kind} with up to {result.colluding} colluding, but the "
            "guard's margin does not hold over time."
        )
    else:
        colluders = kind if result.colluding == 1 else f"{kind}s"
        lines.append(
            f"Each {kind} stays private from the query with up to {result.colluding} colluding "
            f"{colluders}: each reading stays uncertain by {deployment.margin:g} of its standard "
            "deviation. A reading on a grid as coarse as that deviation can still be guessed "
            "exactly, nine times in ten."
        )
        if deployment.groups and not deployment.verify:
            lines.append("Without proofs, that margin fails against a group with the aggregator.")
    is_any_checked = len(result.unchecked) < len(deployment.sensors)
    may_compare = bool(deployment.groups) or is_any_checked or not deployment.model.room
    if deployment.checks_sources and may_compare:
        by = "" if lasting_sensors(deployment) else " by under 10%"
        lines.append(
            f"Cross-checks narrow the query's guess at a reading's noise{by}, and show it any "
            f"offset between two {kind}s. Verdicts tell the aggregator who is at fault, which "
            "shows something of the place or the speed if the fault depends on those."
        )
    if lasting := lasting_sensors(deployment):
        lines.append(
            f"The errors of {printable(', '.join(lasting), 160)} last, so the query can average "
            "other noise away from them, and they cover no faster noise."
        )
    lines += _sensor_caveats(deployment, result)
    if len(deployment.groups) > 1 and (solved := _exposed(result, 1)):
        lines.append(f"Groups receive the estimate, so one alone can solve for {solved}.")
    if deployment.orientation:
        lines.append(f"The attitude from {deployment.orientation} is revealed to the query.")
    if result.colluding is None:
        lines.append(
            f"privacy.colluding is not set, so nothing is enforced: a dropout, or {kind}s that "
            "sample at different instants, can expose one to the query."
        )
    elif result.holds:
        lines.append(f"privacy.colluding: {result.colluding} holds, and the guard enforces it.")
    else:
        lines.append(f"privacy.colluding: {result.colluding} does NOT hold.")
    if result.colluding is not None and deployment.fusion == "paper":
        lines.append(_as_sentence(ONLY_SIMULTANEOUS))
    return lines


def _sensor_caveats(deployment: Deployment, result: Audit) -> list[str]:
    lines = []
    if deployment.cross_check and len(deployment.sensors) > 1 and result.unchecked:
        lines.append(
            "No other sensor is compared with all that "
            f"{printable(', '.join(result.unchecked), 160)} "
            "observe, so no cross-check covers them, and a lasting fault there can go unnoticed."
        )
        if deployment.model.room and deployment.fusion == "exact":
            line = "The query notices ranges that are grossly at odds with the position."
            if deployment.groups:
                line += " Groups are compared only where their anchors share stamps."
            lines.append(line)
    if deployment.model.room:
        lines.append(
            "An anchor knows only its own range, but three that pool theirs can locate the vehicle."
        )
    if deployment.datum:
        lines.append("The datum is public: it tells every party roughly where the vehicle flies.")
    return lines + [_as_sentence(text) for text in undetermined(deployment)]


def _as_sentence(text: str) -> str:
    return f"{text[0].upper()}{text[1:]}."


def _exposed(result: Audit, colluders: int) -> str:
    """Name what this many colluders can expose, if they are the right ones."""
    exposed = []
    for source, each in result.sources.items():
        if each.colluders_to_expose_anything <= colluders:
            axes = [axis for axis, count in each.colluders_to_expose.items() if count <= colluders]
            exposed.append(f"{source} ({', '.join(axes) or 'a combination of its axes'})")
    separator = " or " if colluders else ", "
    return printable(separator.join(exposed), 160)
