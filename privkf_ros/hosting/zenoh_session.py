"""A Zenoh session that listens at once, or keeps calling until it is answered."""

import contextlib
import os
import re
import resource
import socket
import threading
from collections.abc import Callable
from typing import Any

from privkf_ros.errors import PrivkfError
from privkf_ros.hosting.dead_links import limit_unacknowledged
from privkf_ros.hosting.endpoints import Endpoints, shown
from privkf_ros.hosting.zenoh_config import import_zenoh, make_config

_LOOK_AGAIN_AFTER = 0.2  # seconds
_MOST_OPEN_FILES = 16384


class ZenohSession:
    """`opened` is None until the first answer. From then on, Zenoh mends a lost link by itself."""

    def __init__(self, endpoints: Endpoints, on_open: Callable[[Any], None]) -> None:
        self.opened: Any = None
        self._endpoints, self._on_open = endpoints, on_open
        self._zenoh, self._config = import_zenoh(), make_config(endpoints)
        self._links: list[str] = []
        self._closing = threading.Event()
        self._caller = threading.Thread(target=self._call, daemon=True)
        if endpoints.listen:
            self._listen()
            self._limit(endpoints.listening)
        if endpoints.connect:
            self._caller.start()

    @property
    def problem(self) -> str | None:
        calling = self._endpoints.calling
        if not calling or (self.opened and self._reaches_one()):
            return None
        is_secure = any(endpoint["protocol"] != "tcp" for endpoint in calling)
        certificates = "the certificates, " if is_secure else ""
        return (
            f"cannot reach {shown(calling)}; check the address, the firewall, "
            f"{certificates}and that the listener runs"
        )

    def close(self) -> None:
        self._closing.set()
        if self._caller.is_alive():
            self._caller.join()
        if self.opened:
            with contextlib.suppress(self._zenoh.ZError):  # a dead link cannot say goodbye
                self.opened.close()

    def _reaches_one(self) -> bool:
        info = self.opened.info
        return bool(info.routers_zid() or info.peers_zid())

    def _open(self) -> None:
        session = self._zenoh.open(self._config)
        self._on_open(session)
        self.opened = session

    def _call(self) -> None:
        """Go on for as long as the session does, as each new connection needs its limit."""
        while True:
            if not self.opened:
                with contextlib.suppress(self._zenoh.ZError):
                    self._open()
            if self.opened:
                links = [link.src for link in self.opened.info.links()]
                if links != self._links:
                    self._links = links
                    self._limit(self._endpoints.calling)
            if self._closing.wait(_LOOK_AGAIN_AFTER):
                return

    def _limit(self, endpoints: list[re.Match[str]]) -> None:
        lease = int(self._config.get_json("transport/link/tx/lease"))
        limit_unacknowledged({int(endpoint["port"]) for endpoint in endpoints}, lease)

    def _listen(self) -> None:
        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, min(hard, _MOST_OPEN_FILES)), hard))
        try:
            self._open()
        except self._zenoh.ZError:
            raise PrivkfError(self._why_not_listening()) from None

    def _why_not_listening(self) -> str:
        """Zenoh's own text names its source files, and can quote a key."""
        for endpoint in self._endpoints.listening:
            is_tcp = endpoint["protocol"] != "quic"
            kind = socket.SOCK_STREAM if is_tcp else socket.SOCK_DGRAM
            try:
                host, port = endpoint["host"].strip("[]"), int(endpoint["port"])
                family, *_, address = socket.getaddrinfo(host, port, type=kind)[0]
                with socket.socket(family, kind) as trial:
                    trial.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, is_tcp)
                    trial.bind(address)
            except (OSError, UnicodeError) as error:
                code = getattr(error, "errno", 0) or 0
                cause = os.strerror(code).lower() if code > 0 else "the name is unknown"
                return (
                    f"cannot listen on {shown([endpoint])}: {cause}; take a free port and an "
                    "address of this host, or connect to the listener that is there"
                )
        return (
            f"cannot listen on {shown(self._endpoints.listening)}; check the endpoint's options, "
            "and the certificates and keys in the Zenoh configuration"
        )
