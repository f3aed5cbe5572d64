"""What every role's node shares: its parameters, its two sides, and its diagnostics."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from privkf_ros.crypto.keyring import QUERY, Keyring, load_keyring
from privkf_ros.deployment.loader import load_deployment
from privkf_ros.deployment.settings import AGGREGATOR, Deployment
from privkf_ros.errors import PrivkfError
from privkf_ros.hosting import ros_arguments
from privkf_ros.hosting.endpoints import Endpoints
from privkf_ros.hosting.party_loop import Link, PartyLoop
from privkf_ros.hosting.problem_log import ProblemLog
from privkf_ros.hosting.zenoh_link import ZenohLink
from privkf_ros.nodes.plumbing import reach
from privkf_ros.nodes.plumbing.dds_link import DdsLink
from privkf_ros.nodes.plumbing.diagnostics import Diagnostics
from privkf_ros.nodes.plumbing.domain_node import DomainNode
from privkf_ros.nodes.plumbing.parameters import Parameters
from privkf_ros.nodes.plumbing.subscriptions import PolledSubscription, SubscriptionWaiter
from privkf_ros.nodes.plumbing.unused_settings import Reader, unused_settings
from privkf_ros.privacy.audit import require_privacy
from privkf_ros.protocol.links.party import Party, Role
from privkf_ros.status import PartyTotals
from privkf_ros.text import printable

_TRUE = ("y", "yes", "true", "on")  # as ROS reads them
_OWN_DOMAIN = -1  # as `sealed_domain`: the node's own
_MAX_DOMAIN = 232  # the highest that DDS has ports for


class PartyNode(PartyLoop):
    """A subclass builds its party, and adds its plain topics."""

    role_name: str

    def __init__(self, ros_args: Sequence[str]) -> None:
        name = ros_arguments.node_name(self.role_name)
        given = ros_arguments.peek(ros_args, name)
        is_open = str(given.get("open_plain_side")).lower() in _TRUE
        self._is_confined = bool(given.get("listen") or given.get("connect")) and not is_open
        has_sealed_domain = given.get("sealed_domain", str(_OWN_DOMAIN)) != str(_OWN_DOMAIN)
        if has_sealed_domain and self.role_name != AGGREGATOR:
            reach.require_two_sides()
        environment = reach.this_host_only() if self._is_confined else None
        self.plain = self._sealed = DomainNode(name, ros_args, environment=environment)
        self.parameters = parameters = Parameters(self.plain.node)
        path = Path(parameters.text("deployment", "The path of the deployment file"))
        self.deployment = load_deployment(path, for_query=self.role_name == QUERY)
        require_privacy(self.deployment)
        self.key_folder = Path(parameters.text("keys", "The folder that privkf keygen wrote"))
        own = self._choose_party(parameters.text("party", "Which sensor or group this is", ""))
        keys = load_keyring(
            self.key_folder, own, self.deployment.peers(own), self.deployment.far_peers(own)
        )
        self.uses_sim_time = parameters.uses_sim_time
        party = self.make_party(self.deployment, keys)
        if warning := reach.ignored_range():
            party.status.warn(warning)
        every_step = parameters.flag(
            "every_step", "Answer every step, however late, rather than only the newest"
        )
        self._waiter = SubscriptionWaiter(self.plain)
        link = self._open_link(keys)
        for warning in parameters.warnings + self._unused_settings(ros_args, own):
            party.status.warn(warning)
        self._inboxes = [link.inbox] if isinstance(link, DdsLink) else []
        # Counts of skipped samples say a little about the flight, so they stay on the plain side.
        domains = [self.plain, self._sealed] if own == AGGREGATOR else [self.plain]
        self._diagnostics = Diagnostics(list(dict.fromkeys(domains)), own)
        logger = self.plain.node.get_logger()
        log = ProblemLog(own, logger.info, logger.warning)
        super().__init__(self.deployment, party, link, log, every_step=every_step)

    def make_party(self, deployment: Deployment, keys: Keyring) -> Party[Role]:
        raise NotImplementedError

    @property
    def subscriptions(self) -> list[PolledSubscription]:
        """Those of the plain side."""
        return []

    @property
    def waited_for(self) -> list[PolledSubscription]:
        return self.subscriptions

    @property
    def dropped(self) -> Counter[str]:
        return super().dropped + Counter(
            overload=sum(subscription.overloaded for subscription in self.subscriptions),
            malformed=sum(subscription.malformed for subscription in self.subscriptions),
        )

    def sleep(self, seconds: float) -> None:
        self._waiter.wait(self._inboxes + self.waited_for, seconds)

    def show(
        self,
        doubts: list[str],
        problems: list[str],
        details: Mapping[str, str],
        totals: PartyTotals,
    ) -> None:
        self._diagnostics.publish(doubts, problems, details, totals)

    def problems(self, now: float) -> list[str]:
        problems = super().problems(now)
        if self.uses_sim_time and self.role_name != AGGREGATOR and not self.plain.now():
            problems.append("waiting for /clock, as use_sim_time is set")
        return problems

    def run(self, should_stop: Callable[[], bool]) -> None:
        self.plain.serve_in_background()
        self.plain.node.get_logger().info(f"{self.party.name}: started")
        super().run(should_stop)

    def close(self) -> None:
        self.link.close()
        for domain in dict.fromkeys([self._sealed, self.plain]):
            domain.close()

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

    def _unused_settings(self, ros_args: Sequence[str], party: str) -> list[str]:
        """Call this once all parameters are declared."""
        node, deployment = self.plain.node, self.deployment
        others = {other: deployment.role(other) for other in deployment.parties if other != party}
        namespace = node.get_namespace().rstrip("/")
        reader = Reader(namespace, node.get_name(), self.parameters.declared, others)
        return unused_settings(ros_arguments.sections(ros_args), reader)

    def _open_link(self, keys: Keyring) -> Link:
        parameters = self.parameters
        description = "The ROS domain of the sealed side; -1 for the node's own"
        domain = parameters.number(
            "sealed_domain", description, _OWN_DOMAIN, _MAX_DOMAIN, default=_OWN_DOMAIN
        )
        peers = parameters.text(
            "sealed_peers", "Hosts to find in sealed_domain, with commas between; or `subnet`", ""
        )
        config = parameters.text("zenoh_config", "A Zenoh configuration file, as for TLS", "")
        endpoints = Endpoints(
            parameters.text("listen", "Zenoh endpoints on which the sealed side listens", ""),
            parameters.text("connect", "Zenoh endpoints that the sealed side calls", ""),
            Path(config) if config else None,
        )
        is_open = parameters.flag(
            "open_plain_side", "With listen or connect, let plain topics reach other hosts"
        )
        endpoints.exclude_sealed_domain(is_set=domain >= 0 or bool(peers))
        if self._is_confined != (bool(endpoints) and not is_open):
            raise PrivkfError(
                "listen, connect and open_plain_side differ between nodes of this name in the "
                "parameter file; set them with -p"
            )
        if endpoints:
            return ZenohLink(endpoints, self.plain.node.get_namespace(), keys, self._waiter.wake)
        parameters.warn_if_set("open_plain_side", without="listen or connect")
        self._sealed = self._open_sealed_domain(int(domain), peers)
        return DdsLink(self._sealed, keys.party, list(keys.peers))

    def _open_sealed_domain(self, domain: int, peers: str) -> DomainNode:
        node = self.plain.node
        if domain < 0:
            if peers:
                raise PrivkfError("sealed_peers needs sealed_domain, or poses would go there too")
            return self.plain
        if peers and domain == self.plain.context.get_domain_id() and self.role_name != AGGREGATOR:
            raise PrivkfError("sealed_domain must differ from ROS_DOMAIN_ID, which carries poses")
        # Without the node's parameters and services: none of them belongs on that network.
        return DomainNode(
            f"{node.get_name()}_sealed",
            domain_id=domain,
            environment=reach.towards(peers),
            namespace=node.get_namespace(),
            enable_rosout=False,
            start_parameter_services=False,
        )
