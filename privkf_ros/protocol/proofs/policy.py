"""Whether the query insists on proofs: `verify`, and what stands in the way of `auto`."""

from collections.abc import Iterable

from privkf_ros.crypto.keyring import Keyring
from privkf_ros.deployment.settings import AGGREGATOR, CUSTOM, Deployment
from privkf_ros.errors import PrivkfError
from privkf_ros.protocol.lanes import choose_lanes
from privkf_ros.protocol.links.greeting import Greeting
from privkf_ros.protocol.links.party import Context
from privkf_ros.protocol.links.revisions import upgrade
from privkf_ros.protocol.proofs.axes import keeps_axes_apart
from privkf_ros.status import Reporter
from privkf_ros.text import listed

_FULL_COPY = "give the query the same deployment file as the aggregator"


class Policy(Reporter):
    """An aggregator can make up an obstacle, so none counts once the query `insists`."""

    def __init__(self, context: Context, keys: Keyring) -> None:
        self.insists = False  # from the first proof on, good or bad
        self._context, self._deployment = context, context.deployment
        require_provable(context.deployment, keys)
        self._own_obstacles = _own_obstacles(context.deployment, keys)
        self._heard_obstacles: list[str] = []
        self._sources_left_out: list[str] = []
        self._packing = choose_lanes(context.deployment), keeps_axes_apart(context.deployment)
        self._warn()

    @property
    def wants_proofs(self) -> bool:
        if self._deployment.verify is not None:
            return self._deployment.verify
        return self.insists or not (self._own_obstacles or self._heard_obstacles)

    @property
    def may_want_proofs(self) -> bool:
        """Whether only the other parties can be in the way."""
        return not (self.trusts_aggregator or self._own_obstacles)

    @property
    def trusts_aggregator(self) -> bool:
        return self._deployment.verify is False

    def hear(self, greeting: Greeting, mismatched: Iterable[str]) -> None:
        """Take the aggregator's greeting, and the sources whose handshakes have failed."""
        obstacles = []
        packing = greeting.setup.lanes, greeting.proofs.axes_apart
        if not self._context.peers[AGGREGATOR].revision.knows_proofs:
            obstacles.append(f"the aggregator is too old for proofs; {upgrade(AGGREGATOR)}")
        elif greeting.proofs.has_other_model or packing != self._packing:
            obstacles.append(f"the aggregator has another noise than the query; {_FULL_COPY}")
        outdated = set(greeting.proofs.outdated) & set(self._deployment.sources)
        self._sources_left_out = [
            *(f"{name} is too old for proofs; {upgrade(name)}" for name in sorted(outdated)),
            *(f"{name} has another key; copy {name}.public.json again" for name in mismatched),
        ]
        self._heard_obstacles = obstacles + self._sources_left_out
        self._warn()

    @property
    def can_follow(self) -> bool:
        """Whether an honest aggregator's proofs would hold. Some sources may still be left out."""
        return len(self._heard_obstacles) == len(self._sources_left_out)

    def doubts(self) -> list[str]:
        if not self.wants_proofs or self.can_follow:
            return []
        return [f"nothing is published, as {self._heard_obstacles[0]}"]

    def problems(self, now: float) -> list[str]:
        if not self.wants_proofs:
            return []
        return [f"a source is not fused: {cause}" for cause in self._sources_left_out]

    def _warn(self) -> None:
        if self.wants_proofs or self.trusts_aggregator:
            return
        for obstacle in self._own_obstacles or self._heard_obstacles:
            self._context.status.warn(f"the estimates are not proved, as {obstacle}")


def require_provable(deployment: Deployment, keys: Keyring) -> None:
    """With `verify: true`, refuse to start a query that could never publish."""
    if deployment.verify and (obstacles := _own_obstacles(deployment, keys)):
        raise PrivkfError(f"`verify: true` cannot be met, as {obstacles[0]}")


def _own_obstacles(deployment: Deployment, keys: Keyring) -> list[str]:
    if deployment.fusion == "paper":
        return ["`fusion: paper` has no proofs; use `fusion: exact`"]
    obstacles = []
    model = deployment.model
    if deployment.lacks_noise or (model.type == CUSTOM and not model.noise_is_given):
        obstacles.append(f"the query's copy of the deployment leaves out noise; {_FULL_COPY}")
    if missing := [source for source in deployment.sources if source not in keys.far_peers]:
        files = listed(f"{source}.public.json" for source in missing)
        obstacles.append(f"the query cannot read {files}; copy that into its folder of keys")
    return obstacles
