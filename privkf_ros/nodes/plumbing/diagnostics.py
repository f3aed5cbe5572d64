"""A party's status, on /diagnostics. It never holds a private value."""

from collections.abc import Mapping, Sequence

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue

from privkf_ros.nodes.plumbing.domain_node import DomainNode
from privkf_ros.status import PartyTotals

TOPIC = "/diagnostics"
# These are part of any flight, and raise no warning.
_ROUTINE_DROPS = {"repeated_position", "repeated_stamp", "not_connected", "unknown_session"}


def status_name(namespace: str, party: str) -> str:
    """Name a party's status. The topic is shared by all namespaces."""
    return f"{namespace.rstrip('/')}/privkf/{party}"


def read_totals(values: Mapping[str, str]) -> PartyTotals:
    """Undo what `Diagnostics.publish` does with a party's totals."""

    def under(prefix: str) -> dict[str, str]:
        return {k.removeprefix(prefix): v for k, v in values.items() if k.startswith(prefix)}

    return PartyTotals(
        {name: int(count) for name, count in under("count.").items()},
        {cause: int(count) for cause, count in under("dropped.").items()},
        list(under("warning.").values()),
        float(values.get("busy_s", 0)),
        float(values.get("ahead_s", 0)),
    )


class Diagnostics:
    """Publishes in every domain given."""

    def __init__(self, domains: Sequence[DomainNode], party: str) -> None:
        self._domain, self._party = domains[0], party
        self._name = status_name(self._domain.node.get_namespace(), party)
        self._publishers = [domain.publisher(DiagnosticArray, TOPIC) for domain in domains]
        self._dropped: Mapping[str, int] = {}

    def publish(
        self,
        doubts: list[str],
        problems: list[str],
        details: Mapping[str, str],
        totals: PartyTotals,
    ) -> None:
        """`doubts` make the level ERROR, and `problems` WARN."""
        dropping = [
            cause
            for cause, count in totals.dropped.items()
            if count > self._dropped.get(cause, 0) and cause not in _ROUTINE_DROPS
        ]
        self._dropped = totals.dropped
        notes = doubts + problems
        if dropping:
            notes.append(f"dropping: {', '.join(dropping)}")
        publishers = [each for each in self._publishers if each.get_subscription_count()]
        if not publishers:
            return
        values = {
            **details,
            "busy_s": f"{totals.busy:.6f}",
            "ahead_s": f"{totals.ahead:.6f}",
            **{f"count.{name}": str(count) for name, count in totals.counts.items()},
            **{f"dropped.{cause}": str(count) for cause, count in totals.dropped.items()},
            **{f"warning.{number}": text for number, text in enumerate(totals.warnings, 1)},
        }
        level = DiagnosticStatus.WARN if notes else DiagnosticStatus.OK
        status = DiagnosticStatus(
            level=DiagnosticStatus.ERROR if doubts else level,
            name=self._name,
            message="; ".join(notes) or "running",
            hardware_id=self._party,
            values=[KeyValue(key=key, value=value) for key, value in values.items()],
        )
        message = DiagnosticArray(status=[status])
        message.header.stamp = self._domain.node.get_clock().now().to_msg()
        for publisher in publishers:
            publisher.publish(message)
