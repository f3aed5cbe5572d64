"""The loop that every role's node runs: take messages, call the role, send what it gives."""

import math
import time
from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path

from privkf_ros.crypto.keyring import QUERY, Keyring, load_keyring
from privkf_ros.deployment.loader import load_deployment
from privkf_ros.deployment.settings import AGGREGATOR, Deployment
from privkf_ros.errors import PrivkfError
from privkf_ros.nodes.plumbing.diagnostics import Diagnostics
from privkf_ros.nodes.plumbing.domain_node import DomainNode
from privkf_ros.nodes.plumbing.idle_work import IdleWork
from privkf_ros.nodes.plumbing.parameters import Parameters
from privkf_ros.nodes.plumbing.sealed_link import SealedLink
from privkf_ros.nodes.plumbing.subscriptions import PolledSubscription, SubscriptionWaiter
from privkf_ros.privacy.audit import require_privacy
from privkf_ros.protocol.links.party import Party, PartyTotals
from privkf_ros.text import printable

_REPORT_INTERVAL = 0.5
# The longest sleep: it bounds how late a signal, a reset or a new publisher is noticed.
_TICK = 0.2
_UNANSWERED_AFTER = 3.0


class PartyNode:
    """A subclass builds its role, and adds its plain topics."""

    role_name: str
    counted = "sent"  # the count whose rate the diagnostics give

    def __init__(self, ros_args: Sequence[str]) -> None:
        self.plain = DomainNode(f"privkf_{self.role_name}", ros_args)
        self.parameters = parameters = Parameters(self.plain.node)
        path = Path(parameters.text("deployment", "The path of the deployment file"))
        self.deployment = load_deployment(path, for_query=self.role_name == QUERY)
        require_privacy(self.deployment)
        self.key_folder = Path(parameters.text("keys", "The folder that privkf keygen wrote"))
        party = self._choose_party(parameters.text("party", "Which sensor or group this is", ""))
        peers = self.deployment.peers(party)
        self.uses_sim_time = bool(self.plain.node.get_parameter("use_sim_time").value)
        self.role = self.make_role(self.deployment, load_keyring(self.key_folder, party, peers))
        self.role.skips_backlog = not parameters.flag(
            "every_step", "Answer every step, however late, rather than only the newest"
        )

        self._sealed = self._open_sealed_side()
        self.link = SealedLink(self._sealed, party, peers)
        # Counts of skipped samples say a little about the flight, so they stay on the plain side.
        domains = [self.plain, self._sealed] if party == AGGREGATOR else [self.plain]
        self._diagnostics = Diagnostics(list(dict.fromkeys(domains)), party)
        self._busy = self._ahead = 0.0
        self._reported = (-math.inf, 0, 0.0)  # when, and the count and busy time by then
        self._connected_at = time.monotonic()
        self._was_ready = False
        self._reported_state: object = None  # a change of it is reported at once

    def make_role(self, deployment: Deployment, keys: Keyring) -> Party:
        raise NotImplementedError

    @property
    def subscriptions(self) -> list[PolledSubscription]:
        return [self.link.inbox]

    @property
    def waited_for(self) -> list[PolledSubscription]:
        return self.subscriptions

    @property
    def wake_at(self) -> float:
        return self.role.wake_at

    def work(self, now: float) -> None:
        """Serve the plain side."""

    def tick(self, now: float) -> None:
        """Do what may wait for a fifth of a second."""

    def is_ready(self, now: float) -> bool:
        return self.role.is_connected(now)

    def problems(self, now: float) -> list[str]:
        problems = self.role.problems(now)
        if now - self._connected_at > _UNANSWERED_AFTER:
            problems += [
                f"{peer} listens but does not answer: one of the two has the wrong key or a "
                "different deployment"
                for peer in self.deployment.calls(self.role.name)
                if self.role.is_unanswered(peer, now) and self.link.is_listened_to(peer)
            ]
        if self.uses_sim_time and self.role_name != AGGREGATOR and not self.plain.now():
            problems.append("waiting for /clock, as use_sim_time is set")
        return problems

    def details(self, now: float) -> dict[str, str]:
        return self.role.figures(now)

    def run(self, should_stop: Callable[[], bool]) -> None:
        self.plain.serve_in_background()
        self.plain.node.get_logger().info(f"{self.role.name}: started")
        waiter, role, link = SubscriptionWaiter(self.plain), self.role, self.link
        idle, tick_at, count = IdleWork(role, self.deployment.rate), -math.inf, 0
        while not should_stop():
            now = time.monotonic()
            self.work(now)
            if envelopes := link.receive():
                link.send(role.receive_all(envelopes, now))
            link.send(role.poll(now))
            done = time.monotonic()
            self._busy += done - now

            if role.counts[self.counted] != count:
                count = role.counts[self.counted]
                idle.note_step(done)
            elif idle.wake_at <= done < self.wake_at:
                idle.work(done, is_starting=not self._was_ready)
                self._ahead += time.monotonic() - done
            if done >= tick_at - _TICK / 2:  # early, where that saves a wake-up of its own
                tick_at = done + _TICK
                self.tick(done)
                self._report(done)
            waiter.wait(
                self.waited_for, min(self.wake_at, idle.wake_at, tick_at) - time.monotonic()
            )

    def close(self) -> None:
        for domain in dict.fromkeys([self._sealed, self.plain]):
            domain.close()

    def _report(self, now: float) -> None:
        ready = self.is_ready(now)
        then, count_then, busy_then = self._reported
        doubts = self.role.doubts()
        state = ready, bool(doubts), self.role.left_out
        if state == self._reported_state and now - then < _REPORT_INTERVAL:
            return
        count = self.role.counts[self.counted]
        self._reported, self._was_ready = (now, count, self._busy), ready
        self._reported_state = state
        if self.role.is_connected(now):
            self._connected_at = now
        each = (self._busy - busy_then) / (count - count_then) if count > count_then else math.nan
        details = {
            "role": self.role_name,
            "ready": str(ready).lower(),
            "rate_hz": f"{(count - count_then) / (now - then):.1f}",
            "latency_ms": f"{each * 1000:.2f}",
            **self.details(now),
        }
        dropped = self.role.dropped + Counter(
            overload=sum(subscription.overloaded for subscription in self.subscriptions),
            malformed=sum(subscription.malformed for subscription in self.subscriptions),
        )
        totals = PartyTotals(self.role.counts, dropped, self.role.warnings, self._busy, self._ahead)
        self._diagnostics.publish(doubts, self.problems(now), details, totals, now)

    def _choose_party(self, given: str) -> str:
        deployment = self.deployment
        fitting = [
            party for party in deployment.parties if deployment.role(party) == self.role_name
        ]
        if not fitting:
            raise PrivkfError("a manager needs a deployment with `protocol: groups`")
        named = self.plain.node.get_name().removeprefix("privkf_")
        party = given or (fitting[0] if len(fitting) == 1 else named)
        if party not in fitting:
            raise PrivkfError(
                f"parameter party: expected one of {printable(', '.join(fitting), 200)}; set it "
                "with -p party:=NAME"
            )
        return party

    def _open_sealed_side(self) -> DomainNode:
        parameters, node = self.parameters, self.plain.node
        domain = parameters.number(
            "sealed_domain", "The ROS domain of the sealed side; -1 for the node's own", -1, 232, -1
        )
        peers = parameters.text(
            "sealed_peers", "Hosts to find in sealed_domain, with commas between; or `subnet`", ""
        )
        if domain < 0:
            if peers:
                raise PrivkfError("sealed_peers needs sealed_domain, or poses would go there too")
            return self.plain
        if peers and domain == self.plain.context.get_domain_id() and self.role_name != AGGREGATOR:
            raise PrivkfError("sealed_domain must differ from ROS_DOMAIN_ID, which carries poses")
        environment = (
            {"ROS_STATIC_PEERS": peers.replace(",", ";").replace(" ", "")} if peers else {}
        )
        if peers == "subnet":
            environment = {"ROS_AUTOMATIC_DISCOVERY_RANGE": "SUBNET"}
        # Without the node's parameters and services: none of them belongs on that network.
        return DomainNode(
            f"{node.get_name()}_sealed",
            domain_id=int(domain),
            environment=environment,
            namespace=node.get_namespace(),
            enable_rosout=False,
            start_parameter_services=False,
        )
