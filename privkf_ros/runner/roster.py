"""The nodes that a deployment needs. `privkf up` and the launch files both start this list."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from privkf_ros.crypto.keyring import QUERY, load_keyring
from privkf_ros.deployment.loader import load_deployment
from privkf_ros.deployment.sensor_section import TOPIC_PATTERN
from privkf_ros.deployment.settings import AGGREGATOR, Deployment
from privkf_ros.errors import PrivkfError
from privkf_ros.hosting.endpoints import Endpoints
from privkf_ros.hosting.ros_arguments import NAMESPACE, NODE, node_name, remapped
from privkf_ros.hosting.zenoh_config import make_config
from privkf_ros.privacy.audit import require_privacy
from privkf_ros.protocol.proofs.policy import require_provable
from privkf_ros.text import printable


@dataclass(frozen=True)
class Testbed:
    """What to run on this host."""

    deployment: Path
    keys: Path
    only: Sequence[str] | None = None
    namespace: str = ""
    use_sim_time: bool = False
    params_file: Path | None = None
    sealed_domain: int | None = None
    sealed_peers: str = ""
    ros_args: Sequence[str] = ()
    endpoints: Endpoints = field(default_factory=Endpoints)
    open_plain_side: bool = False


@dataclass(frozen=True)
class NodeSpec:
    """One process."""

    party: str
    role: str  # the executable
    name: str
    namespace: str
    parameters: dict[str, str | int | bool]
    params_file: Path | None
    ros_args: Sequence[str]


def load_for(path: Path, only: Sequence[str] | None) -> tuple[Deployment, list[str]]:
    """Load a deployment for some of its parties, and list them. Commas may part their names."""
    listed = ",".join(only) if only else ""
    names = list(dict.fromkeys(re.findall(r"[^,\s]+", listed)))
    deployment = load_deployment(path, for_query=names == [QUERY])
    parties = deployment.parties
    if unknown := [name for name in names if name not in parties]:
        raise PrivkfError(
            f"{path}: has no party '{printable(unknown[0])}'; expected one of "
            f"{printable(', '.join(parties), 200)}"
        )
    return deployment, names or parties


def roster(testbed: Testbed) -> list[NodeSpec]:
    """List the nodes, once all that would stop one of them from starting is ruled out."""
    deployment, parties = load_for(testbed.deployment, testbed.only)
    require_privacy(deployment)
    for party in parties:
        keys = load_keyring(
            testbed.keys, party, deployment.peers(party), deployment.far_peers(party)
        )
        if party == QUERY:
            require_provable(deployment, keys)
    namespace = testbed.namespace.rstrip("/")
    if namespace and not re.fullmatch(TOPIC_PATTERN, namespace):
        raise PrivkfError(
            f"namespace '{printable(namespace)}': expected a ROS name, such as drone1"
        )
    if testbed.params_file and not testbed.params_file.is_file():
        raise PrivkfError(f"{testbed.params_file}: the parameter file is not found")
    shared: dict[str, str | int | bool] = {
        "deployment": str(testbed.deployment.absolute()),
        "keys": str(testbed.keys.absolute()),
    }
    # Only what is asked for, so that the parameter file can set the rest.
    if testbed.use_sim_time:
        shared["use_sim_time"] = True
    if testbed.sealed_domain is not None:
        shared["sealed_domain"] = testbed.sealed_domain
    if testbed.sealed_peers:
        shared["sealed_peers"] = testbed.sealed_peers
    if testbed.open_plain_side:
        shared["open_plain_side"] = True
    endpoints = testbed.endpoints
    endpoints.exclude_sealed_domain(
        is_set=testbed.sealed_domain is not None or bool(testbed.sealed_peers)
    )
    if endpoints:
        make_config(endpoints)
    listener = AGGREGATOR if AGGREGATOR in parties else parties[0]
    return [
        NodeSpec(
            party,
            deployment.role(party),
            node_name(party),
            namespace,
            shared
            | {"party": party}
            | _parameters(endpoints if party == listener else endpoints.beside_listener()),
            testbed.params_file,
            testbed.ros_args,
        )
        for party in parties
    ]


def overridden_rules(specs: Sequence[NodeSpec]) -> list[str]:
    """Give a warning for each rule of the user's that the nodes' own names override."""
    warnings = []
    for spec in specs:
        if remapped(spec.ros_args, NODE, spec.name) not in (None, spec.name):
            warnings.append(
                f"{NODE} is ignored, as each node is named after its party; to name one yourself, "
                "start it with privkf node"
            )
        namespace = remapped(spec.ros_args, NAMESPACE, spec.name)
        if namespace and spec.namespace and namespace.strip("/") != spec.namespace.strip("/"):
            warnings.append(f"{NAMESPACE} is ignored, as --namespace is given too")
    return list(dict.fromkeys(warnings))


def _parameters(endpoints: Endpoints) -> dict[str, str]:
    config = str(endpoints.config.absolute()) if endpoints.config else ""
    given = {"listen": endpoints.listen, "connect": endpoints.connect, "zenoh_config": config}
    return {name: value for name, value in given.items() if value}
