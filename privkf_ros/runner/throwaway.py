"""Nodes with throw-away keys, for a live replay or a benchmark."""

import json
from pathlib import Path
from typing import Any

from privkf_ros.crypto.keygen import write_keys
from privkf_ros.crypto.private_key import PrivateKey
from privkf_ros.deployment.loader import parse_deployment
from privkf_ros.errors import PrivkfError
from privkf_ros.replay.feed import replay_topic
from privkf_ros.runner.roster import NodeSpec, Testbed, roster

# Fast DDS finds at most 32 participants on one host without multicast.
MAX_LIVE_PARTIES = 26
_QUIET = ("--log-level", "error", "--disable-external-lib-logs")


def throwaway_nodes(
    document: dict[str, Any], folder: Path, namespace: str = "", *, every_step: bool = True
) -> list[NodeSpec]:
    """Write what the nodes need into `folder`, and list them. A replay wants `every_step`."""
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
    return roster(
        Testbed(
            path,
            folder,
            namespace=namespace,
            ros_args=[*_QUIET, "-p", f"every_step:={every_step}".lower()],
        )
    )
