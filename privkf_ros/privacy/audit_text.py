"""An audit in words."""

from privkf_ros.deployment.anchors import unsettled
from privkf_ros.deployment.settings import Deployment
from privkf_ros.privacy.audit import Audit
from privkf_ros.privacy.guard_rule import ONLY_SIMULTANEOUS
from privkf_ros.text import printable

_PUBLIC = "covariances, stamps, and who reports"


def who_learns_what(deployment: Deployment, result: Audit) -> dict[str, str]:
    """Say what each party, and each of the paper's coalitions, learns."""
    kind = deployment.source_kind
    secret = "its local estimate" if deployment.groups else "its measurements"
    solved = _exposed(result, 0)
    query = "the estimate and its covariance; when each state was last measured"
    query += "; the rate that the sensors offer"
    query += f"; the attitude from {deployment.orientation}" * bool(deployment.orientation)
    query += f"; it can solve for {solved}" if solved else f"; no single {kind}'s input"
    aggregator = (
        f"the model, each {kind}'s H and R, {_PUBLIC}; frames' names; when a {kind}'s track jumps"
    )
    aggregator += f"; the rate that each {kind} offers; whether the query is overloaded"
    if deployment.model.room:
        aggregator += "; where the anchors are, and when one drops a wild range"
    aggregator += "; the datum" * bool(deployment.datum)
    if deployment.checks_sources:
        query += f"; from cross-checks, who reports, each {kind}'s H and R, "
        query += "and blinded differences of their readings"
        aggregator += f"; from verdicts, which {kind} is at fault, and when"
    if deployment.cross_check and any(len(members) > 1 for members in deployment.groups.values()):
        query += "; which members of a group are at odds, and roughly how far"
    query += (
        f"; over Zenoh, which {kind} is away, withheld or off the clock, and frames that differ"
    )
    learns = {"a sensor": "its own measurements"}
    if deployment.groups:
        solved = _exposed(result, 1)
        learns["a manager"] = "its own group's measurements; the estimate" + (
            f"; one group alone can solve for {solved}" if solved else ""
        )
    learns |= {
        "the aggregator": f"{aggregator}; no value",
        "the query": query,
        "a listener": "who sends to whom, when, and how many bytes",
        "the host of a Zenoh endpoint": "what a listener does; namespaces and network addresses",
    }
    needed = result.exact_tolerates + 1
    threshold = f"{needed} of them can solve for {_exposed(result, needed)}"
    if len(result.sources) == 1:
        threshold = f"there is one {kind}, and the estimate gives away {secret}"
    elif needed == 0:
        threshold = f"it needs none of them to solve for {_exposed(result, 0)}"
    if deployment.groups:
        alone = max(needed, 1)
        without_query = f"the estimate, so {alone} of them can solve for {_exposed(result, alone)}"
        learns["groups together, without the query"] = (
            without_query if len(result.sources) > 1 else "there is only one"
        )
        learns["the aggregator with groups (cloud coalition)"] = (
            "what those groups learn, and everyone's H and R"
        )
    else:
        learns["sensors together (sensor coalition)"] = "nothing beyond their own measurements" + (
            "; from three anchors' ranges, the position" * bool(deployment.model.room)
        )
        learns["the aggregator with sensors (cloud coalition)"] = (
            "no other sensor's measurement, and no estimate"
        )
    learns[f"the query with {kind}s (query coalition)"] = threshold
    learns["the query with the aggregator"] = f"every {kind}'s input: this is not defended"
    return learns


def verdict(deployment: Deployment, result: Audit) -> list[str]:
    """Sum up in a few sentences."""
    kind = deployment.source_kind
    lines = ["The aggregator learns no measurement and no estimate, if it follows the protocol."]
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
    else:
        lines.append(
            f"Each {kind} stays private from the query with up to {result.colluding} colluding "
            f"{kind}{'s' * (result.colluding != 1)}: each reading stays uncertain by "
            f"{deployment.margin:g} of its standard deviation."
        )
    if deployment.checks_sources and (
        deployment.groups
        or len(result.unchecked) < len(deployment.sensors)
        or not deployment.model.room
    ):
        lines.append(
            "Cross-checks narrow the query's guess at a reading's noise by under 10%, and show "
            f"it any offset between two {kind}s. Verdicts tell the aggregator who is at fault."
        )
    lines += _of_the_kinds(deployment, result)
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
        lines.append(f"{ONLY_SIMULTANEOUS[0].upper()}{ONLY_SIMULTANEOUS[1:]}.")
    return lines


def _of_the_kinds(deployment: Deployment, result: Audit) -> list[str]:
    lines = []
    if deployment.cross_check and len(deployment.sensors) > 1 and result.unchecked:
        lines.append(
            "No other sensor is compared with all that "
            f"{printable(', '.join(result.unchecked), 160)} "
            "observe, so no cross-check covers them, and a lasting fault there can go unnoticed."
        )
        if deployment.model.room and deployment.fusion == "exact":
            lines.append(
                "The query notices ranges that are grossly at odds with the position."
                + " Groups are compared only where their anchors share stamps."
                * bool(deployment.groups)
            )
    if deployment.model.room:
        lines.append(
            "An anchor knows only its own range, but three that pool theirs can locate the vehicle."
        )
    if deployment.datum:
        lines.append("The datum is public: it tells every party roughly where the vehicle flies.")
    return lines + [f"{text[0].upper()}{text[1:]}." for text in unsettled(deployment)]


def _exposed(result: Audit, colluders: int) -> str:
    """Name what this many colluders can expose, if they are the right ones."""
    exposed = []
    for source, each in result.sources.items():
        if each.colluders_to_expose_anything <= colluders:
            axes = [axis for axis, count in each.colluders_to_expose.items() if count <= colluders]
            exposed.append(f"{source} ({', '.join(axes) or 'a combination of its axes'})")
    return printable(" or ".join(exposed) if colluders else ", ".join(exposed), 160)
