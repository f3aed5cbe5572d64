"""The settings of a Zenoh session: the user's file, our defaults, and what no file can change."""

import json
import re
from pathlib import Path
from typing import Any

from privkf_ros.crypto.channel import MAX_PAYLOAD_BYTES
from privkf_ros.errors import PrivkfError
from privkf_ros.hosting.endpoints import Endpoints
from privkf_ros.text import read_text

_MAX_CHARACTERS = 1_000_000
_DEFAULTS = {
    # A dead link, as after a change of the NAT's address, is given up and called again at once.
    "transport/link/tx/lease": 1500,
    "transport/link/tx/keep_alive": 6,
    "transport/unicast/open_timeout": 1500,
    "connect/retry": {"period_init_ms": 100, "period_max_ms": 100, "period_increase_factor": 1},
    # Room for the burst that follows a lost packet.
    "transport/link/tx/queue/size/data": 16,
    "transport/link/tx/queue/congestion_control/drop/wait_before_drop": 5000,
    # A stranger can hold a place only briefly, and cannot make the listener wait for it.
    "transport/unicast/accept_timeout": 3000,
    "transport/unicast/accept_pending": 4096,
    "transport/unicast/max_sessions": 4096,
    "transport/link/rx/max_message_size": 2 * MAX_PAYLOAD_BYTES,
    "transport/link/tx/queue/congestion_control/block/wait_before_close": 200_000,
    "qos/network": [
        {"messages": ["put", "delete", "query"], "overwrite": {"congestion_control": "drop"}}
    ],
}
_FIXED = {
    "scouting/multicast/enabled": False,
    "scouting/gossip/enabled": False,
    "adminspace/enabled": False,
    "plugins_loading/enabled": False,
    "transport/shared_memory/enabled": False,
    "id": None,  # parties that share a file must not share an identity
    "listen/timeout_ms": 0,
    "listen/exit_on_failure": True,
}


def import_zenoh() -> Any:
    """Give the library, which only this link needs."""
    try:
        import zenoh
    except ImportError:
        raise PrivkfError(
            "listen and connect need the Python package `zenoh`; pip install eclipse-zenoh"
        ) from None
    return zenoh


def make_config(endpoints: Endpoints) -> Any:
    """One that listens is a router, as those that call it cannot reach each other."""
    stock = import_zenoh().Config()
    config = _read(endpoints.config) if endpoints.config else import_zenoh().Config()
    settings = {k: v for k, v in _DEFAULTS.items() if config.get_json(k) == stock.get_json(k)}
    settings |= _FIXED | {
        "mode": "router" if endpoints.listen else "client",
        "listen/endpoints": [endpoint[0] for endpoint in endpoints.listening],
        "connect/endpoints": [endpoint[0] for endpoint in endpoints.calling],
        "connect/timeout_ms": -1 if endpoints.listen else 0,
        "connect/exit_on_failure": not endpoints.listen,
    }
    for key, value in settings.items():
        config.insert_json5(key, json.dumps(value))
    return config


def _read(path: Path) -> Any:
    zenoh = import_zenoh()
    text = read_text(path, max_characters=_MAX_CHARACTERS)
    try:
        return zenoh.Config.from_json5(text)
    except zenoh.ZError as error:  # its text quotes the file, which can hold a key
        found = re.search(r"unknown field `(\w{1,60})`", str(error))
        cause = f"has the unknown key `{found[1]}`" if found else "is not valid"
        raise PrivkfError(
            f"{path}: {cause}; expected a Zenoh configuration in JSON5 (docs/cloud.md)"
        ) from None
