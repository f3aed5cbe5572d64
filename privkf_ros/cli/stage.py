"""Set up a live replay: throw-away keys, a deployment, and a ROS domain of its own."""

import contextlib
import json
import os
import secrets
import socket
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from privkf_ros.cli.roster import NodeSpec, Testbed, roster
from privkf_ros.crypto.keygen import write_keys
from privkf_ros.crypto.private_key import PrivateKey
from privkf_ros.deployment.loader import parse_deployment
from privkf_ros.errors import PrivkfError
from privkf_ros.flights.feed import replay_topic

# Fast DDS finds at most 32 participants on one host without multicast.
MAX_LIVE_PARTIES = 26
_DOMAINS = range(20, 101)
_QUIET = ("--log-level", "error", "--disable-external-lib-logs")


def stage_nodes(document: dict[str, Any], folder: Path, namespace: str = "") -> list[NodeSpec]:
    """Write what the nodes need into `folder`, and list them."""
    sensors = {
        name: {key: value for key, value in sensor.items() if key != "body"}
        | {"topic": replay_topic(name)}
        for name, sensor in document["sensors"].items()
    }
    document = document | {"sensors": sensors}
    deployment = parse_deployment(document)
    if len(deployment.parties) > MAX_LIVE_PARTIES:
        raise PrivkfError(
            f"a live replay runs at most {MAX_LIVE_PARTIES} nodes, and this one needs "
            f"{len(deployment.parties)}; add --offline"
        )
    path = folder / "deployment.yaml"
    path.write_text(json.dumps(document, ensure_ascii=False), encoding="utf-8")
    for party in deployment.parties:
        write_keys(folder, party, lambda: PrivateKey.generate(deployment.key_bits))
    return roster(Testbed(path, folder, namespace=namespace, ros_args=_QUIET))


@contextlib.contextmanager
def own_domain() -> Iterator[int]:
    """Move this process, and those that it starts, to an unused domain on loopback."""
    start = secrets.randbelow(len(_DOMAINS))
    for domain in [*_DOMAINS[start:], *_DOMAINS[:start]]:
        with socket.socket(type=socket.SOCK_DGRAM) as claim:
            # DDS uses ports 7400 + 250 d + 0, 1, 10, 11...; holding one between them is our lock.
            base = 7400 + 250 * domain
            try:
                claim.bind(("127.0.0.1", base + 5))
                with socket.socket(type=socket.SOCK_DGRAM) as first_participant:
                    first_participant.bind(("127.0.0.1", base + 10))
            except OSError:
                continue
            before = dict(os.environ)
            for name in ("ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER"):
                os.environ.pop(name, None)
            os.environ.update(ROS_DOMAIN_ID=str(domain), ROS_AUTOMATIC_DISCOVERY_RANGE="LOCALHOST")
            if os.environ.get("ROS_DISTRO") == "humble":
                os.environ["ROS_LOCALHOST_ONLY"] = "1"
            try:
                yield domain
            finally:
                os.environ.clear()
                os.environ.update(before)
            return
    raise PrivkfError("no ROS domain is free on loopback; is the loopback interface up?")
