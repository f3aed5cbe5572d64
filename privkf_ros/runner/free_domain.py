"""Find a ROS domain on loopback that nobody uses."""

import contextlib
import os
import secrets
import socket
from collections.abc import Iterator

from privkf_ros.errors import PrivkfError

_DOMAINS = range(20, 101)
# DDS uses ports 7400 + 250 d + 0, 1, 10, 11...; holding one between them is our lock.
_FIRST_PORT, _PORTS_PER_DOMAIN = 7400, 250
_LOCK_OFFSET, _FIRST_PARTICIPANT_OFFSET = 5, 10


@contextlib.contextmanager
def own_domain() -> Iterator[int]:
    """Move this process, and those that it starts, to an unused domain on loopback."""
    start = secrets.randbelow(len(_DOMAINS))
    for domain in [*_DOMAINS[start:], *_DOMAINS[:start]]:
        with socket.socket(type=socket.SOCK_DGRAM) as claim:
            base = _FIRST_PORT + _PORTS_PER_DOMAIN * domain
            try:
                claim.bind(("127.0.0.1", base + _LOCK_OFFSET))
                with socket.socket(type=socket.SOCK_DGRAM) as first_participant:
                    first_participant.bind(("127.0.0.1", base + _FIRST_PARTICIPANT_OFFSET))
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
