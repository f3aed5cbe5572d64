"""The aggregator without ROS. Its status goes to its log."""

import sys
import threading
import time
from collections.abc import Mapping

from privkf_ros.crypto.keyring import Keyring
from privkf_ros.deployment.settings import AGGREGATOR, Deployment
from privkf_ros.hosting.endpoints import Endpoints
from privkf_ros.hosting.party_loop import PartyLoop
from privkf_ros.hosting.problem_log import ProblemLog
from privkf_ros.hosting.zenoh_link import ZenohLink
from privkf_ros.protocol.parties import make_aggregator
from privkf_ros.status import PartyTotals

_FIRST_STATUS_AFTER, _STATUS_INTERVAL = 5.0, 60.0  # seconds
_SHOWN = ("ready", "rate_hz", "latency_ms", "reporting", "not_reporting", "left_out", "guard")


def log(level: str, text: str) -> None:
    """Write one line, with the time."""
    print(time.strftime("%Y-%m-%dT%H:%M:%S%z"), level, text, file=sys.stderr, flush=True)


class LoneAggregator(PartyLoop):
    """It has no plain side, so it needs nothing but its link."""

    def __init__(
        self, deployment: Deployment, keys: Keyring, endpoints: Endpoints, namespace: str
    ) -> None:
        self.name = f"{namespace.strip('/')}/{AGGREGATOR}".lstrip("/")
        self._woken = threading.Event()
        self._status_at = time.monotonic() + _FIRST_STATUS_AFTER
        super().__init__(
            deployment,
            make_aggregator(deployment, keys),
            ZenohLink(endpoints, namespace, keys, self._woken.set),
            ProblemLog(self.name, lambda text: log("INFO", text), lambda text: log("WARN", text)),
            every_step=False,
        )

    def sleep(self, seconds: float) -> None:
        self._woken.wait(max(seconds, 0))
        self._woken.clear()

    def show(
        self,
        doubts: list[str],
        problems: list[str],
        details: Mapping[str, str],
        totals: PartyTotals,
    ) -> None:
        if (now := time.monotonic()) >= self._status_at:
            self._status_at = now + _STATUS_INTERVAL
            values = [f"{key}: {details[key]}" for key in _SHOWN if details.get(key)]
            values += [f"dropped.{cause}: {count}" for cause, count in totals.dropped.items()]
            log("INFO", f"{self.name}: {'; '.join(values)}")
